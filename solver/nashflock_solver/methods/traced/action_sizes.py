"""The default recipe's hyperparameters. Fewer plays mean noisier rounds, and call for coarser, smoother steps."""

import math
from typing import Any, NamedTuple

from nashflock_games.spaces import Simplex
from nashflock_solver.calibration.scales import GameScales


class Size(NamedTuple):
    """Of one learner's share of a stage."""

    iterations: int
    atoms: int
    directions: int
    states: int

    @property
    def plays(self) -> int:
        return 2 * math.prod(self)


class _Plenty:
    """Interpolates, on logarithmic scales, between a value for few plays and one for many."""

    def __init__(self, plays: float, few: float, many: float) -> None:
        self.share = min(1.0, max(0.0, math.log(plays / few) / math.log(many / few)))

    def __call__(self, with_few: float, with_many: float) -> float:
        return float(f"{with_few * (with_many / with_few) ** self.share:.3g}")


def free_dimensions(scales: GameScales) -> int:
    return max(1, *(space.size - isinstance(space, Simplex) for space in scales.spaces))


def pure_hyperparameters(size: Size) -> dict[str, Any]:
    between = _Plenty(size.plays, few=5e4, many=4e7)
    return {
        "sigma": (between(0.1, 0.06), between(0.02, 0.0025)),
        "step": (between(0.03, 0.015), between(0.002, 0.00005)),
        "schedule_power": between(1.0, 0.5),
        "opening_sigma": 0.3,
        "opening_iterations": int(size.iterations * between(0.15, 0.03)),
        "pull": 3.0,
        "snapshots": 0,
        "sparsity": (0.3, between(0.4, 0.02)),
    }


def landmark_count(size: Size, scales: GameScales) -> int:
    inputs = max(scales.observation_sizes)
    return max(4, min(32 if inputs == 1 else 64, math.isqrt(size.plays) // 64)) if inputs else 1


def mixed_hyperparameters(size: Size, scales: GameScales) -> dict[str, Any]:
    landmarks, dimensions = landmark_count(size, scales), free_dimensions(scales)
    between = _Plenty(size.plays / landmarks, *((1e6, 5e7) if dimensions == 1 else (3e7, 1e9)))
    finely = _Plenty(size.plays / landmarks, few=5e5, many=3e7)
    # Atoms that move fast, for the gaps between them, herd together before the weights can answer.
    # On a line they are dense enough for the weights to do nearly all the work.
    if dimensions == 1:
        step, slowing, haste = between(6e-4, 8e-5), 10, 10.0
    else:
        by_gaps = between(0.5, 0.02) * size.atoms ** (-1.5 / dimensions)
        step, slowing, haste = min(0.01, max(2.5e-4, by_gaps)), 3, 3.0
    return {
        "sigma": (finely(0.05, 0.02), finely(0.03, 0.005)),
        "step": (step, step / slowing),
        "pull": 3.0,
        "snapshots": 100 if landmarks * size.atoms <= 2048 else 64,
        "jitter": finely(0.02, 0.005),
        "temperature": (between(0.1, 0.03), between(0.05, 0.01)),
        "weight_step": between(0.1, 0.2),
        "optimism": 3.0 * between.share,
        "haste": haste,
        # Slow atoms drain nothing. Landmarks share their atoms, so one that is idle at most of them must stay.
        "split_every": max(4, 4096 // size.atoms) if landmarks == 1 and dimensions > 1 else 0,
        "split_ratio": 10.0,
        "anchor_every": 4,
        "anchor_pace": 0.1,
    }
