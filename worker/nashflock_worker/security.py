"""A worker's token and certificates."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

from nashflock_games.errors import InputError
from nashflock_proto.channels import Credentials, Tls
from nashflock_worker.config import WorkerConfig
from nashflock_worker.uplink import is_certificate_fault

log = logging.getLogger("nashflock.worker")

SELF_CHECK_SECONDS = 10.0
_NEVER_CONNECTED = re.compile("refused|unreachable|no route|timed out|resolv", re.IGNORECASE)


def read_credentials(config: WorkerConfig) -> Credentials:
    token = config.token.get_secret_value() if config.token else None
    if not (config.tls_cert and config.tls_key and config.tls_ca):
        return Credentials(token)
    return Credentials(token, Tls(_pem(config.tls_cert), _pem(config.tls_key), _pem(config.tls_ca), config.tls_name))


async def check_own_certificate(credentials: Credentials, address: str, bound: str | None = None) -> None:
    """Calls itself as another worker would, which tries the certificate both as a server's and as a client's.

    The certificate must suit the advertised `address`. The call goes to `bound`, if given, so that no network is
    in between to take the blame.
    """
    if (tls := credentials.tls) is None:
        return
    name = tls.name or address.rpartition(":")[0].strip("[]")
    async with replace(credentials, tls=replace(tls, name=name)).channel(bound or address) as channel:
        try:
            await HealthStub(channel).Check(HealthCheckRequest(), timeout=SELF_CHECK_SECONDS)
        except grpc.aio.AioRpcError as error:
            details = error.details() or ""
            if is_certificate_fault(details):
                raise InputError(
                    f"This worker's own certificate is not trusted ({details}). It must be valid now, come from the "
                    f"authority in NASHFLOCK_TLS_CA, name {address} or else NASHFLOCK_TLS_NAME, and allow serverAuth "
                    "and clientAuth."
                ) from None
            if error.code() == grpc.StatusCode.UNAVAILABLE and not _NEVER_CONNECTED.search(details):
                # A server that rejects a client's certificate gives no reason. It only closes the socket.
                raise InputError(
                    f"This worker's own certificate is not accepted from a client ({details}), so it could reach no "
                    "other worker. Issue one whose extended key usage has clientAuth as well as serverAuth."
                ) from None
            log.warning("Could not check this worker's own certificate: %s", details)


def _pem(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if b"-----BEGIN" not in data:
        raise InputError(f"{path} is not a PEM file.")
    return data
