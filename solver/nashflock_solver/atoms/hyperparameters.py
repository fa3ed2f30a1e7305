"""The default recipe's hyperparameters, as functions of how much a stage may sample."""

import math
from typing import Any, NamedTuple

from nashflock_games.spaces import Simplex
from nashflock_solver.frame import Frame
from nashflock_solver.settings import Settings


class Size(NamedTuple):
    """Of one learner's share of a stage."""

    iterations: int
    atoms: int
    directions: int
    states: int

    @property
    def plays(self) -> int:
        return 2 * math.prod(self)


def pure_hyperparameters(size: Size, settings: Settings) -> dict[str, Any]:
    return {
        "sigma": (0.05, 0.003),
        "step": (0.01, 0.0001),
        "pull": 3.0,
        "snapshots": 0,
        "hidden": (32,) if settings.hidden is None else settings.hidden,
        "sparsity": 0.1,
        "hidden_pace": 0.0,
    }


def landmark_count(size: Size) -> int:
    return 32


def mixed_hyperparameters(size: Size, frame: Frame) -> dict[str, Any]:
    dimensions = max(1, *(space.size - isinstance(space, Simplex) for space in frame.spaces))
    step = 1e-3 * size.atoms ** (-0.5 / dimensions)
    return {
        "sigma": (0.02, 0.005),
        "step": (step, step / 3),
        "pull": 3.0,
        "snapshots": 64,
        "jitter": 0.005,
        "temperature": (0.03, 0.01),
        "weight_step": 0.2,
        "optimism": 3.0,
        "haste": 3.0,
        "split_every": 4 if size.atoms > 256 else 64,
        "split_ratio": 10.0,
        "anchor_every": 4,
        "anchor_pace": 0.1,
    }
