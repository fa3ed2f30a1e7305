"""Rewritten operations behave as plain JAX does: on special values, in every dtype, and under its strict settings."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_games.playing.small_sorts import with_quick_sorts

SPECIAL = [np.nan, -np.nan, np.inf, -np.inf, 0.0, -0.0, 1e-42, -1e-42, 1, 1, -2, 3]


@pytest.fixture(autouse=True)
def strict():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


def orderings(x):
    return jax.lax.top_k(x, 3), jnp.sort(x), jnp.argsort(x), jax.lax.sort_key_val(x[::-1], x)


def assert_same_bits(function, values):
    quick = jax.vmap(lambda row: with_quick_sorts(lambda: function(row))[0])
    found, wanted = (jax.tree.leaves(jax.jit(own)(values)) for own in (quick, jax.vmap(function)))
    for own, plain in zip(found, wanted, strict=True):
        assert own.dtype == plain.dtype
        # XLA itself moves bfloat16 by way of float32, which may change the bits of a NaN.
        own, plain = (np.asarray(array).astype(float) for array in (own, plain))
        np.testing.assert_array_equal(own, plain)
        np.testing.assert_array_equal(np.signbit(own), np.signbit(plain))


@pytest.mark.parametrize(
    ("dtype", "size"),
    [("float32", 4), ("float32", 19), ("float64", 9), ("bfloat16", 9), ("float16", 3), ("uint8", 9), ("bool", 9)],
)
def test_sorts_and_top_k_give_the_same_bits(dtype, size):
    choices = np.array(SPECIAL if "float" in dtype else [0, 1, 255]).astype(jnp.dtype(dtype))
    values = np.random.default_rng(size).choice(choices, (300, size))
    with jax.enable_x64(dtype == "float64"):
        assert with_quick_sorts(lambda: orderings(jnp.asarray(values[0])))[1]
        assert_same_bits(orderings, values)


def test_an_unstable_sort_leaves_ties_as_xla_does():
    values = np.random.default_rng(0).integers(3, size=(50, 30)).astype("f4")
    assert_same_bits(lambda x: jnp.argsort(x, stable=False), values)


@pytest.mark.parametrize(
    ("dtype", "shape"), [("bfloat16", (300, 300, 300)), ("float32", (600, 2, 600)), ("float32", (2, 600, 600))]
)
def test_large_products_agree_on_special_values_and_round_once(dtype, shape):
    """Whole numbers this small have exact sums in 32 bits, in any order."""
    rng = np.random.default_rng(0)
    left, right = (rng.integers(1, 9, size).astype("f4") for size in (shape[:2], shape[1:]))
    left[0], right[0, 0] = -0.0, np.inf
    factors = [jnp.asarray(factor, dtype) for factor in (left, right)]
    found, wanted = (np.asarray(jit(jnp.matmul)(*factors)).astype(float) for jit in (reproducible_jit, jax.jit))
    np.testing.assert_array_equal(found, wanted)
    np.testing.assert_array_equal(np.signbit(found[0, 1:]), np.signbit(wanted[0, 1:]))
