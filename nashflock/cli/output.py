"""Results go to standard output; everything else goes to standard error."""

import json
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from datetime import UTC, datetime
from typing import Any

logger = logging.getLogger("nashflock")


class _StderrHandler(logging.Handler):
    """Looks standard error up each time, since the progress bar stands in for it to keep lines above itself."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if self._as_json:
            time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
            message = json.dumps({"time": time, "level": record.levelname.lower(), "message": message})
        elif record.levelno >= logging.WARNING:
            message = f"{record.levelname.capitalize()}: {message}"
        try:
            print(message, file=sys.stderr, flush=True)
        except OSError:
            return  # A closed terminal or a full disk must not keep a run from saving itself.


def log_to_stderr(*, as_json: bool = False) -> None:
    logger.handlers = [_StderrHandler(as_json)]
    logger.setLevel(logging.INFO)
    logger.propagate = False


@contextmanager
def stdout_kept_clean() -> Iterator[None]:
    """Sends whatever a game prints, even from C or from a child process, to standard error."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_c_streams()
        os.dup2(kept, 1)
        os.close(kept)


def _flush_c_streams() -> None:
    import ctypes

    ctypes.CDLL(None).fflush(None)


def print_json(document: Any) -> None:
    """JSON has no NaN or infinity, so they become null."""
    print(json.dumps(json.loads(json.dumps(document), parse_constant=lambda _: None), indent=1), flush=True)


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    lines = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
