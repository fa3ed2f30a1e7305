"""Cuts a matrix product's long sums into short ones.

XLA hands products to Eigen, whatever its options say, and Eigen splits a long sum by the number of threads. It leaves
alone a short sum, a small product and a product with a vector.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

_LONGEST_SUM = 64
# In multiplications. The smallest product whose bits were seen to differ, on up to 64 threads, had twice as many.
_LEAST_SPLIT = 2**17


def _in_pieces(array: Array, summed: Sequence[int], batch: Sequence[int]) -> Array:
    """With the axes (*batch, *others, piece, term). Zeros fill the last piece."""
    kept = [*batch, *(axis for axis in range(array.ndim) if axis not in (*summed, *batch))]
    flat = array.transpose(*kept, *summed).reshape(*(array.shape[axis] for axis in kept), -1)
    padded = jnp.pad(flat, [(0, 0)] * len(kept) + [(0, -flat.shape[-1] % _LONGEST_SUM)])
    return padded.reshape(*flat.shape[:-1], -1, _LONGEST_SUM)


def _by_pieces(settings: dict[str, Any], left: Array, right: Array) -> list[Array]:
    summed, batch = settings["dimension_numbers"]
    left, right = map(_in_pieces, (left, right), summed, batch)
    terms = (left.ndim - 1,), (right.ndim - 1,)
    pieces = (left.ndim - 2, *range(len(batch[0]))), (right.ndim - 2, *range(len(batch[0])))
    products = lax.dot_general(left, right, (terms, pieces), settings["precision"], settings["preferred_element_type"])
    return [products.sum(0)]


def short_sums(equation: Any) -> Callable[..., list[Array]] | None:
    """A `rewriting.Rule`."""
    if equation.primitive.name != "dot_general" or not jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.inexact):
        return None
    (summed, batch), shapes = equation.params["dimension_numbers"], [value.aval.shape for value in equation.invars]
    terms = math.prod(shapes[0][axis] for axis in summed[0])
    rows, columns = (
        math.prod(size for axis, size in enumerate(shape) if axis not in (*own, *shared))
        for shape, own, shared in zip(shapes, summed, batch, strict=True)
    )
    at_risk = terms > _LONGEST_SUM and min(rows, columns) > 1 and rows * columns * terms >= _LEAST_SPLIT
    return partial(_by_pieces, equation.params) if at_risk else None
