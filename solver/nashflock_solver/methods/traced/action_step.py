"""The action-space estimator. Only the policy is differentiated, never the game.

A task is one observation. Each atom a is played at a + sigma z and at a - sigma z, against the same states and
rivals. The difference gives the atom's slope and the mean its value. The observation travels with those scalars,
so that applying a round needs no call to the game.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from nashflock_solver.methods.traced.action_hyperparameters import ActionHyperparameters
from nashflock_solver.methods.traced.learner import Feedback, Learner, Weights, scheduled
from nashflock_solver.methods.traced.step import Parameters, StateRequest, Tick, UnilateralPlays
from nashflock_solver.methods.traced.window import Window
from nashflock_solver.simulation.keys import many_uniform, stratified
from nashflock_solver.strategies.grouping import PlayerIndex

_DIRECTIONS, _RIVALS = 0, 1


class GroupState(NamedTuple):
    weights: Weights
    memory: Any
    gradient_norm: Array


class ActionStep:
    """The `TracedStep` that estimates slopes in action space, and hands them to a `Learner`."""

    def __init__(self, stage: ActionHyperparameters, learner: Learner) -> None:
        self._stage = stage
        self._learner = learner
        self.grouping = learner.grouping
        self.deal = StateRequest(stage.tasks, stage.states, one_observation=True)
        self._blocks_per_learner = stage.blocks // len(self.grouping.indices)

    def init(self, key: Array) -> list[GroupState]:
        def first(group: int, row: Array) -> GroupState:
            learner_key = jax.random.fold_in(jax.random.fold_in(key, group), row)
            return GroupState(*self._learner.init(learner_key, PlayerIndex(group, row)), jnp.zeros(()))

        return [
            jax.vmap(partial(first, t))(jnp.arange(len(group.learners))) for t, group in enumerate(self.grouping.groups)
        ]

    def assign(self, tick: Tick, block: Array) -> Array:
        return block // self._blocks_per_learner

    def propose(
        self, state: list[GroupState], tick: Tick, block: Array, who: PlayerIndex, observations: list[Array]
    ) -> tuple[UnilateralPlays, Array]:
        window, seen = Window(self.grouping, who), observations[who.group][who.row, :, 0]
        weights = jax.tree.map(lambda leaf: leaf[who.row], state[who.group].weights)
        points = window.project(self._learner.points(weights, who, seen))
        step = self._sigma(tick) * self._directions(tick, block, who)
        candidates = window.actions(jnp.concatenate([points + step, points - step], 2))[:, :, None]

        rivals: list[Any] = []
        key = jax.random.fold_in(tick.block_key(block), _RIVALS)
        for t, group in enumerate(self.grouping.groups):
            count = len(group.players)
            members = (jnp.arange(1, count) + who.row) % count if t == who.group else jnp.arange(count)
            draw = partial(self._draw, state[t].weights, t, observations[t], jax.random.fold_in(key, t))
            # One rival at a time: batched, their matrix products are several times slower.
            drawn = partial(jax.lax.map, draw) if len(members) > 1 else jax.vmap(draw)
            rivals.append(drawn(members)[:, :, None] if len(members) else [])
        return UnilateralPlays(rivals, candidates), seen

    def reduce(self, memo: Array, who: PlayerIndex, payoffs: Array) -> Array:
        # On a CPU, this product is several times faster than a mean.
        _, tasks, _, states = payoffs.shape
        means = jnp.full(states, 1 / states) @ jnp.moveaxis(payoffs[0], 2, 0).reshape(states, -1)
        up, down = jnp.split(means.reshape(tasks, -1), 2, axis=1)
        parts = [memo, up - down, up + down] if self._stage.atoms > 1 else [memo, up - down]
        scalars = jnp.concatenate(parts, axis=1).ravel()
        return jnp.pad(scalars, (0, self._stage.width - len(scalars)))

    def apply(self, state: list[GroupState], tick: Tick, scalars: Array, blocks: Array) -> list[GroupState]:
        by_learner = scalars.reshape(len(self.grouping.indices), self._blocks_per_learner, -1)
        stepped = []
        for index, group in enumerate(state):
            first, rows = self.grouping.indices.index(PlayerIndex(index, 0)), jnp.arange(len(group.gradient_norm))
            step = partial(self._step, tick, index)
            stepped.append(jax.vmap(step)(group, rows, first + rows, by_learner[first : first + len(rows)]))
        return stepped

    def parameters(self, state: list[GroupState]) -> Parameters:
        return [group.weights for group in state]

    def gradient_norms(self, state: list[GroupState]) -> Array:
        return jnp.concatenate([group.gradient_norm for group in state])

    def _draw(self, weights: Weights, group: int, observations: Array, key: Array, member: Array) -> Array:
        """A rival's actions, (tasks or 1, states or 1, size). Rows that share an observation share its mixture."""
        stage, row = self._stage, 0 if self.grouping.groups[group].shared else member
        seen = observations[member] if observations.shape[3] else observations[0, :1, :1]
        keys = jax.vmap(lambda key: stratified(key, stage.states))(
            jax.random.split(jax.random.fold_in(key, member), stage.tasks)
        )
        rows, of_row = seen.shape[0] * seen.shape[1], jax.tree.map(lambda leaf: leaf[row], weights)
        drawn = self._learner.draw(
            of_row, PlayerIndex(group, row), seen.reshape(rows, seen.shape[2]), keys.reshape(rows, -1)
        )
        return drawn.reshape(stage.tasks if stage.atoms > 1 else len(seen), -1, drawn.shape[2])

    def _step(self, tick: Tick, group: int, state: GroupState, row: Array, index: Array, scalars: Array) -> GroupState:
        who, atoms, inputs = PlayerIndex(group, row), self._stage.atoms, self.grouping.groups[group].observation_size
        columns = inputs + (2 * atoms if atoms > 1 else 1)
        tasks = scalars[:, : self._stage.tasks * columns].reshape(-1, columns)
        seen, differences, sums = jnp.split(tasks, [inputs, inputs + atoms], axis=1)
        blocks = index * self._blocks_per_learner + jnp.arange(self._blocks_per_learner)
        directions = jax.vmap(lambda block: self._directions(tick, block, who), out_axes=1)(blocks)
        scale = 2 * self.grouping.scale_of(who, "payoff_scale")
        slopes = differences / (scale * self._sigma(tick)) * directions.reshape(-1, *differences.shape)
        feedback = Feedback(tick.iteration, self._progress(tick), seen, slopes, sums / scale)
        weights, memory = self._learner.step(state.weights, state.memory, who, feedback)
        return GroupState(weights, memory, jnp.linalg.norm(slopes.mean(1)) / atoms**0.5)

    def _directions(self, tick: Tick, block: Array, who: PlayerIndex) -> Array:
        window, key = Window(self.grouping, who), jax.random.fold_in(tick.block_key(block), _DIRECTIONS)
        uniform = many_uniform(key, window.space.size, self._stage.tasks * self._stage.atoms)
        return window.noise(uniform).reshape(-1, self._stage.tasks, self._stage.atoms)

    def _sigma(self, tick: Tick) -> Array:
        stage = self._stage
        sigma = scheduled(stage.sigma, self._progress(tick))
        if not stage.opening_iterations:
            return sigma
        return jnp.maximum(sigma, stage.opening_sigma * (1 - tick.iteration / stage.opening_iterations))

    def _progress(self, tick: Tick) -> Array:
        share = tick.iteration / self._stage.iterations
        return share if self._stage.schedule_power == 1 else share**self._stage.schedule_power
