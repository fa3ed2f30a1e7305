"""A worker's token and certificates."""

from pathlib import Path

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

from nashflock_games.errors import InputError
from nashflock_proto.channels import Credentials, Tls
from nashflock_worker.config import WorkerConfig
from nashflock_worker.uplink import is_certificate_fault


def read_credentials(config: WorkerConfig) -> Credentials:
    token = config.token.get_secret_value() if config.token else None
    if not (config.tls_cert and config.tls_key and config.tls_ca):
        return Credentials(token)
    return Credentials(token, Tls(_pem(config.tls_cert), _pem(config.tls_key), _pem(config.tls_ca), config.tls_name))


async def check_own_certificate(credentials: Credentials, address: str) -> None:
    """Calls itself as another worker would. A certificate that fails here would shut the others out once it led."""
    if credentials.tls is None:
        return
    async with credentials.channel(address) as channel:
        try:
            await HealthStub(channel).Check(HealthCheckRequest(), timeout=5)
        except grpc.aio.AioRpcError as error:
            if is_certificate_fault(error.details() or ""):
                raise InputError(
                    f"This worker's own certificate is not trusted ({error.details()}). It must be valid now, come "
                    f"from the authority in NASHFLOCK_TLS_CA, and name {address} or else NASHFLOCK_TLS_NAME."
                ) from None


def _pem(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if b"-----BEGIN" not in data:
        raise InputError(f"{path} is not a PEM file.")
    return data
