"""Standard normal numbers at about half the cost of JAX's, which would take a third of a training step."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# A least-squares fit of u / (sqrt(2) erfinv(u)) in sqrt(3 - log(1 - u^2)) - 3.2, highest power first.
_QUANTILE = (
    -0.0003027666,
    0.00098447144,
    -0.0002276259,
    -0.0045442738,
    0.014873557,
    -0.033345345,
    0.066419331,
    -0.13100314,
    0.28011205,
)


def quantile(words: Array) -> Array:
    """The normal quantile of uniform 32-bit words, to within 1e-4. It is odd, so the mean is exactly zero."""
    # The midpoints of 2^23 equal parts of (-1, 1).
    u = ((words >> 8) | 1).astype(jnp.int32).astype(jnp.float32) * 2.0**-23 - 1
    tail = jnp.sqrt(3 - jnp.log((1 - u) * (1 + u))) - 3.2
    ratio = jnp.zeros_like(u)
    for coefficient in _QUANTILE:
        ratio = ratio * tail + coefficient
    # XLA stores the result of a division, where it would compute a product again in every loop that reads it.
    return u / ratio


def normal(key: Array, shape: tuple[int, ...]) -> Array:
    return quantile(jax.random.bits(key, shape, jnp.uint32))


def stratified_normal(key: Array, shape: tuple[int, ...], n: int) -> Array:
    """(*shape, n) normals. Along the last axis they form a randomly shifted lattice, which lowers a mean's variance."""
    if n == 1:
        return normal(key, (*shape, 1))
    shift, stride = jax.random.bits(key, (2, *shape, 1), jnp.uint32)
    spacing = np.uint32(2**32 >> (n - 1).bit_length())
    return quantile(shift + (stride | 1) * spacing * jnp.arange(n, dtype=jnp.uint32))
