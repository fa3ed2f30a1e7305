"""Finds planes on which the payoffs have a kink, as they do where a cap binds or a fine begins.

A plane gives the hinge max(w . x + b, 0). The planes are fitted by variable projection (Golub and Pereyra): for any
planes, the coefficients of a quadratic and of the hinges' multiples are linear least squares.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import least_squares

MOST_NUMBERS = 8
_MOST_PLANES, _MOST_PLAYS, _MOST_STEPS, _RANDOM_STARTS = 3, 512, 6, 2
# A plane is kept if it brings the root mean square error down to this share, and until the error is rounding.
_WORTH_A_PLANE, _ROUNDING = 0.85, 1e-6
_PLAYS_PER_COEFFICIENT = 3


class _Projection:
    """The errors that are left by the best coefficients, as a function of the planes."""

    def __init__(self, numbers: np.ndarray, steps: np.ndarray, targets: np.ndarray) -> None:
        self.points = np.column_stack([numbers, np.ones(len(numbers))])
        steps = steps[:, :_MOST_STEPS]
        pairs = combinations_with_replacement(self.points.T, 2)
        smooth = [one * other for one, other in pairs] + [step * point for step in steps.T for point in self.points.T]
        self._smooth = np.linalg.qr(np.array(smooth).T)[0]
        self._multiples = np.column_stack([self.points, steps])
        self.unexplained = self._less_smooth(targets)
        self._last: tuple[bytes, tuple[np.ndarray, np.ndarray]] | None = None

    def coefficients(self, planes: int) -> int:
        return self._smooth.shape[1] + planes * (self._multiples.shape[1] + self.points.shape[1])

    def errors(self, planes: np.ndarray) -> np.ndarray:
        return self._solved(planes)[0]

    def slopes(self, planes: np.ndarray) -> np.ndarray:
        return self._solved(planes)[1]

    def _less_smooth(self, columns: np.ndarray) -> np.ndarray:
        return columns - self._smooth @ (self._smooth.T @ columns)

    def _solved(self, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._last is None or self._last[0] != planes.tobytes():
            n, players = self.unexplained.shape
            heights = self.points @ planes.reshape(-1, self.points.shape[1]).T
            hinged = self._less_smooth((heights.clip(0)[:, :, None] * self._multiples[:, None]).reshape(n, -1))
            inverse = np.linalg.pinv(hinged.T @ hinged, hermitian=True, rtol=1e-12) @ hinged.T
            weights = inverse @ self.unexplained
            steepness = np.einsum("nm,kmp->npk", self._multiples, weights.reshape(heights.shape[1], -1, players))
            moves = (steepness * (heights > 0)[:, None])[..., None] * self.points[:, None, None]
            # Kaufman's Jacobian: the part of a plane's move that no change of coefficients can undo.
            moves = self._less_smooth(moves.reshape(n, -1))
            slopes = (moves - hinged @ (inverse @ moves)).reshape(n * players, -1)
            self._last = planes.tobytes(), ((hinged @ weights - self.unexplained).ravel(), slopes)
        return self._last[1]


def _starts(points: np.ndarray, targets: np.ndarray, errors: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Planes across the payoffs' slope, across the errors' principal Hessian direction (Li), and at random."""
    centred = points[:, :-1] - points[:, :-1].mean(0)
    leading = errors @ np.linalg.svd(errors, full_matrices=False)[2][0]
    curvatures, axes = np.linalg.eigh((centred.T * leading**2) @ centred)
    slope = np.linalg.svd(np.linalg.lstsq(centred, targets)[0], full_matrices=False)[0][:, 0]
    normals = [slope, axes[:, curvatures.argmax()], *rng.standard_normal((_RANDOM_STARTS, centred.shape[1]))]
    heights = [points[:, :-1] @ normal for normal in normals]
    worst = abs(leading).argmax()
    through_worst = [np.append(normal, -height[worst]) for normal, height in zip(normals, heights, strict=True)]
    return [*through_worst, np.append(slope, -np.median(heights[0]))]


def find_planes(numbers: np.ndarray, steps: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(planes, numbers + 1), with unit normals and the offsets last. Each hinge is zero on most of the plays."""
    rows = rng.permutation(len(targets))[:_MOST_PLAYS]
    projection = _Projection(numbers[rows].astype(float), steps[rows].astype(float), targets[rows])
    planes, errors = np.zeros(0), projection.unexplained
    for count in range(1, _MOST_PLANES + 1):
        size = np.sqrt(np.mean(errors**2))
        if size < _ROUNDING or len(rows) < _PLAYS_PER_COEFFICIENT * projection.coefficients(count):
            break
        # Not method="lm": a plane's scale is free, and on a singular Jacobian its bits differ from call to call.
        ends = (
            least_squares(projection.errors, np.append(planes, start), projection.slopes, max_nfev=25)
            for start in _starts(projection.points, targets[rows], errors, rng)
        )
        best = min(ends, key=lambda end: end.cost)
        if np.sqrt(np.mean(best.fun**2)) > _WORTH_A_PLANE * size:
            break
        planes, errors = best.x, best.fun.reshape(errors.shape)
    found = planes.reshape(-1, numbers.shape[1] + 1)
    sides = np.where(np.median(projection.points @ found.T, axis=0) > 0, -1, 1)
    return found * (sides / np.linalg.norm(found[:, :-1], axis=1))[:, None]
