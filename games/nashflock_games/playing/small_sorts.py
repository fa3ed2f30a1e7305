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

_DTYPES = {"bool", "bfloat16", "float16", "float32", "float64"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}

Before = Callable[[Array, Array], Array]


def _rising(first: Array, second: Array) -> Array:
    """A sort's order: NaN of either sign comes last, and the two zeros are equal."""
    return (first < second) | ((second != second) & (first == first))


def _as_integers(array: Array) -> Array:
    """The bits of floats. Other numbers stay as they are."""
    if not jnp.issubdtype(array.dtype, jnp.floating):
        return array
    return jax.lax.bitcast_convert_type(array, np.dtype(f"i{array.dtype.itemsize}"))


def _in_total_order(array: Array) -> Array:
    """Integers that order as `top_k` does, by IEEE 754's totalOrder: -NaN < -inf < -0 < 0 < inf < NaN."""
    if (bits := _as_integers(array)) is array:
        return array
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _falling(first: Array, second: Array) -> Array:
    return _in_total_order(first) > _in_total_order(second)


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
    own, others = arrays[0][..., None], arrays[0][..., None, :]
    pairs = (*arrays[0].shape, arrays[0].shape[-1])
    rows, columns = (jax.lax.broadcasted_iota(np.int32, pairs, len(pairs) - back) for back in (2, 1))
    ranks = jnp.where(rows > columns, ~before(own, others), before(others, own)).sum(-1, dtype=np.int32)

    def placed(array: Array) -> Array:
        # A sum of floats would lose the sign of a zero.
        bits = _as_integers(array)[..., None]
        chosen = jnp.where(ranks[..., None] == columns, bits, jnp.zeros_like(bits))
        if array.dtype == bool:
            return chosen.any(-2)
        return jax.lax.bitcast_convert_type(chosen.sum(-2, dtype=bits.dtype), array.dtype)

    return [jnp.moveaxis(placed(array), -1, axis) for array in arrays]


def _ordered(before: Before, axis: int, *arrays: Array) -> list[Array]:
    """All `arrays` in the order of the first."""
    return (_by_swaps if arrays[0].shape[axis] <= _MOST_SWAPPED else _by_ranks)(before, arrays, axis)


def _top(count: int, axis: int, values: Array) -> list[Array]:
    ordered = _ordered(_falling, axis, values, jax.lax.broadcasted_iota(np.int32, values.shape, axis))
    return [jax.lax.slice_in_dim(array, 0, count, axis=axis) for array in ordered]


def _replacement(equation: Any) -> Callable[..., list[Array]] | None:
    name, settings = equation.primitive.name, equation.params
    # An unstable sort leaves ties in an order of XLA's own.
    if not (name == "top_k" or (name == "sort" and settings["num_keys"] == 1 and settings["is_stable"])):
        return None
    arrays = [variable.aval for variable in equation.invars]
    axis = settings.get("dimension", settings.get("axis", -1)) % arrays[0].ndim
    if not (all(array.dtype.name in _DTYPES for array in arrays) and 0 < arrays[0].shape[axis] <= _MOST_RANKED):
        return None
    return partial(_ordered, _rising, axis) if name == "sort" else partial(_top, settings["k"], axis)


def with_quick_sorts(compute: Callable[[], Any]) -> tuple[Any, bool]:
    """What `compute` gives, and whether it has any small sorts. Without, it is called just as it is."""
    traced, shapes = jax.make_jaxpr(compute, return_shape=True)()
    if not applies(_replacement, traced.jaxpr):
        return compute(), False
    return run_rewritten(_replacement, traced, shapes), True
