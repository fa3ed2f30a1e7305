"""A small network, for everything else. Its gates are soft steps that harden in training, and so find other jumps."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_solver.core.method import Arrays
from nashflock_solver.simulation.ordering import power_below

_BATCH, _STEPS_PER_LOOK, _LEARNING_RATE = 256, 125, 0.01
_TILE = 64
_GATES, _HARDEST_GATE = 6, 300.0
# With more numbers than this, a gate's border is a plane.
_MOST_CURVED_NUMBERS = 4
# Plays are padded to a few sizes, so that training is seldom compiled.
_LEAST_ROOM, _HELD_OUT_ROOM = 2**13, 1024


def _gate_inputs(numbers: Any) -> Any:
    if (count := numbers.shape[-1]) > _MOST_CURVED_NUMBERS:
        return numbers
    first, second = np.triu_indices(count)
    return jnp.concatenate([numbers, 0.3 * numbers[..., first] * numbers[..., second]], -1)


def predict(weights: Arrays, numbers: Array, steps: Array) -> Array:
    """Many plays are taken a tile at a time. XLA would share a larger product among threads, and their number shows."""

    @jax.custom_batching.custom_vmap
    def tiled(inputs: Array) -> Array:
        def forward(rows: Array) -> Array:
            return _forward(weights, rows[..., :count], rows[..., count:])

        if inputs.ndim == 1:
            return forward(inputs)
        flat = inputs.reshape(-1, inputs.shape[-1])
        tiles = jnp.pad(flat, ((0, -len(flat) % _TILE), (0, 0))).reshape(-1, _TILE, flat.shape[1])
        payoffs = lax.map(forward, tiles)
        return payoffs.reshape(-1, payoffs.shape[2])[: len(flat)].reshape(*inputs.shape[:-1], -1)

    count = len(numbers)
    tiled.def_vmap(lambda _, __, inputs: (tiled(inputs), True))
    return tiled(jnp.concatenate([numbers, steps]))


def _forward(weights: Any, numbers: Array, steps: Array) -> Array:
    borders = weights["borders"] / jnp.linalg.norm(weights["borders"], axis=0)
    gates = jnp.tanh(weights["hardness"] * (_gate_inputs(numbers) @ borders + weights["shifts"]))
    inputs = jnp.concatenate([1.7 * numbers, 2 * steps - 1, gates], -1)
    hidden = jax.nn.silu(inputs @ weights["first"] + weights["first_bias"])
    hidden = jax.nn.silu(hidden @ weights["second"] + weights["second_bias"])
    return hidden @ weights["last"] + weights["last_bias"]


def _first_weights(rng: np.random.Generator, numbers: int, steps: int, players: int, units: int) -> Arrays:
    inputs = numbers + steps + _GATES
    borders = np.zeros((_gate_inputs(np.zeros(numbers)).shape[0], _GATES))
    borders[:numbers] = rng.standard_normal((numbers, _GATES))
    weights = {"borders": borders, "shifts": rng.uniform(-0.5, 0.5, _GATES), "hardness": np.zeros(())}
    for name, shape in (("first", (inputs, units)), ("second", (units, units)), ("last", (units, players))):
        weights |= {name: rng.standard_normal(shape) / shape[0] ** 0.5, f"{name}_bias": np.zeros(shape[1])}
    return {name: array.astype(np.float32) for name, array in weights.items()}


@reproducible_jit
def _trained(weights: Any, plays: Any, held_out: Any, orders: Any) -> Any:
    """The weights that did best on the held-out plays. Errors count squared up to the `knee`, and then in size."""
    key, count, held_count, looks, gated, knee = orders
    adam = optax.scale_by_adam(b2=0.99)

    def losses(weights: Any, numbers: Array, steps: Array, targets: Array) -> Array:
        errors = (_forward(weights, numbers, steps) - targets) ** 2
        return (errors / (jnp.sqrt(errors + knee**2) + knee) * (1 + knee)).mean(1)

    def step(index: Array, carry: Any) -> Any:
        weights, memory = carry
        done = index / (looks * _STEPS_PER_LOOK)
        weights = weights | {"hardness": gated * _HARDEST_GATE ** jnp.minimum(1.15 * done, 1)}
        rows = jax.random.randint(jax.random.fold_in(key, index), (_BATCH,), 0, count)
        slopes = jax.grad(lambda varied: losses(varied, *(array[rows] for array in plays)).mean())(weights)
        moves, memory = adam.update(slopes, memory)
        # A hard gate must move by less than its own width.
        slowed = 1 / jnp.sqrt(jnp.maximum(weights["hardness"], 1))
        moves |= {"borders": slowed * moves["borders"], "shifts": slowed * moves["shifts"], "hardness": 0.0}
        rate = _LEARNING_RATE * (1 + jnp.cos(jnp.pi * done)) / 2
        return jax.tree.map(lambda weight, move: weight - rate * move, weights, moves), memory

    def look(index: Array, carry: Any) -> Any:
        state, best, least = carry
        state = lax.fori_loop(index * _STEPS_PER_LOOK, (index + 1) * _STEPS_PER_LOOK, step, state)
        loss = losses(state[0], *held_out) @ (jnp.arange(_HELD_OUT_ROOM) < held_count)
        # Later weights have settled, so earlier ones must be clearly better to be kept.
        better = loss < 1.03 * least
        return state, jax.tree.map(partial(jnp.where, better), state[0], best), jnp.minimum(loss, least)

    return lax.fori_loop(0, looks, look, ((weights, adam.init(weights)), weights, jnp.inf))[1]


def fit(
    plays: tuple[np.ndarray, ...],
    held_out: tuple[np.ndarray, ...],
    rng: np.random.Generator,
    *,
    steps: int,
    gated: bool,
    noisy: bool,
) -> Arrays:
    """Each of `plays` and `held_out` is (numbers, steps, targets). Under noise, only squared errors give the mean."""
    count, sizes = len(plays[0]), [array.shape[1] for array in plays]
    room = max(_LEAST_ROOM, 8 ** -(-(power_below(count - 1).bit_length() - 1) // 3) * 2)
    padded = [
        tuple(np.resize(array.astype(np.float32), (rows, array.shape[1])) for array in arrays)
        for arrays, rows in ((plays, room), (held_out, _HELD_OUT_ROOM))
    ]
    weights = _first_weights(rng, *sizes, 32 if sizes[0] <= 4 else 48)  # type: ignore[call-arg]
    counts = np.array([count, len(held_out[0]), steps // _STEPS_PER_LOOK], np.int32)
    orders = (jax.random.key(rng.integers(2**31)), *counts, np.float32(gated), np.float32(30 if noisy else 0.01))
    return jax.device_get(_trained(weights, *padded, orders))
