"""The gRPC settings that both ends share."""

from dataclasses import dataclass, field

import grpc

from nashflock_proto.limits import MAX_MESSAGE_BYTES

_SHARED = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
    # Streams carry their own heartbeats. Pings clear away the connections that no stream is left to watch.
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.keepalive_permit_without_calls", 1),
)
SERVER_OPTIONS = (
    *_SHARED,
    # Otherwise two workers could silently share one port.
    ("grpc.so_reuseport", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
)
CHANNEL_OPTIONS = (
    *_SHARED,
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    # A new channel tries at once, and does not inherit the back-off of an earlier one to the same address.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.service_config_disable_resolution", 1),
)


@dataclass(frozen=True)
class Tls:
    """Mutual TLS, from PEM data. Certificates must hold `name`, or without one the address that is dialled."""

    certificate: bytes
    key: bytes = field(repr=False)
    authority: bytes
    name: str | None = None


@dataclass(frozen=True)
class Credentials:
    token: str | None = field(default=None, repr=False)
    tls: Tls | None = None

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        return (("authorization", f"Bearer {self.token}"),) if self.token else ()

    def channel(self, address: str) -> grpc.aio.Channel:
        if self.tls is None:
            return grpc.aio.insecure_channel(address, CHANNEL_OPTIONS)
        trust = grpc.ssl_channel_credentials(self.tls.authority, self.tls.key, self.tls.certificate)
        name = (("grpc.ssl_target_name_override", self.tls.name),) if self.tls.name else ()
        return grpc.aio.secure_channel(address, trust, (*CHANNEL_OPTIONS, *name))

    def bind(self, server: grpc.aio.Server, address: str) -> int:
        """Returns the port."""
        if self.tls is None:
            return server.add_insecure_port(address)
        pair = (self.tls.key, self.tls.certificate)
        return server.add_secure_port(address, grpc.ssl_server_credentials([pair], self.tls.authority, True))


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
