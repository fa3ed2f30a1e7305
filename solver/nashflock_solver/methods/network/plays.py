"""A group's actions in one block: (members, directions, candidates or 1, plays, action size).

Observations and noise come as (members, size, directions, plays).
All the candidates of a direction see the same observations and the same noise: common random numbers.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from nashflock_solver.methods.network.policy import NetworkPolicy
from nashflock_solver.strategies.grouping import PlayerIndex


def _by_direction(inputs: Array) -> Array:
    return inputs.swapaxes(0, 1)[:, None]


def _each_member(member: Callable[..., Array], *arguments: Array) -> Array:
    """Many members play in turn, so that one's activations stay in the processor's cache."""
    if len(arguments[0]) <= 2:
        return jax.vmap(member)(*arguments)
    return jax.lax.map(lambda row: member(*row), arguments)


def all_varied(policy: NetworkPolicy, group: int, candidates: Array, observations: Array, noise: Array) -> Array:
    """Every member plays its own candidates, given as (members, directions, candidates, parameters)."""

    def member(row: Array, weights: Array, observed: Array, drawn: Array) -> Array:
        return policy.act(PlayerIndex(group, row), weights, _by_direction(observed), _by_direction(drawn))

    return _each_member(member, jnp.arange(len(candidates)), candidates, observations, noise)


def none_varied(
    policy: NetworkPolicy, group: int, rows: Array, weights: Array, observations: Array, noise: Array
) -> Array:
    """The members play the given rows of `weights`, each as one batch over all directions."""

    def member(row: Array, observed: Array, drawn: Array) -> Array:
        _, directions, plays = drawn.shape
        flat = (array.reshape(len(array), directions * plays) for array in (observed, drawn))
        return policy.act(PlayerIndex(group, row), weights[row], *flat).reshape(directions, 1, plays, -1)

    return _each_member(member, rows, observations, noise)


def one_varied(
    policy: NetworkPolicy, who: PlayerIndex, candidates: Array, weights: Array, observations: Array, noise: Array
) -> list[Array]:
    """The perturbed member plays `candidates` (directions, candidates, parameters), and the others their `weights`."""
    perturbed = policy.act(who, candidates, _by_direction(observations[who.row]), _by_direction(noise[who.row]))
    members = len(noise)
    if members == 1:
        return [perturbed]
    # The row is traced, so that one compilation serves every member.
    rows = jnp.arange(members - 1)
    rows += rows >= who.row
    others = none_varied(policy, who.group, rows, weights, observations[rows], noise[rows])
    before, after = [*others, perturbed], [perturbed, *others]
    return [jnp.where(m < who.row, before[m], jnp.where(m > who.row, after[m], perturbed)) for m in range(members)]
