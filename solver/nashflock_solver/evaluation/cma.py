"""CMA-ES with active covariance updates, in every row at once (Hansen, "The CMA Evolution Strategy: A Tutorial").

It learns the shape of a peak, so it follows ridges along kinks, fines and jumps, on which round steps stall.
The libraries that have it run one search at a time, and an evaluation has one for each of hundreds of observations.
"""

import numpy as np

# Beyond this condition number of the covariance, its eigenvectors are rounding.
_MOST_CONDITION = 1e14


class EvolutionStrategy:
    """Maximises. Points are (rows, population, size), and the population is even."""

    def __init__(self, means: np.ndarray, steps: np.ndarray, population: int, rng: np.random.Generator) -> None:
        rows, n = means.shape
        self._means, self._steps, self._rng = means, steps, rng
        self._covariance = np.tile(np.eye(n), (rows, 1, 1))
        self._step_path, self._shape_path = np.zeros((2, rows, n))
        ranks = np.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
        good, bad = np.split(ranks, 2)
        self._mass = mass = good.sum() ** 2 / (good**2).sum()
        self._step_rate = (mass + 2) / (n + mass + 5)
        self._damping = 1 + 2 * max(((mass - 1) / (n + 1)) ** 0.5 - 1, 0) + self._step_rate
        self._path_rate = (4 + mass / n) / (n + 4 + 2 * mass / n)
        self._rank_one = 2 / ((n + 1.3) ** 2 + mass)
        self._rank_mu = min(2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass), 1 - self._rank_one)
        negative = min(
            1 + self._rank_one / self._rank_mu,
            1 + 2 * bad.sum() ** 2 / (bad**2).sum() / (mass + 2),
            (1 - self._rank_one - self._rank_mu) / (n * self._rank_mu),
        )
        self._weights = np.concatenate([good / good.sum(), -negative * bad / bad.sum()])

    def ask(self) -> np.ndarray:
        variances, axes = np.linalg.eigh(self._covariance)
        lengths = np.sqrt(np.maximum(variances, variances[:, -1:] / _MOST_CONDITION))
        normals = self._rng.standard_normal((len(axes), len(self._weights), axes.shape[1]))
        self._whitened = np.einsum("rij,rpj->rpi", axes, normals)
        self._moves = np.einsum("rij,rpj->rpi", axes, normals * lengths[:, None])
        return self._means[:, None] + self._steps[:, None, None] * self._moves

    def tell(self, values: np.ndarray) -> None:
        n, weights = self._means.shape[1], self._weights[np.argsort(np.argsort(-values, kind="stable"))]
        move, whitened = (np.einsum("rp,rpi->ri", weights.clip(0), each) for each in (self._moves, self._whitened))
        self._means = self._means + self._steps[:, None] * move
        self._step_path = self._accumulated(self._step_path, whitened, self._step_rate)
        length = np.linalg.norm(self._step_path, axis=1) / (n**0.5 * (1 - 1 / (4 * n) + 1 / (21 * n**2)))
        # While the step size is far too small, its growth must not be mistaken for a shape.
        steady = length < 1.4 + 2 / (n + 1)
        self._shape_path = self._accumulated(self._shape_path, move * steady[:, None], self._path_rate)
        weights = np.where(weights < 0, weights * n / (self._whitened**2).sum(2), weights)
        self._covariance = (
            (1 - self._rank_one - self._rank_mu * self._weights.sum()) * self._covariance
            + self._rank_one * np.einsum("ri,rj->rij", self._shape_path, self._shape_path)
            + self._rank_mu * np.einsum("rpi,rpj->rij", weights[..., None] * self._moves, self._moves)
        )
        self._steps = self._steps * np.exp(np.minimum(self._step_rate / self._damping * (length - 1), 1))

    def _accumulated(self, path: np.ndarray, move: np.ndarray, rate: float) -> np.ndarray:
        return (1 - rate) * path + (rate * (2 - rate) * self._mass) ** 0.5 * move
