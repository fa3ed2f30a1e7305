"""Launching a cluster, and the handle that resizes and ends it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

from nashflock_games.reference import GameRef

Backend = Literal["local", "ray"]


class Cluster:
    redis_url: str
    size: int

    def scale(self, workers: int) -> None: ...

    def check(self) -> None: ...

    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def launch(
    backend: Backend,
    workers: int,
    code: Sequence[GameRef],
    folder: Path,
    *,
    ray_address: str | None = None,
    metrics_port: int | None = None,
) -> Cluster:
    raise NotImplementedError
