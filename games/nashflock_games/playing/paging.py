"""Runs a compiled function on any number of plays, in pages of one size so that it is compiled once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from nashflock_games.playing.cores import in_parallel


def is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def page_of(start: int, size: int, array: Any) -> Any:
    """`size` rows from `start` on. Beyond the end, the last row is repeated."""
    if start + size <= len(array):
        return array[start : start + size]
    return array.take(np.arange(start, start + size).clip(max=len(array) - 1), axis=0)


def in_pages(function: Callable[..., Any], size: int, n: int, *arguments: Any) -> Any:
    """The arguments and the result are trees of arrays with `n` rows."""

    def run(start: int) -> Any:
        return jax.block_until_ready(function(*jax.tree.map(partial(page_of, start, size), arguments)))

    # The first page compiles the function, which threads would each do.
    return jax.tree.map(partial(_join, n), run(0), *in_parallel(run, range(size, n, size)))


def _join(n: int, *pages: Array) -> Any:
    # A state may hold a key, for randomness within the play, and NumPy cannot hold those.
    return (jax.numpy.concatenate(pages) if is_key(pages[0]) else np.concatenate(pages))[:n]
