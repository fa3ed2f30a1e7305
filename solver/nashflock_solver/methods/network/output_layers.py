"""The last layer of a policy network, which turns its outputs into actions. Each kind of space registers one."""

from functools import reduce, singledispatch
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.errors import InputError
from nashflock_games.spaces import Box, Discrete, Product, Simplex, Space

# He initialisation gives outputs a spread of about 1.5, which this fraction of the window's width roughly fills.
_WINDOW_FRACTION = 0.2
_UNROLLED = 8


@singledispatch
def output_layer(space: Space, outputs: Array, window: tuple[Array, Array] | None) -> Array:
    """Actions (..., size, n) from outputs of that shape. Without a window, the layer is the paper's."""
    raise InputError(f"The network has no output layer for {space}. Choose another policy.")


@output_layer.register
def _into_box(space: Box, outputs: Array, window: tuple[Array, Array] | None) -> Array:
    if window is None:
        return _squash(outputs, space)
    low, high = window
    return _reflect((low + high) / 2 + _WINDOW_FRACTION * (high - low) * outputs, space)


@output_layer.register
def _into_simplex(space: Simplex, outputs: Array, window: tuple[Array, Array] | None) -> Array:
    return space.total * _softmax(outputs)


@output_layer.register
def _into_discrete(space: Discrete, outputs: Array, window: tuple[Array, Array] | None) -> Array:
    """A number from 0 to 1, as for a Box, picks the value. The network mixes through its noise input."""
    return space.from_coordinates(jax.nn.sigmoid(outputs))


@output_layer.register
def _into_product(space: Product, outputs: Array, window: tuple[Array, Array] | None) -> Array:
    parts = [
        output_layer(part, outputs[..., own, :], window and (window[0][..., own, :], window[1][..., own, :]))
        for part, own in space.by_size()
    ]
    return jnp.concatenate(parts, axis=-2)


def _softmax(outputs: Array) -> Array:
    """Over the second last axis. A few coordinates are written out, so that it all fuses into one loop."""
    if outputs.shape[-2] > _UNROLLED:
        return jax.nn.softmax(outputs, axis=-2)
    rows = jnp.split(outputs, outputs.shape[-2], axis=-2)
    powers = jnp.exp(outputs - reduce(jnp.maximum, rows))
    return powers / reduce(jnp.add, jnp.split(powers, len(rows), axis=-2))


def _bounds(space: Box) -> tuple[Any, Any, Any, Any]:
    """Columns: the lower and upper bounds, with 0 for an infinite one, and which of each are finite."""
    lower, upper = space.lower[:, None], space.upper[:, None]
    below, above = np.isfinite(lower), np.isfinite(upper)
    return np.where(below, lower, 0).astype(np.float32), np.where(above, upper, 0).astype(np.float32), below, above


def _by_bounds(space: Box, both: Array, below_only: Array, above_only: Array, neither: Array) -> Array:
    """Each coordinate takes the form that suits its bounds."""
    low, high, below, above = _bounds(space)
    return jnp.where(
        below & above, jnp.clip(both, low, high), jnp.where(below, below_only, jnp.where(above, above_only, neither))
    )


def _squash(outputs: Array, space: Box) -> Array:
    """The paper's output layer: an absolute value on a half-line, a sigmoid on an interval."""
    low, high, _, _ = _bounds(space)
    return _by_bounds(
        space, low + (high - low) * jax.nn.sigmoid(outputs), low + abs(outputs), high - abs(outputs), outputs
    )


def _reflect(points: Array, space: Box) -> Array:
    """Mirrors points at every finite bound. Like the absolute value, it reaches the bounds and never saturates."""
    low, high, _, _ = _bounds(space)
    period = np.where(high > low, 2 * (high - low), 1)
    folded = low + abs(points - low - period * jnp.round((points - low) / period))
    return _by_bounds(space, folded, low + abs(points - low), high - abs(high - points), points)
