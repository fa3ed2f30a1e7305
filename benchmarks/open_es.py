"""Payoffs per second on Blotto, beside evosax's OpenES with the same network, population and batch.

Both sides train a 2x10 ELU network for each player by SGD, from antithetic Gaussian pairs. Each pair has its own
batch of plays, shared by its two members, so the rival's actions are computed once for a pair. Both call the same
payoff function, compile the whole loop, and are timed in turns after compiling, by processor time on one core.
"""

import argparse
import os
import time
from collections.abc import Callable
from itertools import pairwise
from statistics import median
from typing import Any

import jax
import jax.numpy as jnp
import optax
from evosax.algorithms import Open_ES
from evosax.core.fitness_shaping import identity_fitness_shaping_fn
from jax import Array

from nashflock_games.loading.load import load_game
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.settings import Settings
from nashflock_solver.planner import plan_run

WIDTHS = (2, 10, 10, 3)
SIGMA, LEARNING_RATE = 0.01, 1e-3
Layers = list[tuple[Array, Array]]


def usual_network(layers: Layers, noise: Array) -> Array:
    """The arithmetic of Flax's Dense layers, with the batch first."""
    for index, (weights, biases) in enumerate(layers):
        noise = (jax.nn.elu(noise) if index else noise) @ weights + biases
    return jax.nn.softmax(noise)


def tuned_network(layers: Layers, noise: Array) -> Array:
    """Written as nashflock writes it, with the batch last and a cheaper ELU."""
    x = noise.T
    for index, (weights, biases) in enumerate(layers):
        x = weights.T @ (jnp.where(x > 0, x, jnp.exp(x) - 1) if index else x) + biases[:, None]
    return jax.nn.softmax(x, axis=0).T


def open_es(game: Any, network: Callable[[Layers, Array], Array], pairs: int, batch: int, steps: int) -> Callable:
    he = jax.nn.initializers.he_normal()

    def first_layers(player: int) -> Layers:
        keys = jax.random.split(jax.random.key(player), len(WIDTHS) - 1)
        return [(he(key, shape), jnp.zeros(shape[1])) for key, shape in zip(keys, pairwise(WIDTHS), strict=True)]

    es = Open_ES(
        2 * pairs,
        first_layers(0),
        optimizer=optax.sgd(LEARNING_RATE),
        std_schedule=optax.constant_schedule(SIGMA),
        fitness_shaping_fn=identity_fitness_shaping_fn,
    )
    params = es.default_params

    def improve(key: Array, player: int, own: Any, rival: Any) -> Any:
        ask_key, noise_key, tell_key = jax.random.split(key, 3)
        population, own = es.ask(ask_key, own, params)
        own_noise, rival_noise = jax.random.normal(noise_key, (2, pairs, batch, WIDTHS[0]))
        rivals = network(es.get_mean(rival), rival_noise.reshape(pairs * batch, -1)).reshape(pairs, batch, -1)

        def loss(layers: Layers, noise: Array, against: Array) -> Array:
            actions = [against]
            actions.insert(player, network(layers, noise))
            return -jax.vmap(lambda play: game.payoffs(None, play)[player])(actions).mean()

        halves = jax.tree.map(lambda leaf: leaf.reshape(2, pairs, *leaf.shape[1:]), population)
        losses = jax.vmap(lambda half: jax.vmap(loss)(half, own_noise, rivals))(halves)
        return es.tell(tell_key, population, losses.ravel(), own, params)[0]

    def step(states: list[Any], key: Array) -> tuple[list[Any], None]:
        return [improve(k, i, states[i], states[1 - i]) for i, k in enumerate(jax.random.split(key))], None

    train = jax.jit(lambda states, key: jax.lax.scan(step, states, jax.random.split(key, steps))[0])
    start = [es.init(jax.random.key(player), first_layers(player), params) for player in range(2)]
    return lambda: jax.block_until_ready(train(start, jax.random.key(2)))


def nashflock(game: Any, pairs: int, batch: int, steps: int) -> Callable:
    settings = Settings(
        preset="paper", noise_dim=WIDTHS[0], directions=pairs, batch=batch, sigma=SIGMA, learning_rate=LEARNING_RATE
    )
    replica = Replica(game, plan_run(game, settings))
    return lambda: replica.advance(steps)


def processor_seconds(train: Callable) -> float:
    start = time.process_time()
    train()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["128x64", "32x1024"], metavar="POPULATIONxBATCH")
    parser.add_argument("--payoffs", type=float, default=4e6, help="plays in one timed turn")
    parser.add_argument("--turns", type=int, default=5)
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    game, _ = load_game("blotto", {})
    print("| population | batch | trainer | million payoffs a second | nashflock's lead |\n" + "| --- " * 5 + "|")
    for size in arguments.sizes:
        population, batch = map(int, size.split("x"))
        steps = max(1, int(arguments.payoffs) // (2 * population * batch))
        shape = population // 2, batch, steps
        trainers = {
            "nashflock": nashflock(game, *shape),
            "OpenES": open_es(game, usual_network, *shape),
            "OpenES, given nashflock's network code": open_es(game, tuned_network, *shape),
        }
        for train in trainers.values():
            train()
        turns = [{name: processor_seconds(train) for name, train in trainers.items()} for _ in range(arguments.turns)]
        for name in trainers:
            rate = 2 * population * batch * steps / median(turn[name] for turn in turns) / 1e6
            lead = median(turn[name] / turn["nashflock"] for turn in turns)
            print(f"| {population} | {batch} | {name} | {rate:.1f} | {lead:.2f} |", flush=True)


if __name__ == "__main__":
    main()
