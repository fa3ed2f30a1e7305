"""Arithmetic on float32 points whose coordinates run along the first axis, in NumPy or in traced JAX."""

import numpy as np

from nashflock_games.spaces.space import AnyArray


def column(values: AnyArray, like: AnyArray) -> AnyArray:
    return like.__array_namespace__().asarray(values, np.float32).reshape(-1, *[1] * (like.ndim - 1))


def clipped(points: AnyArray, lower: AnyArray, upper: AnyArray) -> AnyArray:
    return points.clip(column(lower, points), column(upper, points))


def mixed(matrix: np.ndarray, points: AnyArray) -> AnyArray:
    """As a product, which XLA computes once. A sum over the first axis would be repeated in each use."""
    product = points.__array_namespace__().asarray(matrix, np.float32) @ points.reshape(len(points), -1)
    return product.reshape(-1, *points.shape[1:])
