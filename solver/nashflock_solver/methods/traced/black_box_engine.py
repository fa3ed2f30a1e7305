"""A black box's rounds: compiled steps around calls to the game, one block at a time."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_solver.core.method import Setup, Stage
from nashflock_solver.methods.traced.block_runner import by_player, payoff_offsets
from nashflock_solver.methods.traced.engine import Engine, require_finite
from nashflock_solver.methods.traced.step import State, TracedStep, UnilateralPlays
from nashflock_solver.simulation.single_precision import in_32_bits
from nashflock_solver.strategies.grouping import PlayerIndex

# Players are assigned to blocks for so many rounds at once, which spares most rounds a call.
_ASSIGNED_ROUNDS = 64


class BlackBoxEngine(Engine):
    def __init__(self, stage: Stage, setup: Setup, step: TracedStep, most_blocks: int) -> None:
        super().__init__(stage, setup, step, most_blocks)
        self._offsets = payoff_offsets(setup.scales)
        self._assigned: dict[int, np.ndarray] = {}
        self._assign = in_32_bits(reproducible_jit(self._assign_from))
        self._propose = in_32_bits(reproducible_jit(self._propose_for, static_argnums=0))
        self._reduce = in_32_bits(reproducible_jit(self._reduce_for, static_argnums=0))
        self._apply = in_32_bits(reproducible_jit(self._apply_at))

    def _assign_from(self, words: Array, first_round: Array) -> Array:
        def one_round(round: Array) -> Array:
            return jax.vmap(self._step.assign, (None, 0))(self._tick(words, round), jnp.arange(self._rows))

        return jax.vmap(one_round)(first_round + jnp.arange(_ASSIGNED_ROUNDS))

    def _propose_for(self, group: int, words: Array, state: State, orders: Array, observations: list[Array]) -> Any:
        round, block, row = orders
        who = self._step.grouping.index_in(group, row)
        proposal, memo = self._step.propose(state, self._tick(words, round), block, who, observations)
        return proposal, (memo, row)

    def _reduce_for(self, group: int, memo: tuple[Any, Array], payoffs: Array) -> Array:
        return self._step.reduce(memo[0], self._step.grouping.index_in(group, memo[1]), payoffs)

    def _apply_at(self, words: Array, state: State, scalars: Array, orders: Array) -> State:
        round, blocks = orders
        return self._step.apply(state, self._tick(words, round), scalars, blocks)

    def _players_by_block(self, round: int) -> np.ndarray:
        first = round - round % _ASSIGNED_ROUNDS
        if first not in self._assigned:
            self._assigned = {first: np.asarray(self._assign(self._words, np.int32(first)))}
        return self._assigned[first][round - first]

    def _deal(self, rng: np.random.Generator, who: PlayerIndex) -> tuple[Any, tuple[int, int]]:
        tasks, per_task, one_observation = self._step.deal
        group = self._step.grouping.groups[who.group]
        if not (one_observation and group.observation_size):
            return self._simulator.deal(rng, tasks * per_task), (tasks, per_task)
        states = self._simulator.deal(rng, tasks)
        if per_task == 1 or not self._simulator.can_condition:
            return states, (tasks, 1)
        player = group.learners[who.row]
        seen = np.repeat(self._simulator.observe(states, player), per_task, axis=0)
        return self._simulator.deal_given(rng, player, seen), (tasks, per_task)

    def _probe_block(self, state: State, round: int, block: int, who: PlayerIndex) -> np.ndarray:
        states, shape = self._deal(np.random.default_rng([*self._entropy, round // self._stage.phases, block]), who)
        observations = [
            np.array([self._simulator.observe(states, p) for p in group.players], np.float32).reshape(
                len(group.players), *shape, group.observation_size
            )
            for group in self._step.grouping.groups
        ]
        orders = np.array([round, block, who.row], np.int32)
        proposal, memo = self._propose(who.group, self._words, state, orders, observations)
        actions = by_player(self._step.grouping, jax.tree.map(np.asarray, proposal), who)
        payoffs = self._score(round, states, shape, actions) - self._offsets
        if isinstance(proposal, UnilateralPlays):
            payoffs = payoffs[self._step.grouping.groups[who.group].learners[who.row]][None]
        return np.asarray(self._reduce(who.group, memo, payoffs.astype(np.float32)), np.float32)

    def warm_up(self, state: State) -> None:
        self._players_by_block(0)
        self.apply(state, 0, np.zeros((self._stage.blocks, self._stage.width), np.float32))

    def probe(self, state: State, round: int, first: int, count: int) -> np.ndarray:
        indices, assigned = self._step.grouping.indices, self._players_by_block(round)
        blocks = range(first, first + count)
        scalars = np.array([self._probe_block(state, round, block, indices[assigned[block]]) for block in blocks])
        require_finite(round, scalars)
        return scalars

    def apply(self, state: State, round: int, scalars: np.ndarray) -> State:
        return self._apply(self._words, state, self._padded(scalars), np.array([round, len(scalars)], np.int32))

    def advance(self, state: State, round: int, rounds: int) -> State:
        for current in range(round, round + rounds):
            state = self.apply(state, current, self.probe(state, current, 0, self._stage.blocks))
        return state
