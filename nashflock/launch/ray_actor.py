"""What runs on a Ray node: an actor that holds one worker.

The worker is the usual program in a process of its own, so that it drains on SIGTERM as everywhere else, and so that
a payoff call that holds the GIL cannot make Ray take the actor for dead.
"""

import contextlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import ray

from nashflock.launch.group import ProcessGroup
from nashflock.launch.local import WorkerProcess, log_file
from nashflock.launch.shipping import SourceBundle
from nashflock.launch.supervisor import Death
from nashflock.launch.threads import thread_variables

# Ray's dashboard and `ray logs` show the files here.
RAY_LOGS = Path("/tmp/ray/session_latest/logs")


@dataclass(frozen=True)
class Orders:
    """They travel as an argument: Ray would show a runtime environment's variables, secrets included."""

    variables: Mapping[str, str] = field(repr=False)
    code: Sequence[SourceBundle]
    cpus: float
    # Both are the launcher's, and are used on the nodes that have them.
    working_folder: Path
    logs: Path


class NashflockWorker:
    def __init__(self, orders: Orders, slot: int) -> None:
        self._group = group = ProcessGroup()
        with contextlib.suppress(OSError):
            os.chdir(orders.working_folder)
        address = ray.util.get_node_ip_address()
        games = [bundle.unpack(group.folder / f"code-{index}") for index, bundle in enumerate(orders.code)]
        variables = {
            **thread_variables(int(orders.cpus)),
            "NASHFLOCK_LISTEN": address,
            "NASHFLOCK_METRICS_HOST": address,
            **orders.variables,
            "NASHFLOCK_GAMES": json.dumps(games),
        }
        logs = next(folder for folder in (orders.logs, RAY_LOGS, group.folder) if os.access(folder, os.W_OK))
        self._worker = WorkerProcess(group, variables, log_file(logs, slot))

    def poll(self) -> Death | None:
        return self._worker.poll()

    def drain(self) -> None:
        self._worker.drain()
