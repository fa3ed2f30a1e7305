"""Means and margins over states, which are the last axis. Missing plays are NaN, and are skipped."""

import numpy as np
from scipy.special import stdtrit


def mean(samples: np.ndarray) -> np.ndarray:
    counts = (~np.isnan(samples)).sum(-1)
    return np.nansum(samples, -1) / np.where(counts, counts, np.nan)


def standard_error(samples: np.ndarray) -> np.ndarray:
    """Zero for a single state, which is all that a game without chance has."""
    counts = (~np.isnan(samples)).sum(-1)
    return np.sqrt(np.nansum((samples - mean(samples)[..., None]) ** 2, -1) / np.maximum(counts * (counts - 1), 1))


def margin(samples: np.ndarray, risk: float = 0.01) -> np.ndarray:
    """How far the expectation may lie to one side of the mean, by Student's t."""
    return standard_error(samples) * stdtrit(max(samples.shape[-1] - 1, 1), 1 - risk)
