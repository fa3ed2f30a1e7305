"""JAX keys that are cheap on a CPU and can deal stratified samples through any `jax.random` call.

A key is two words that name a stream and a third, its position. Every random word is `shift + position * stride`
modulo 2^32, where the stream picks the shift and the odd stride. Each key alone is therefore uniform, while keys at
evenly spaced positions of one stream form a randomly shifted lattice, which covers each coordinate evenly.

Only the top bits of a word vary over such a lattice. Scrambled keys, at some cost, vary them all, and spread the
lowest evenly too.
"""

import math
from typing import Any

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_GOLDEN = np.uint32(0x9E3779B9)
# The few draws of one call take powers of one multiplier as strides. Random strides can line up with each other.
_KOROBOV = np.array([pow(17797, power, 2**32) for power in range(32)], np.uint32)


def _mix(word: Array) -> Array:
    """An integer hash with low bias; the constants are from Chris Wellons's hash prospector."""

    # Written in lax, which traces several times faster than the operators do. Every program traces this often.
    def folded(word: Array, bits: int) -> Array:
        return lax.bitwise_xor(word, lax.shift_right_logical(word, np.uint32(bits)))

    word = lax.mul(folded(word, 16), np.uint32(0x7FEB352D))
    return folded(lax.mul(folded(word, 15), np.uint32(0x846CA68B)), 16)


@jax.jit
def _words(key: Array, counter: Array) -> tuple[Array, Array]:
    first = _mix(_mix(counter + key[0]) ^ key[1])
    return first, _mix(first + key[0] + counter * _GOLDEN)


def _counters(shape: tuple[int, ...]) -> Array:
    return lax.iota(np.uint32, math.prod(shape)).reshape(shape)


def _child(key: Array, counter: Array) -> Array:
    first, second = _words(key, ~counter)
    # Without the barrier XLA fuses whole chains of keys into one loop, and LLVM takes exponential time over them.
    return lax.optimization_barrier(jnp.stack([first, second, jnp.broadcast_to(key[2], first.shape)], axis=-1))


def _reversed(word: Array) -> Array:
    for bits in (1, 2, 4, 8, 16):
        # Runs of `bits` zeros and ones.
        mask = np.uint32((2**32 - 1) // (2**bits + 1))
        word = (word >> bits) & mask | (word & mask) << bits
    return word


@jax.jit
def _low_bits_first(word: Array, seed: Array) -> Array:
    """The word reversed and scrambled, so that its strata show in its low bits.

    This is Laine and Karras's form of Owen's scrambling: a hash of the bits below each bit may flip it.
    """
    word = _reversed(word)
    for _ in range(2):
        seed = _mix(seed + _GOLDEN)
        word = (word + seed) * (_mix(seed) | 1)
        word ^= word * (_GOLDEN << 1)
    return word


def _steps(stride: Array) -> Array:
    return (stride[0] | 1) * _KOROBOV[: stride.size] if 0 < stride.size <= len(_KOROBOV) else stride | 1


def _bits(key: Array, width: int, shape: tuple[int, ...], scrambled: bool) -> Array:
    shift, stride = _words(key, _counters((math.prod(shape),)))
    top, low = shift + key[2] * _steps(stride), stride
    if scrambled:
        # The low bits have a lattice of their own, or within one sample they would follow the top bits.
        other = _mix(~stride)
        top, low = _reversed(_low_bits_first(top, stride)), _low_bits_first(shift + key[2] * _steps(other), other)
    if width == 64:
        word = top.astype(np.uint64) << 32 | low.astype(np.uint64)
    else:
        word = top >> (32 - width)
        if scrambled:
            # A quarter of the bits is enough for a few types, and leaves a uniform float32 the 23 that it reads.
            mask = np.uint32(2 ** (width // 4) - 1)
            word = word & ~mask | low & mask
        word = word.astype(f"uint{width}")
    # Many words hash fastest in one flat loop, and only once, however many uses they have.
    return (lax.optimization_barrier(word) if word.size >= 64 else word).reshape(shape)


def _implementation(tag: str, *, scrambled: bool) -> Any:
    return jax.extend.random.define_prng_impl(
        key_shape=(3,),
        seed=lambda seed: _child(jnp.zeros(3, np.uint32), seed.astype(np.uint32)),
        split=lambda key, shape: _child(key, _counters(tuple(shape))),
        fold_in=lambda key, data: _child(key, jnp.asarray(data, np.uint32)),
        random_bits=lambda key, width, shape: _bits(key, width, tuple(shape), scrambled),
        name=f"nashflock_{tag}",
        tag=tag,
    )


_LATTICE = _implementation("lattice", scrambled=False)
_SCRAMBLED = _implementation("scrambled", scrambled=True)


def seed_words(*entropy: int) -> np.ndarray:
    """A key's plain words. Passed to a jitted function, they let one compilation serve every seed."""
    return np.append(np.random.SeedSequence(entropy).generate_state(2), np.uint32(0))


def as_key(words: Array | np.ndarray) -> Array:
    return jax.random.wrap_key_data(jnp.asarray(words), impl=_LATTICE)


def stratified(key: Array, n: int) -> Array:
    """`n` keys whose draws are spread evenly, most evenly when `n` is a power of two."""
    spacing = 2**32 >> (n - 1).bit_length()
    positions = _counters((n,)) * np.uint32(spacing % 2**32)
    words = jax.random.key_data(key)
    return as_key(jnp.stack([jnp.broadcast_to(words[0], (n,)), jnp.broadcast_to(words[1], (n,)), positions], axis=-1))


def many_uniform(key: Array, size: int, n: int) -> Array:
    """(size, n) on a random Kronecker lattice: each column is uniform, at the cost of one multiplication a number."""
    shifts, strides, _ = jax.random.key_data(jax.random.split(key, size)).T[:, :, None]
    return ((shifts + strides * _counters((n,))) >> 8).astype(jnp.int32) * np.float32(2.0**-24)


def as_scrambled(key: Array) -> Array:
    """As evenly spread as the lattice, for samplers that read a word's low bits (`jax.random.randint`)."""
    return jax.random.wrap_key_data(jax.random.key_data(key), impl=_SCRAMBLED)


def as_threefry(key: Array) -> Array:
    """A standard key, for the few samplers (`jax.random.poisson`) that accept no other."""
    words = jax.random.key_data(key)
    return jax.random.wrap_key_data(jnp.stack([words[0], words[1] ^ words[2]]), impl="threefry2x32")


def as_hashed_threefry(key: Array) -> Array:
    """A standard key whose own words look random, for a game that reads them with `jax.random.key_data`."""
    words = jax.random.key_data(key)
    return jax.random.wrap_key_data(jnp.stack(_words(words, words[2])), impl="threefry2x32")
