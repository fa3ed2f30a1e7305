"""Ways to spread few samples evenly: orders in which every prefix represents the whole, and quasi-random points."""

from functools import lru_cache

import numpy as np

_CURVE_BITS = 30
# Beyond this many dimensions, neighbours on a space-filling curve are hardly closer than strangers.
_CURVE_DIMENSIONS = 6


def power_below(value: float) -> int:
    """The largest power of two that is at most `value`, and at least 1."""
    return 1 << max(int(value).bit_length() - 1, 0)


@lru_cache(maxsize=32)
def bit_reversed(n: int) -> np.ndarray:
    """0 to n - 1, for a power of two, in the order in which each power-of-two prefix is evenly spaced."""
    order = np.zeros(1, np.int64)
    while len(order) < n:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


@lru_cache(maxsize=_CURVE_DIMENSIONS)
def _interleaving(dimensions: int) -> np.ndarray:
    """For each level of a coordinate, its bits moved `dimensions` places apart."""
    bits = _CURVE_BITS // dimensions
    levels = np.arange(1 << bits)
    return np.sum([(levels >> bit & 1) << bit * dimensions for bit in range(bits)], axis=0)


def sort_within(groups: np.ndarray, points: list[np.ndarray]) -> np.ndarray:
    """Indices that sort rows by group, and within a group along a Z-order curve through the columns of `points`."""
    columns = [column for array in points for column in array.T]
    keys = groups.astype(np.int64) << _CURVE_BITS
    if len(columns) <= _CURVE_DIMENSIONS:
        for axis, column in enumerate(columns):
            low, high = float(column.min()), float(column.max())
            top = (1 << _CURVE_BITS // len(columns)) - 1
            levels = ((column.astype(float) - low) * (top / (high - low or 1.0))).astype(np.int64)
            keys |= (levels if len(columns) == 1 else _interleaving(len(columns))[levels]) << axis
    # Sorting keys that carry their own index is stable, and several times faster than argsort.
    index_bits = len(keys).bit_length()
    keys >>= max(0, int(keys.max()).bit_length() + index_bits - 63)
    return np.sort(keys << index_bits | np.arange(len(keys))) & (1 << index_bits) - 1


def evenly_from(rng: np.random.Generator, counts: np.ndarray, n: int) -> np.ndarray:
    """From consecutive runs of `counts` rows, `n` evenly spaced rows of each, so that every prefix is a fair sample."""
    starts = np.cumsum(counts) - counts
    places = bit_reversed(n) / n + rng.random((len(counts), 1))
    offsets = ((places - np.floor(places)) * counts[:, None]).astype(np.int64)
    return np.minimum(starts[:, None] + offsets, counts.sum() - 1)


def _irrationals(count: int) -> np.ndarray:
    """Powers of the root of x^(d+1) = x + 1, which generalises the golden ratio (Martin Roberts's R sequence)."""
    root = 2.0
    for _ in range(32):
        root = (1 + root) ** (1 / (count + 1))
    return root ** -np.arange(1.0, count + 1)


def lattice(rng: np.random.Generator, rows: int, n: int, dimensions: int) -> np.ndarray:
    """(dimensions, rows * n) in the unit cube. Each row is a shuffled rank-1 lattice, shifted at random."""
    # Odd strides, so that for a power of two each coordinate falls once into each of n equal parts.
    strides = np.append(1, (n * _irrationals(dimensions - 1)).astype(np.int64) | 1)
    points = (strides[:, None] * rng.permutation(n) % n / n)[:, None] + rng.random((dimensions, rows, 1))
    return (points - (points >= 1)).reshape(dimensions, -1)


def quasi_random(rng: np.random.Generator, rows: int, n: int, dimensions: int) -> np.ndarray:
    """(rows, n, dimensions) in the unit cube: a Kronecker sequence, shifted at random in each row."""
    steps = np.array([1 / max(n, 1)]) if dimensions == 1 else _irrationals(dimensions)
    return (np.arange(n)[:, None] * steps + rng.random((rows, 1, dimensions))) % 1


@lru_cache(maxsize=4)
def _sobol_digits(power: int, dimensions: int) -> np.ndarray:
    from scipy.stats import qmc

    return (qmc.Sobol(dimensions, scramble=False, bits=30).random_base2(power).T * 2**30).astype(np.int64)


def sobol(rng: np.random.Generator, n: int, dimensions: int) -> np.ndarray:
    """(dimensions, n) in the unit cube, for any n: Sobol's points, shuffled and with a random digital shift."""
    digits = _sobol_digits((n - 1).bit_length(), dimensions)[:, rng.permutation(n)]
    return ((digits ^ rng.integers(2**30, size=(dimensions, 1))) + 0.5) / 2**30
