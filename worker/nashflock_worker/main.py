"""The worker's entry point."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import socket

import uvloop

from nashflock_games.errors import InputError
from nashflock_worker.addresses import own_host, reachable_host, worker_name
from nashflock_worker.child import Child
from nashflock_worker.config import WorkerConfig
from nashflock_worker.logs import configure_logs
from nashflock_worker.tasks import first_of

log = logging.getLogger("nashflock.worker")


def run_worker(config: WorkerConfig) -> int:
    """Serves the pool until SIGTERM (status 0) or Ctrl-C (130), or until it is refused (2). Needs the main thread."""
    name = worker_name(config)
    configure_logs(name, config.json_logs)
    # gRPC's own lines would break up a JSON log. Its errors reach the log through the calls that fail.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Children are started by exec, so gRPC need not pause its threads around each fork.
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    try:
        config.check()
        return uvloop.run(_work(config, name))
    except InputError as error:
        log.error("%s", error)
        return 2


async def _work(config: WorkerConfig, name: str) -> int:
    leave, statuses = asyncio.Event(), []

    def on_signal(status: int) -> None:
        statuses.append(status)
        leave.set()

    for number, status in ((signal.SIGTERM, 0), (signal.SIGINT, 130)):
        asyncio.get_running_loop().add_signal_handler(number, on_signal, status)
    async with contextlib.AsyncExitStack() as stack:
        child = Child("train")
        stack.callback(child.kill)
        # Imported only now, while the child imports JAX.
        from nashflock_coordinator.metrics import Metrics
        from nashflock_coordinator.models import WorkerInfo
        from nashflock_coordinator.pool import Pool
        from nashflock_coordinator.server import RoundsServer
        from nashflock_proto.channels import join_address
        from nashflock_worker.host import Host
        from nashflock_worker.security import check_own_certificate, read_credentials
        from nashflock_worker.service import Service

        pool = stack.enter_context(contextlib.closing(Pool(config.redis_url.get_secret_value(), config.pool)))
        metrics = stack.enter_context(contextlib.closing(Metrics()))
        metrics_port = metrics.serve(config.metrics_port, config.metrics_host)
        credentials = read_credentials(config)
        server = RoundsServer(credentials, metrics)
        port = await server.start(config.listen, config.port)
        stack.push_async_callback(server.stop)
        hosts = asyncio.gather(*(reachable_host(config, bound) for bound in (config.listen, config.metrics_host)))
        await first_of(hosts, leave.wait())
        if not leave.is_set():
            address, metrics_address = map(join_address, hosts.result(), (port, metrics_port))
            await check_own_certificate(credentials, address, join_address(own_host(config.listen), port))
            place = {"host": socket.gethostname(), "address": address, "metrics_address": metrics_address}
            identity = WorkerInfo.model_validate({"id": name, "pid": os.getpid(), **place})
            # Otherwise every full collection would stall a round to visit all that has been imported.
            gc.freeze()
            await Service(Host(config, identity, credentials, metrics, server), pool, child).run(leave)
    return statuses[0]
