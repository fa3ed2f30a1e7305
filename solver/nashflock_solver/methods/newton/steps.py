"""The equilibrium of a linear model of the slopes within a box: the step of the Josephy-Newton method."""

from collections import deque

import numpy as np

from nashflock_solver.methods.newton.layout import Chart

_DAMPINGS = (1e-9, *4.0 ** np.arange(-2, 8))
_PIVOTS, _PROXIMAL_STEPS, _MEMORY = 30, 100, 12
# A secant is skipped if less than this share of its step lies outside the span of the newer ones.
_INDEPENDENT = 0.1


def _active_set(
    slopes: np.ndarray, matrix: np.ndarray, low: np.ndarray, high: np.ndarray, step: np.ndarray
) -> np.ndarray | None:
    """The primal-dual active-set method, which is semismooth Newton, from a first `step`. None if it cycles."""
    held = None
    for _ in range(_PIVOTS):
        aim = step + (slopes - matrix @ step) / np.maximum(matrix.diagonal(), 1)
        sides = (aim >= high) * 1 - (aim <= low)
        if held is not None and (sides == held).all():
            return step.clip(low, high)
        held, free = sides, sides == 0
        step = np.where(free, 0, aim.clip(low, high))
        try:
            step[free] = np.linalg.solve(matrix[np.ix_(free, free)], (slopes - matrix @ step)[free])
        except np.linalg.LinAlgError:
            break
    return None


def box_step(slopes: np.ndarray, matrix: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The step after which each of `slopes - matrix @ step` is zero, or presses on a bound.

    The rows should be scaled to about 1. Where the active sets cycle, it falls back on the proximal point method,
    and on that method's first step if it does not converge.
    """
    for damping in _DAMPINGS:
        damped = matrix + damping * np.eye(len(slopes))
        if (first := _active_set(slopes, damped, low, high, 0 * slopes)) is None:
            continue
        step = first
        for _ in range(_PROXIMAL_STEPS * (damping > _DAMPINGS[0])):
            if (later := _active_set(slopes + damping * step, damped, low, high, step)) is None:
                break
            if abs(later - step).max() <= 1e-3 * abs(first).max():
                return later
            step = later
        return first
    return slopes.clip(low, high)


def concave(hessian: np.ndarray) -> np.ndarray:
    """With every eigenvalue made negative, so that Newton's step climbs."""
    values, vectors = np.linalg.eigh(hessian)
    return -(vectors * abs(values)) @ vectors.T


class LinearModel:
    """How the slopes change with the point: a Jacobian, or else the curvatures alone, corrected by recent secants."""

    def __init__(self, jacobian: np.ndarray | None = None) -> None:
        self._jacobian = jacobian
        self._secants: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY)

    @classmethod
    def measured(cls, jacobian: np.ndarray, roles: np.ndarray) -> "LinearModel":
        """Each role's own block is made concave, which steers away from minima and saddles."""
        for role in np.unique(roles):
            block = np.ix_(roles == role, roles == role)
            symmetric = (jacobian[block] + jacobian[block].T) / 2
            jacobian[block] += concave(symmetric) - symmetric
        return cls(jacobian)

    def recharted(self, old: Chart, new: Chart) -> "LinearModel":
        change = new.basis[:, old.free]
        return LinearModel(None if self._jacobian is None else change @ self._jacobian @ change.T)

    def add_secant(self, step: np.ndarray, fall: np.ndarray) -> None:
        self._secants.appendleft((step, fall))

    def forget_secants(self) -> None:
        if self._jacobian is None:
            self._secants.clear()

    def coupling(self, units: np.ndarray) -> np.ndarray:
        """A floor for each slope's rate of change, for a payoff that is straight in the player's own number."""
        return 0 * units if self._jacobian is None else abs(self._jacobian * units).max(1) / units / 16

    def step(
        self, chart: Chart, units: np.ndarray, slopes: np.ndarray, stiffness: np.ndarray, radii: np.ndarray
    ) -> np.ndarray:
        rows = stiffness * units
        matrix = np.eye(len(rows)) if self._jacobian is None else -self._jacobian * units / rows[:, None]
        low, high = -np.minimum(chart.below, radii) / units, np.minimum(chart.above, radii) / units
        step = box_step(slopes / rows, self._updated(matrix, units, rows), low, high)
        # Secants from where payoffs are convex lead downhill.
        if self._jacobian is None and step @ (slopes / rows) <= 0:
            self._secants.clear()
            step = box_step(slopes / rows, matrix, low, high)
        # Rounding must not leave a number a hair from its bound.
        return np.select(
            [step <= -chart.below / units, step >= chart.above / units], [-chart.below, chart.above], step * units
        )

    def _updated(self, matrix: np.ndarray, units: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The least change that fits each secant, newest first: Broyden's method with projected updates."""
        spanned = np.zeros((0, len(matrix)))
        for step, fall in ((step / units, fall / rows) for step, fall in self._secants):
            new = step - spanned.T @ (spanned @ step)
            if (length := np.linalg.norm(new)) > _INDEPENDENT * np.linalg.norm(step):
                matrix = matrix + np.outer(fall - matrix @ step, new / length**2)
                spanned = np.vstack([spanned, new / length])
        return matrix
