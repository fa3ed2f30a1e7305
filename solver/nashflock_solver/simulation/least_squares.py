"""Regresses the payoffs of many actions at once on functions of an observation, the first of which is constant."""

import numpy as np

# Samples are dealt into so many folds, whose disagreement measures the noise.
FOLDS = 4
# A function's coefficients shrink by this many times their noise, as in James and Stein's estimator.
_SHRINKAGE = 3.0


def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Not by BLAS, whose threads may change the order of sums."""
    return np.einsum("...ij,...jk->...ik", first, second)


def variances(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return ((rows - (rows * weights).sum(-1, keepdims=True)) ** 2 * weights).sum(-1)


def whitening(gram: np.ndarray, ridge: float = 1e-6) -> np.ndarray:
    """Makes each function orthonormal to the coarser ones."""
    return np.linalg.inv(np.linalg.cholesky(gram + ridge * gram[0, 0] * np.diag(np.arange(len(gram)) > 0)))


def coefficients(moments: np.ndarray, white: np.ndarray, kept: np.ndarray | float = 1.0) -> np.ndarray:
    """Solves the normal equations, and keeps a share of each orthonormal function."""
    return product(white.T * kept, product(white, moments))


def shrinkage(moments: np.ndarray, grams: np.ndarray, white: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The shares to keep, from each fold's normal equations. `weights` say which actions matter."""
    residuals = product(white, moments - product(grams, coefficients(moments.sum(0), white)))
    noise = variances(residuals, weights).sum(0) * FOLDS / (FOLDS - 1)
    # So few folds measure it badly, and among many functions some would always look quiet.
    noise = np.maximum(noise, noise.mean())
    kept = (1 - _SHRINKAGE * noise / (variances(product(white, moments.sum(0)), weights) + 1e-300)).clip(0)
    kept[0] = 1
    return kept
