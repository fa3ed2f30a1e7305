"""Replaces a game's sorts of a few numbers by comparisons, which XLA vectorises over plays. The results are equal.

XLA sorts each play's numbers by a call of its own, which takes some fifty times as long as the rest of an auction.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.playing.rewriting import applies, run_rewritten

# Swaps are the fastest for up to so many numbers, and ranks then beat XLA's sort for up to so many.
_MOST_SWAPPED, _MOST_RANKED = 8, 32

Before = Callable[[Array, Array], Array]


def _rising(first: Array, second: Array) -> Array:
    """NaN comes last."""
    return (first < second) | ((second != second) & (first == first))


def _falling(first: Array, second: Array) -> Array:
    return _rising(second, first)


def _by_swaps(before: Before, arrays: Sequence[Array], axis: int) -> list[Array]:
    """Odd-even transposition. Only neighbours swap, so equal keys keep their order."""
    columns = [list(jnp.unstack(array, axis=axis)) for array in arrays]
    keys = columns[0]
    for sweep in range(len(keys)):
        for i in range(sweep % 2, len(keys) - 1, 2):
            swap = before(keys[i + 1], keys[i])
            for own in columns:
                own[i], own[i + 1] = jax.lax.select(swap, own[i + 1], own[i]), jax.lax.select(swap, own[i], own[i + 1])
    return [jnp.stack(own, axis) for own in columns]


def _by_ranks(before: Before, arrays: Sequence[Array], axis: int) -> list[Array]:
    arrays = [jnp.moveaxis(array, axis, -1) for array in arrays]
    own, others, places = arrays[0][..., None], arrays[0][..., None, :], np.arange(arrays[0].shape[-1], dtype=np.int32)
    ranks = jnp.where(places[:, None] > places, ~before(own, others), before(others, own)).sum(-1, dtype=np.int32)
    placed = (
        jnp.where(ranks[..., None] == places, array[..., None], 0).sum(-2).astype(array.dtype) for array in arrays
    )
    return [jnp.moveaxis(array, -1, axis) for array in placed]


def _ordered(before: Before, axis: int, *arrays: Array) -> list[Array]:
    """All `arrays` in the order of the first."""
    return (_by_swaps if arrays[0].shape[axis] <= _MOST_SWAPPED else _by_ranks)(before, arrays, axis)


def _top(count: int, axis: int, values: Array) -> list[Array]:
    ordered = _ordered(_falling, axis, values, jax.lax.broadcasted_iota(np.int32, values.shape, axis))
    return [jax.lax.slice_in_dim(array, 0, count, axis=axis) for array in ordered]


def _replacement(equation: Any) -> Callable[..., list[Array]] | None:
    name, settings = equation.primitive.name, equation.params
    if name not in ("sort", "top_k") or settings.get("num_keys", 1) != 1:
        return None
    arrays = [variable.aval for variable in equation.invars]
    axis = settings.get("dimension", settings.get("axis", -1)) % arrays[0].ndim
    real = all(jnp.isdtype(array.dtype, ("bool", "integral", "real floating")) for array in arrays)
    if not (real and 0 < arrays[0].shape[axis] <= _MOST_RANKED):
        return None
    return partial(_ordered, _rising, axis) if name == "sort" else partial(_top, settings["k"], axis)


def with_quick_sorts(compute: Callable[[], Any]) -> tuple[Any, bool]:
    """What `compute` gives, and whether it has any small sorts. Without, it is called just as it is."""
    traced, shapes = jax.make_jaxpr(compute, return_shape=True)()
    if not applies(_replacement, traced.jaxpr):
        return compute(), False
    return run_rewritten(_replacement, traced, shapes), True
