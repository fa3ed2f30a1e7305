"""Telling Prometheus where a launched cluster's workers are, as they come and go."""

import contextlib
from pathlib import Path

from nashflock.launch.group import write_file
from nashflock_coordinator.client import Client
from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.metrics_server import MetricsServer, target_groups

TARGETS_FILE = ".targets.json"


class Discovery:
    """Keeps the list in the run folder, for `file_sd_configs`, and with a port serves it for `http_sd_configs`."""

    def __init__(self, client: Client, run_folder: Path, port: int | None) -> None:
        self._client = client
        self._file = run_folder / TARGETS_FILE
        self._addresses: list[str] = []
        self._server = None if port is None else MetricsServer("127.0.0.1", port, targets=lambda: self._addresses)

    def refresh(self) -> None:
        # Neither an absent Redis nor a full disk is for monitoring to report.
        with contextlib.suppress(ClusterError, OSError):
            addresses = sorted(worker.metrics_address for worker in self._client.workers() if worker.metrics_address)
            if addresses != self._addresses:
                self._addresses = addresses
                write_file(self._file, target_groups(addresses), mode=0o644)

    def close(self) -> None:
        if self._server is not None:
            self._server.close()
        self._file.unlink(missing_ok=True)
