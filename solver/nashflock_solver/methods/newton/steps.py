"""The equilibrium of a linear model of the slopes within a box: the step of the Josephy-Newton method."""

from collections.abc import Sequence

import numpy as np

_DAMPINGS = (1e-9, *4.0 ** np.arange(-2, 8))
_PIVOTS = 30
# A secant is skipped if less than this share of its step lies outside the span of the newer ones.
_INDEPENDENT = 0.1


def box_step(slopes: np.ndarray, matrix: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The step after which each of `slopes - matrix @ step` is zero, or presses on a bound.

    The rows should be scaled to about 1. It is found by the primal-dual active-set method, which is semismooth
    Newton. Where that cycles, a proximal term is added.
    """
    for damping in _DAMPINGS:
        damped, step, held = matrix + damping * np.eye(len(slopes)), np.zeros(len(slopes)), None
        for _ in range(_PIVOTS):
            aim = step + (slopes - damped @ step) / (1 + damping)
            sides = (aim >= high) * 1 - (aim <= low)
            if held is not None and (sides == held).all():
                return step.clip(low, high)
            held, free = sides, sides == 0
            step = np.where(free, 0, aim.clip(low, high))
            try:
                step[free] = np.linalg.solve(damped[np.ix_(free, free)], (slopes - damped @ step)[free])
            except np.linalg.LinAlgError:
                break
    return slopes.clip(low, high)


def with_secants(matrix: np.ndarray, secants: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The least change that maps each step to its change, newest first: Broyden's method with projected updates."""
    spanned = np.zeros((0, len(matrix)))
    for step, change in reversed(secants):
        new = step - spanned.T @ (spanned @ step)
        if (length := np.linalg.norm(new)) > _INDEPENDENT * np.linalg.norm(step):
            matrix = matrix + np.outer(change - matrix @ step, new / length**2)
            spanned = np.vstack([spanned, new / length])
    return matrix


def concave(hessian: np.ndarray) -> np.ndarray:
    """With every eigenvalue made negative, so that Newton's step climbs."""
    values, vectors = np.linalg.eigh(hessian)
    return -(vectors * abs(values)) @ vectors.T
