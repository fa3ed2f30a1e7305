"""The one training step, as the pure functions that a stage supplies.

plan:  `assign` names each block's player; its noise follows from `Tick.block_key`.
probe: states are dealt, `propose` gives the plays, the game scores them, `reduce` gives the block's scalars.
apply: `apply` turns the round's scalars into the next state.
"""

from typing import Any, NamedTuple, Protocol

import jax
from jax import Array

from nashflock_solver.strategies.grouping import PlayerGrouping, PlayerIndex

State = Any
# One flat dictionary per group; every array's first axis runs over the group's learners.
Parameters = list[dict[str, Array]]


class Tick(NamedTuple):
    """Where a stage stands: its key, the iteration within it, and the round within that iteration."""

    key: Array
    iteration: Array
    phase: Array

    def block_key(self, block: Array | int) -> Array:
        """The same in every phase of an iteration. States are dealt from an independent stream."""
        return jax.random.fold_in(jax.random.fold_in(self.key, self.iteration), block)


class StateRequest(NamedTuple):
    """The states that a block needs: `states` for each of its `tasks`."""

    tasks: int
    states: int
    # Whether a task's states must all give the perturbed player the same observation.
    one_observation: bool


class UnilateralPlays(NamedTuple):
    """Plays in which only the perturbed player tries several actions. Only that player's payoff is computed."""

    # By group, as `propose` describes. The perturbed group leaves that player out, and starts with the member after.
    rivals: list[Any]
    candidates: Array


class TracedStep(Protocol):
    """One round of a method, as pure functions of fixed shapes that JAX can trace.

    A block depends only on the state, the tick and its number, and the next state only on the state, the tick and the
    round's scalars. So any worker can probe any block, and all replicas stay equal.
    """

    grouping: PlayerGrouping
    deal: StateRequest

    def init(self, key: Array) -> State:
        """The first state, a tree of arrays."""

    def assign(self, tick: Tick, block: Array) -> Array:
        """The block's index into `grouping.indices`."""

    def propose(
        self, state: State, tick: Tick, block: Array, who: PlayerIndex, observations: list[Array]
    ) -> tuple[list[Any] | UnilateralPlays, Any]:
        """Each group's actions, and a memo for `reduce`.

        A group's observations are (members, tasks, states or 1, k). Its actions are (members, tasks,
        candidates or 1, states or 1, action size), or a list with one such array, less the first axis, per member.
        """

    def reduce(self, memo: Any, who: PlayerIndex, payoffs: Array) -> Array:
        """The block's (width,) scalars from payoffs (players, tasks, candidates, states).

        After `UnilateralPlays` the first axis holds the perturbed player alone. A black box's payoffs come
        less the scales' offsets, so that float32 keeps their differences.
        """

    def apply(self, state: State, tick: Tick, scalars: Array, blocks: Array) -> State:
        """The next state. Only the first `blocks` rows of `scalars` count; that varies only per worker."""

    def parameters(self, state: State) -> Parameters: ...

    def gradient_norms(self, state: State) -> Array:
        """The last pseudogradient's norm for each of `grouping.indices`."""
