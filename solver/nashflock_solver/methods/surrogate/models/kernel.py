"""A Gaussian process for each player, which makes the most of a few dozen plays of a smooth game."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from nashflock_solver.core.method import Arrays

# Less noise would make the weights too large for predictions in float32.
_LEAST_NOISE = 1e-8
_LOG_LENGTHS, _USUAL_LOG_LENGTH = (-3.0, 3.5), 0.5


def _covariance(squares: np.ndarray, logs: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * squares @ np.exp(-2 * logs[:-1]))


def _inverse(covariance: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, float]:
    """With the noise added. Also the logarithm of the determinant."""
    identity = np.eye(len(covariance))
    factor = cho_factor(covariance + np.exp(logs[-1]) * identity, check_finite=False)
    return cho_solve(factor, identity, check_finite=False), 2 * np.log(np.diag(factor[0])).sum()


def _cost(logs: np.ndarray, squares: np.ndarray, target: np.ndarray) -> tuple[float, np.ndarray]:
    """The negative log posterior of the lengths and the noise, at the likeliest amplitude, and its gradient."""
    n, covariance, unusual = len(target), _covariance(squares, logs), logs[:-1] - _USUAL_LOG_LENGTH
    inverse, determinant = _inverse(covariance, logs)
    weights = inverse @ target
    variance = max(target @ weights / n, 1e-300)
    slopes = (inverse - np.outer(weights, weights) / variance) / 2
    by_length = np.tensordot(slopes * covariance, squares, 2) * np.exp(-2 * logs[:-1]) + unusual / 2
    cost = (n * np.log(variance) + determinant) / 2 + unusual @ unusual / 4
    return cost, np.append(by_length, np.trace(slopes) * np.exp(logs[-1]))


def fit(numbers: np.ndarray, targets: np.ndarray) -> tuple[Arrays, np.ndarray]:
    """Also gives each play's errors when it is left out."""
    squares, count = (numbers[:, None].astype(float) - numbers) ** 2, numbers.shape[1]
    bounds, fitted = [_LOG_LENGTHS] * count + [(np.log(_LEAST_NOISE), 1.0)], []
    for target in targets.T:
        starts = (np.append(np.full(count, length), noise) for length, noise in ((0.5, -10.0), (-0.5, -4.0)))
        ends = [
            minimize(_cost, start, (squares, target), "L-BFGS-B", True, bounds=bounds, options={"maxfun": 40})
            for start in starts
        ]
        logs = min(ends, key=lambda end: end.fun).x
        inverse, _ = _inverse(_covariance(squares, logs), logs)
        fitted.append((np.exp(-2 * logs[:-1]), inverse @ target, inverse @ target / np.diag(inverse)))
    sharpness, weights, errors = map(np.array, zip(*fitted, strict=True))
    return {"plays": numbers.T, "sharpness": sharpness, "weights": weights}, errors.T


def predict_precisely(arrays: Arrays, numbers: np.ndarray) -> np.ndarray:
    """For many plays, in float64. A search for best responses would find the rounding of float32."""
    squares = (numbers[:, None].astype(float) - arrays["plays"].T) ** 2
    return np.einsum("nmp,pm->np", np.exp(-0.5 * squares @ arrays["sharpness"].T), arrays["weights"])


def predict(arrays: Arrays, numbers: Array, steps: Array) -> Array:
    squares = [(numbers[index] - plays) ** 2 for index, plays in enumerate(arrays["plays"])]

    def payoff(sharpness: np.ndarray, weights: np.ndarray) -> Array:
        distances = sum(each * square for each, square in zip(sharpness.astype(np.float32), squares, strict=True))
        # Large weights of both signs cancel, and less is lost in rounding the kernel's distance from 1.
        return (jnp.expm1(-0.5 * distances) * weights.astype(np.float32)).sum() + np.float32(weights.sum(dtype=float))

    return jnp.stack([payoff(*row) for row in zip(arrays["sharpness"], arrays["weights"], strict=True)])
