"""Chooses the atoms' hyperparameters, for the plays that the stage has."""

import math
from typing import Any

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.traced.action_planning import Plenty, Size


def free_dimensions(scales: GameScales) -> int:
    return max(space.dimensions for space in scales.spaces)


def landmark_count(size: Size, scales: GameScales) -> int:
    inputs = max(scales.observation_sizes)
    return max(4, min(32 if inputs == 1 else 64, math.isqrt(size.plays) // 64)) if inputs else 1


def mixed_hyperparameters(size: Size, scales: GameScales) -> dict[str, Any]:
    landmarks, dimensions = landmark_count(size, scales), free_dimensions(scales)
    between = Plenty(size.plays / landmarks, *((1e6, 5e7) if dimensions == 1 else (3e7, 1e9)))
    finely = Plenty(size.plays / landmarks, few=5e5, many=3e7)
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
