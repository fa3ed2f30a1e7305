"""Who a worker is, and where others find it."""

import asyncio
import logging
import os
import re
import secrets
import socket
from urllib.parse import urlsplit

from nashflock_games.errors import InputError
from nashflock_worker.config import WorkerConfig

log = logging.getLogger("nashflock.worker")

_EVERYWHERE = ("0.0.0.0", "::")


def worker_name(config: WorkerConfig) -> str:
    """The random part tells apart containers that share a host name and a pid."""
    host = "-".join(re.findall(r"[A-Za-z0-9]+", socket.gethostname()))[:60] or "worker"
    return config.worker_id or f"{host}-{os.getpid()}-{secrets.token_hex(2)}"


def own_host(bound: str) -> str:
    """Where a server that is bound to `bound` is found from this host. gRPC serves both families on a wildcard."""
    return "127.0.0.1" if bound in _EVERYWHERE else bound


async def reachable_host(config: WorkerConfig, bound: str) -> str:
    """Where a server that is bound to `bound` is found from elsewhere."""
    if config.advertise and (bound == config.listen or bound in _EVERYWHERE):
        return config.advertise
    if bound not in _EVERYWHERE:
        return bound
    redis = urlsplit(config.redis_url.get_secret_value())
    if redis.scheme == "unix":
        return "127.0.0.1"
    family = socket.AF_INET if bound == "0.0.0.0" else socket.AF_UNSPEC
    while True:
        try:
            return await asyncio.to_thread(_address_facing, redis.hostname or "localhost", redis.port or 6379, family)
        except socket.gaierror as error:
            log.warning("Cannot look up the host of Redis, %s: %s. Trying again.", redis.hostname, error.strerror)
            await asyncio.sleep(2)
        except OSError as error:
            raise InputError(
                f"Cannot tell this host's address from its route to Redis: {error.strerror}. Set NASHFLOCK_ADVERTISE."
            ) from None


def _address_facing(host: str, port: int, family: int) -> str:
    family, kind, _, _, address = socket.getaddrinfo(host, port, family, socket.SOCK_DGRAM)[0]
    # Connecting a datagram socket picks a route, and sends nothing.
    with socket.socket(family, kind) as probe:
        probe.connect(address)
        return str(probe.getsockname()[0])
