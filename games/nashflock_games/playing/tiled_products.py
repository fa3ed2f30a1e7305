"""Cuts a large matrix product into parts that one thread computes.

XLA hands products to Eigen, whatever its options say. Eigen shares a large one among threads, and their number then
changes the order of its sums.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

# Eigen takes a second thread at about 210,000 of the cycles that it expects.
_MOST_CYCLES = 160_000
# What it expects of a multiplication, of one in a product with a narrow side, and of a number read or written.
_MULTIPLYING, _MULTIPLYING_NARROW, _MOVING = 0.125, 0.5, 0.7
_NARROW = 48
# Up to so many terms, rows or columns, it is faster to take them one by one.
_FEW = 4


class _Tile(NamedTuple):
    rows: int
    columns: int
    terms: int

    @property
    def cycles(self) -> float:
        rows, columns, terms = self
        each = _MULTIPLYING_NARROW if min(rows, columns) < _NARROW else _MULTIPLYING
        return each * rows * columns * terms + _MOVING * (rows * columns + terms * (rows + columns))

    def halved(self) -> "_Tile":
        longest = self._fields[self.index(max(self))]
        return self._replace(**{longest: -(-max(self) // 2)})


def _flat(array: Array, summed: Sequence[int], batch: Sequence[int]) -> Array:
    """With the axes (batch, line, term). A line is a row of the left factor, or a column of the right one."""
    groups = batch, [axis for axis in range(array.ndim) if axis not in (*summed, *batch)], summed
    sizes = [math.prod(array.shape[axis] for axis in axes) for axes in groups]
    return array.transpose([axis for axes in groups for axis in axes]).reshape(sizes)


def _by_tiles(tile: _Tile, left: Array, right: Array) -> Array:
    def cut(flat: Array, lines: int) -> Array:
        """To (tile of lines, tile of terms, batch, line, term). Zeros fill the last tiles."""
        padded = jnp.pad(flat, ((0, 0), (0, -flat.shape[1] % lines), (0, -flat.shape[2] % tile.terms)))
        return padded.reshape(len(flat), padded.shape[1] // lines, lines, -1, tile.terms).transpose(1, 3, 0, 2, 4)

    def product(left: Array, right: Array) -> Array:
        return jnp.einsum("tbik,tbjk->tbij", left, right).sum(0)

    lefts, rights = cut(left, tile.rows), cut(right, tile.columns)
    tiles = lax.map(lambda own: lax.map(partial(product, own), rights), lefts)
    whole = tiles.transpose(2, 0, 3, 1, 4).reshape(len(left), len(lefts) * tile.rows, -1)
    return whole[:, : left.shape[1], : right.shape[1]]


def _in_parts(left: Array, right: Array) -> Array:
    """From flat factors to (batch, row, column)."""
    tile = _Tile(left.shape[1], *right.shape[1:])
    if tile.terms <= _FEW:
        total = reduce(jnp.add, (left[:, :, None, term] * right[:, None, :, term] for term in range(tile.terms)))
        # XLA's sum begins at +0, and so never ends at -0.
        return jnp.where(total == 0, 0, total)
    if len(left) == 1 and tile.rows <= _FEW:
        return jnp.stack([right[0] @ row for row in left[0]])[None]
    if len(left) == 1 and tile.columns <= _FEW:
        return _in_parts(right, left).mT
    while tile.cycles > _MOST_CYCLES:
        tile = tile.halved()
    return _by_tiles(tile, left, right)


def tiled_product(equation: Any) -> Callable[..., list[Array]] | None:
    """A `rewriting.Rule`."""
    if equation.primitive.name != "dot_general":
        return None
    (summed, batch), result = equation.params["dimension_numbers"], equation.outvars[0].aval
    shapes = [operand.aval.shape for operand in equation.invars]
    rows, columns = (
        math.prod(size for axis, size in enumerate(shape) if axis not in (*own, *shared))
        for shape, own, shared in zip(shapes, summed, batch, strict=True)
    )
    terms = math.prod(shapes[0][axis] for axis in summed[0])
    # XLA has code of its own for one product with a vector.
    with_a_vector = min(rows, columns) == 1 and result.size == rows * columns
    rounds = terms and result.size and jnp.issubdtype(result.dtype, jnp.inexact)
    if _Tile(rows, columns, terms).cycles <= _MOST_CYCLES or with_a_vector or not rounds:
        return None

    def product(*factors: Array) -> list[Array]:
        # XLA sums narrow floats in 32 bits, and rounds once.
        dtype = result.dtype if result.dtype.itemsize >= 4 else jnp.float32
        flat = map(_flat, (factor.astype(dtype) for factor in factors), summed, batch)
        return [_in_parts(*flat).reshape(result.shape).astype(result.dtype)]

    return product
