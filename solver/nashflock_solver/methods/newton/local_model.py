"""One player's gain near a point, by a quadratic model of its payoff."""

import numpy as np

from nashflock_solver.methods.newton.layout import Chart
from nashflock_solver.methods.newton.sampling import mean
from nashflock_solver.methods.newton.steps import box_step, concave

# How far the model is followed, in units.
_REACH = 1 / 4
# With chance, the draws of the model's errors.
_DRAWS = 100


class LocalModel:
    """From the slopes and Hessians of all coordinates on each state. Its own are in the role's coordinates."""

    def __init__(
        self,
        chart: Chart,
        role: int,
        units: np.ndarray,
        slopes: np.ndarray,
        hessians: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        own = chart.roles == role
        self.role, self._units = role, units[chart.free][own]
        samples = slopes[own], hessians[np.ix_(own, own)]
        self.is_complete = not np.isnan(mean(samples[0])).any()
        self.slopes, self.hessian = (np.nan_to_num(mean(part)) for part in samples)
        self._low, self._high = (
            side * np.minimum(room[own] / self._units, _REACH) for side, room in ((-1, chart.below), (1, chart.above))
        )
        # Numbers that a slope holds against a bound take no part in the others' curvature.
        loose = ((self._low < 0) | (self.slopes >= 0)) & ((self._high > 0) | (self.slopes <= 0))
        self._scaling = np.outer(self._units, self._units) * (np.outer(loose, loose) | np.eye(len(loose), dtype=bool))
        # The least concave direction, along which a saddle would rise.
        self.flattest = np.zeros(len(loose))
        if loose.any():
            vectors = np.linalg.eigh((self.hessian * self._scaling)[np.ix_(loose, loose)])[1]
            self.flattest[loose] = vectors[:, -1] * self._units[loose]

        self.step, self.gain = self._best(self.slopes, self.hessian)
        self.high = 2 * self.gain
        if (count := slopes.shape[1]) > 1:
            # A multiplier bootstrap, with Student's tails. Noise inflates the gain, by as much as it does the draws'.
            weights = rng.standard_normal((_DRAWS, count)) / np.sqrt(count * rng.chisquare(count - 1, (_DRAWS, 1)))
            errors = [np.nan_to_num(part - mean(part)[..., None]) for part in samples]
            draws = [self._best(self.slopes + errors[0] @ draw, self.hessian + errors[1] @ draw)[1] for draw in weights]
            self.gain, self.high = max(2 * self.gain - float(np.mean(draws)), 0), float(np.quantile(draws, 0.99))

    def _best(self, slopes: np.ndarray, hessian: np.ndarray) -> tuple[np.ndarray, float]:
        pull, bend = slopes * self._units, -concave(hessian * self._scaling)
        scale = np.maximum(bend.diagonal(), abs(pull)) + 1e-300
        step = box_step(pull / scale, bend / scale[:, None], self._low, self._high)
        return step * self._units, max(float(pull @ step - step @ bend @ step / 2), 0)
