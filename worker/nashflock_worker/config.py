"""How a worker is set up. Each field can be given as the environment variable NASHFLOCK_<FIELD>."""

import ipaddress
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, FilePath, SecretStr, ValidationError, field_validator

from nashflock_coordinator.connection import checked_name, read_secret
from nashflock_games.errors import InputError

TOKEN_VARIABLE = "NASHFLOCK_TOKEN"
MIN_TOKEN_LENGTH = 16

Port = Annotated[int, Field(ge=0, le=65535)]


class WorkerConfig(BaseModel):
    """The token and the Redis password also come from files: NASHFLOCK_TOKEN_FILE, NASHFLOCK_REDIS_PASSWORD_FILE."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    redis_url: SecretStr = Field(description="redis://, rediss:// or unix:// URL of the pool's Redis")
    pool: str = Field("default", description="the pool to join; pools that share a Redis do not meet")
    games: tuple[str, ...] = Field((), description="games and optimizers that it may load, besides the installed ones")
    worker_id: str | None = Field(None, description="its name in the pool; by default the host's name and its pid")
    listen: str = Field("127.0.0.1", description="the address on which it serves gRPC")
    port: Port = Field(0, description="the gRPC port; 0 takes a free one")
    advertise: str | None = Field(None, description="the host name or address by which other workers reach it")
    metrics_host: str = Field("127.0.0.1", description="the address on which it serves /metrics")
    metrics_port: Port = Field(0, description="the metrics port; 0 takes a free one")
    token: SecretStr | None = Field(None, description="the secret that all of the pool's workers share")
    insecure: bool = Field(False, description="listen beyond loopback without a token")
    tls_cert: FilePath | None = Field(None, description="its certificate chain for gRPC, as PEM")
    tls_key: FilePath | None = Field(None, description="that certificate's private key")
    tls_ca: FilePath | None = Field(None, description="the authority that signs all of the workers' certificates")
    tls_name: str | None = Field(None, description="the name in the workers' certificates, if not their addresses")
    lease_seconds: float = Field(2.0, ge=0.5, le=600, description="silence after which a peer is taken for dead")
    json_logs: bool = Field(False, description="write the log as JSON lines")

    @field_validator("games", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        """A variable holds names between commas or, if a path has a comma in it, a JSON list."""
        if not isinstance(value, str):
            return value
        return json.loads(value) if value.startswith("[") else [*filter(None, map(str.strip, value.split(",")))]

    @classmethod
    def from_environment(cls, **given: Any) -> Self:
        """What is given comes before the environment, unless it is None. Raises InputError."""
        values = {field: os.environ.get(f"NASHFLOCK_{field.upper()}") or None for field in cls.model_fields}
        values |= {"redis_url": read_secret("NASHFLOCK_REDIS_URL"), "token": read_secret(TOKEN_VARIABLE)}
        values |= {field: value for field, value in given.items() if value is not None}
        return cls.of(values)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """None stands for the default. Raises InputError."""
        try:
            config = cls.model_validate({field: value for field, value in values.items() if value is not None})
        except ValidationError as error:
            # Without the values, which may be secret.
            problems = [(str(problem["loc"][0]), problem["msg"]) for problem in error.errors()]
            lines = [f"The worker's {field} (NASHFLOCK_{field.upper()}): {message}." for field, message in problems]
            raise InputError("\n".join(lines)) from None
        config.check()
        return config

    def check(self) -> None:
        """Raises InputError for settings that are unsafe, or that cannot work together."""
        checked_name("pool", self.pool)
        if self.worker_id is not None:
            checked_name("worker", self.worker_id)
        if self.token is None and not self.insecure and not is_loopback(self.listen):
            raise InputError(
                f"Listening on {self.listen} lets other hosts take part in runs. Give every worker the same secret in "
                f"{TOKEN_VARIABLE} or {TOKEN_VARIABLE}_FILE, or set NASHFLOCK_INSECURE=1 on a network that you trust."
            )
        if self.token is not None:
            token = self.token.get_secret_value()
            if len(token) < MIN_TOKEN_LENGTH or not (token.isascii() and token.isprintable()):
                raise InputError(
                    f"The token must be at least {MIN_TOKEN_LENGTH} printable ASCII characters. "
                    "`openssl rand -hex 24` makes one."
                )
        if len({path is None for path in (self.tls_cert, self.tls_key, self.tls_ca)}) > 1:
            raise InputError("TLS needs all three of NASHFLOCK_TLS_CERT, NASHFLOCK_TLS_KEY and NASHFLOCK_TLS_CA.")
        for game in self.games:
            file = game.rpartition(":")[0] or game
            if file.endswith(".py") and not Path(file).expanduser().is_file():
                raise InputError(f"The worker is to serve {game}, but there is no file {file}.")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
