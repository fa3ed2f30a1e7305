"""The worker's log, on standard error."""

import json
import logging
from datetime import UTC, datetime


class JsonLines(logging.Formatter):
    def __init__(self, worker: str) -> None:
        super().__init__()
        self._worker = worker

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "worker": self._worker,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def configure_logs(worker: str, as_json: bool) -> None:
    handler = logging.StreamHandler()
    plain = logging.Formatter(f"%(asctime)s {worker} %(levelname)s %(message)s")
    handler.setFormatter(JsonLines(worker) if as_json else plain)
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logger = logging.getLogger("nashflock")
    logger.handlers.clear()
    logger.propagate = True
    logger.setLevel(logging.INFO)
