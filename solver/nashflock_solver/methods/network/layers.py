"""The layers of a policy network, in NumPy or JAX. Each kind of space registers a last one, which gives actions."""

from collections.abc import Sequence
from functools import reduce, singledispatch
from itertools import pairwise
from typing import Any

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.spaces import Box, Discrete, Product, Simplex, Space
from nashflock_games.spaces.space import AnyArray

# He initialisation gives outputs a spread of about 1.5, which this fraction of the window's width roughly fills.
_WINDOW_FRACTION = 0.2
_UNROLLED = 8


@singledispatch
def output_layer(space: Space, outputs: AnyArray, window: tuple[AnyArray, AnyArray] | None) -> AnyArray:
    """Actions (..., size, n) from outputs of that shape. Without a window, the layer is the paper's."""
    raise InputError(f"The network has no output layer for {space}. Choose another policy.")


@output_layer.register
def _into_box(space: Box, outputs: AnyArray, window: tuple[AnyArray, AnyArray] | None) -> AnyArray:
    if window is None:
        return _squash(outputs, space)
    low, high = window
    return _reflect((low + high) / 2 + _WINDOW_FRACTION * (high - low) * outputs, space)


@output_layer.register
def _into_simplex(space: Simplex, outputs: AnyArray, window: tuple[AnyArray, AnyArray] | None) -> AnyArray:
    return space.total * _softmax(outputs)


@output_layer.register
def _into_discrete(space: Discrete, outputs: AnyArray, window: tuple[AnyArray, AnyArray] | None) -> AnyArray:
    """A number from 0 to 1, as for a Box, picks the value. The network mixes through its noise input."""
    return space.from_coordinates(_sigmoid(outputs))


@output_layer.register
def _into_product(space: Product, outputs: AnyArray, window: tuple[AnyArray, AnyArray] | None) -> AnyArray:
    parts = [
        output_layer(part, outputs[..., own, :], window and (window[0][..., own, :], window[1][..., own, :]))
        for part, own in space.by_size()
    ]
    return outputs.__array_namespace__().concat(parts, axis=-2)


def _sigmoid(outputs: AnyArray) -> AnyArray:
    if isinstance(outputs, np.ndarray):
        from scipy.special import expit

        return expit(outputs)
    import jax

    return jax.nn.sigmoid(outputs)


def _softmax(outputs: AnyArray) -> AnyArray:
    """Over the second last axis. A few coordinates are written out, so that it all fuses into one loop."""
    xp = outputs.__array_namespace__()
    if outputs.shape[-2] > _UNROLLED:
        powers = xp.exp(outputs - outputs.max(-2, keepdims=True))
        return powers / powers.sum(-2, keepdims=True)
    rows = xp.split(outputs, outputs.shape[-2], axis=-2)
    powers = xp.exp(outputs - reduce(xp.maximum, rows))
    return powers / reduce(xp.add, xp.split(powers, len(rows), axis=-2))


def _bounds(space: Box) -> tuple[Any, Any, Any, Any]:
    """Columns: the lower and upper bounds, with 0 for an infinite one, and which of each are finite."""
    lower, upper = space.lower[:, None], space.upper[:, None]
    below, above = np.isfinite(lower), np.isfinite(upper)
    return np.where(below, lower, 0).astype(np.float32), np.where(above, upper, 0).astype(np.float32), below, above


def _by_bounds(space: Box, both: AnyArray, below_only: AnyArray, above_only: AnyArray, neither: AnyArray) -> AnyArray:
    """Each coordinate takes the form that suits its bounds."""
    low, high, below, above = _bounds(space)
    xp = both.__array_namespace__()
    return xp.where(
        below & above, xp.clip(both, low, high), xp.where(below, below_only, xp.where(above, above_only, neither))
    )


def _squash(outputs: AnyArray, space: Box) -> AnyArray:
    """The paper's output layer: an absolute value on a half-line, a sigmoid on an interval."""
    low, high, _, _ = _bounds(space)
    return _by_bounds(space, low + (high - low) * _sigmoid(outputs), low + abs(outputs), high - abs(outputs), outputs)


def _reflect(points: AnyArray, space: Box) -> AnyArray:
    """Mirrors points at every finite bound. Like the absolute value, it reaches the bounds and never saturates."""
    low, high, _, _ = _bounds(space)
    period = np.where(high > low, 2 * (high - low), 1)
    folded = low + abs(points - low - period * ((points - low) / period).round())
    return _by_bounds(space, folded, low + abs(points - low), high - abs(high - points), points)


def forward(widths: Sequence[int], weights: AnyArray, activations: AnyArray) -> AnyArray:
    """The layers before the last: outputs (..., size, n) from weights (..., parameters) and inputs (..., k, n)."""
    xp, start = activations.__array_namespace__(), 0
    for layer, (inputs, outputs) in enumerate(pairwise(widths)):
        if layer:
            # ELU. The expm1 of jax.nn.elu would nearly double the cost of the whole network.
            activations = xp.where(activations > 0, activations, xp.exp(activations) - 1)
        biases = start + inputs * outputs
        matrix = weights[..., start:biases].reshape(*weights.shape[:-1], outputs, inputs)
        start = biases + outputs
        activations = matrix @ activations + weights[..., biases:start, None]
    return activations
