"""Where a run is computed. Unlike the settings, none of this changes the result."""

import logging
import os
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError

from nashflock_games.errors import InputError
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.settings import Whole

logger = logging.getLogger(__name__)


def pool_name(given: str | None) -> str:
    return given or os.environ.get("NASHFLOCK_POOL") or "default"


class Placement(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    workers: Whole | None = Field(default=None, ge=1)
    backend: Literal["local", "ray"] | None = None
    ray_address: str | None = None
    redis: SecretStr | None = Field(default=None, min_length=1)
    pool: str | None = None
    name: str | None = None
    detach: bool = False
    metrics_port: Whole | None = Field(default=None, ge=0, le=65535)

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        """Picks its own keys out of a run's."""
        try:
            placement = cls.model_validate({k: config[k] for k in cls.model_fields if config.get(k) is not None})
        except ValidationError as error:
            problem = error.errors()[0]
            key = problem["loc"][0]
            value = "that" if key == "redis" else repr(problem["input"])
            raise InputError(f"{key} cannot be {value}: {problem['msg'].replace('Input should', 'it must')}.") from None
        placement._check()
        return placement

    @property
    def alone(self) -> bool:
        return self.workers is None and self.redis is None

    @property
    def redis_url(self) -> str | None:
        return None if self.redis is None else self.redis.get_secret_value()

    @property
    def pool_name(self) -> str:
        return pool_name(self.pool)

    def require_available(self) -> None:
        """Raises now, before any play of the game, what starting the run on this host would raise later."""
        if self.metrics_port:
            from nashflock_coordinator.metrics_server import require_free_port

            require_free_port("127.0.0.1", self.metrics_port)
        if self.workers:
            from nashflock.launch.cluster import check_environment

            check_environment(self.backend or "local", self.ray_address)

    def warn_of_idle_workers(self, plan: RunPlan) -> None:
        workers = self.workers or 0
        blocks = min((stage.blocks for stage in plan.stages if stage is not plan.sequential), default=workers)
        if workers > blocks and not plan.per_worker:
            logger.warning(
                f"A round has work for {blocks} of the {workers} workers. --set blocks={workers} uses them all."
            )

    def _check(self) -> None:
        if self.workers and self.redis:
            raise InputError("--workers starts a cluster, and --redis uses one that is running. Give one of the two.")
        if (self.backend or self.ray_address) and not self.workers:
            raise InputError("--backend and --ray-address say how workers are started, so they need --workers N.")
        if self.redis and self.metrics_port is not None:
            raise InputError("A pool's workers serve its metrics: give --metrics-port to `nashflock worker`.")
        for key in ("detach", "pool", "name"):
            if getattr(self, key) and not self.redis:
                raise InputError(f"--{key} needs --redis URL: it is for a pool of workers that outlives this command.")
        if self.workers:
            from nashflock.launch.cluster import check_launch

            check_launch(self.backend or "local", self.workers, self.ray_address)
