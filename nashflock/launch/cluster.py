"""Launching a cluster, and the handle that resizes and ends it."""

import contextlib
import json
import logging
import os
import secrets
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, Self, get_args

from nashflock.launch.discovery import Discovery
from nashflock.launch.errors import LaunchError
from nashflock.launch.group import ProcessGroup, describe_exit
from nashflock.launch.link import POINTER_FILE, ClusterLink, check_size
from nashflock.launch.local import LocalFleet, import_path
from nashflock.launch.ray_session import joins_existing_ray, ray_session, require_ray, require_reachable
from nashflock.launch.server import EmbeddedServer
from nashflock.launch.shipping import SourceBundle
from nashflock.launch.supervisor import Fleet, Supervisor
from nashflock_coordinator.client import Client
from nashflock_coordinator.connection import ClusterError
from nashflock_games.errors import InputError
from nashflock_games.loading.modes import exported_modes
from nashflock_games.reference import GameRef

log = logging.getLogger("nashflock")

Backend = Literal["local", "ray"]

TEND_SECONDS = 0.1
# Only a count for Ray's bookkeeping: a private Ray, like the local backend, may hold more workers than cores.
PRIVATE_RAY_CPUS = 4096
# A server that dies again this soon would only die a third time.
SERVER_STEADY_SECONDS = 1.0
# The user's choices that reach the workers on other hosts too.
FORWARDED = ("JSON_LOGS", "LEASE_SECONDS", "TLS_CERT", "TLS_KEY", "TLS_CA", "TLS_NAME")


class Cluster:
    """An embedded Redis and its workers, in the default pool. A thread keeps them alive until `close`."""

    def __init__(
        self,
        server: EmbeddedServer,
        fleet: Fleet,
        workers: int,
        folder: Path,
        metrics_port: int | None,
        resources: ExitStack,
    ) -> None:
        """Takes over `resources`, which end the server and the fleet."""
        self.redis_url = server.url
        self._server = server
        self._server_restarted = float("-inf")
        self._failure: Exception | None = None
        self._closing = threading.Event()
        self._client = resources.enter_context(Client(server.url))
        self._discovery = Discovery(self._client, folder, metrics_port)
        resources.callback(self._discovery.close)
        self._supervisor = Supervisor(fleet, self._progress)
        resources.callback(self._supervisor.kill_all)
        self._link = ClusterLink(server.folder, server.url)
        self._link.scale(workers)
        self._link.publish(folder)
        resources.callback((folder / POINTER_FILE).unlink, missing_ok=True)
        scheduler = threading.Thread(target=self._keep, name="nashflock-launcher", daemon=True)
        scheduler.start()
        resources.callback(scheduler.join)
        resources.callback(self._closing.set)
        self._resources = resources.pop_all()

    @property
    def size(self) -> int:
        return self._link.size

    def scale(self, workers: int) -> None:
        """Asks for this many workers, and returns at once. Those that leave finish their tasks first."""
        self._link.scale(workers)

    def check(self) -> None:
        """Raises LaunchError once the cluster cannot be kept alive. Whoever waits for the cluster calls this."""
        if isinstance(self._failure, LaunchError):
            raise self._failure
        if self._failure is not None:
            raise LaunchError(f"Cannot keep the workers running: {self._failure}") from self._failure

    def close(self) -> None:
        """Ends every process at once, so whatever is wanted from Redis must have been read."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _keep(self) -> None:
        try:
            while not self._closing.is_set():
                self._revive_server()
                self._supervisor.tend(self.size, time.monotonic())
                self._discovery.refresh()
                self._closing.wait(TEND_SECONDS)
        except Exception as error:
            self._failure = error

    def _revive_server(self) -> None:
        if (status := self._server.exit_status) is None:
            return
        if time.monotonic() - self._server_restarted < SERVER_STEADY_SECONDS:
            raise LaunchError(f"The embedded Redis server {describe_exit(status)}, again. Resume the run.")
        log.warning("The embedded Redis server %s. Restarting it.", describe_exit(status))
        self._server.restart()
        self._server_restarted = time.monotonic()

    def _progress(self) -> object:
        with contextlib.suppress(ClusterError):
            return [(status.round, status.review_count) for status in map(self._client.status, self._client.runs())]
        return None


def launch(
    backend: Backend,
    workers: int,
    code: Sequence[GameRef],
    folder: Path,
    *,
    ray_address: str | None = None,
    metrics_port: int | None = None,
) -> Cluster:
    """Starts a cluster whose workers may load `code`, and makes it reachable through the run folder."""
    check_launch(backend, workers, ray_address)
    folder, names = folder.absolute(), [reference.name for reference in code]
    logs = folder / "logs"
    logs.mkdir(exist_ok=True)
    with ExitStack() as stack:
        if backend == "ray":
            server, fleet = _on_ray(stack, names, logs, ray_address)
        else:
            server = stack.enter_context(EmbeddedServer())
            variables = _variables(server.url, names) | {"NASHFLOCK_GAMES": json.dumps(names)}
            fleet = LocalFleet(stack.enter_context(ProcessGroup()), variables, logs)
        return Cluster(server, fleet, workers, folder, metrics_port, stack)


def check_launch(backend: str, workers: int, ray_address: str | None = None) -> None:
    """Raises InputError for a cluster that cannot be launched. Starts nothing, and takes no time."""
    check_size(workers)
    if backend not in get_args(Backend):
        raise InputError(f"Unknown backend {backend!r}. The backends are: {', '.join(get_args(Backend))}.")
    if backend == "ray":
        require_ray(ray_address)
    elif ray_address is not None:
        raise InputError("A Ray address needs the Ray backend: add --backend ray.")


def check_environment(backend: str, ray_address: str | None = None) -> None:
    """Raises for a setting that would end every worker at its start, and for a Ray cluster that is not there."""
    from nashflock_worker.config import WorkerConfig

    settings = {name.lower(): os.environ.get(f"NASHFLOCK_{name}") or None for name in FORWARDED}
    if backend == "ray":
        from nashflock.launch.ray_fleet import cpus_per_worker

        cpus_per_worker()
        require_reachable(ray_address)
        if joins_existing_ray(ray_address):
            # The files need only be on the nodes that get workers.
            settings = {name: value for name, value in settings.items() if not name.startswith("tls_")}
    WorkerConfig.of({**settings, "redis_url": "unix://"})


def _on_ray(stack: ExitStack, names: list[str], logs: Path, address: str | None) -> tuple[EmbeddedServer, Fleet]:
    from nashflock.launch.ray_actor import Orders
    from nashflock.launch.ray_fleet import RayFleet, cpus_per_worker

    cpus, joined = cpus_per_worker(), joins_existing_ray(address)
    ray = stack.enter_context(ray_session(address, local_cpus=PRIVATE_RAY_CPUS))
    server = stack.enter_context(EmbeddedServer(listen=ray.util.get_node_ip_address() if joined else None))
    variables = _variables(server.network_url or server.url, names)
    if not joined:
        # A private Ray runs under a stand-in for the home folder, and the user's game should not.
        variables["HOME"] = str(Path.home())
    fleet = RayFleet(Orders(variables, [SourceBundle.pack(name) for name in names], cpus, Path.cwd(), logs))
    # A request to the autoscaler would outlast this command.
    stack.callback(fleet.resize, 0)
    return server, fleet


def _variables(redis_url: str, names: list[str]) -> dict[str, str]:
    forwarded = {name: os.environ[name] for name in (f"NASHFLOCK_{name}" for name in FORWARDED) if name in os.environ}
    # Other users of the host can reach loopback ports, so even a local cluster has a token.
    secret = {"NASHFLOCK_REDIS_URL": redis_url, "NASHFLOCK_TOKEN": secrets.token_hex(24)}
    return {**forwarded, **secret, "PYTHONPATH": import_path(names), "PYTHONUNBUFFERED": "1", **exported_modes()}
