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

from nashflock_solver.methods.traced.action_stage import ActionStage
from nashflock_solver.methods.traced.grouping import Seat
from nashflock_solver.methods.traced.learner import Feedback, Learner, Weights, scheduled
from nashflock_solver.methods.traced.step import Deal, Deviation, Parameters, Tick
from nashflock_solver.methods.traced.window import Window
from nashflock_solver.simulation.keys import many_uniform, stratified

_DIRECTIONS, _RIVALS = 0, 1


class TeamState(NamedTuple):
    weights: Weights
    memory: Any
    gradient_norm: Array


class ActionMethod:
    def __init__(self, stage: ActionStage, learner: Learner) -> None:
        self._stage = stage
        self._learner = learner
        self.lineup = learner.lineup
        self.deal = Deal(stage.tasks, stage.states, one_observation=True)
        self._blocks_per_seat = stage.blocks // len(self.lineup.seats)

    def init(self, key: Array) -> list[TeamState]:
        def first(team: int, row: Array) -> TeamState:
            own = jax.random.fold_in(jax.random.fold_in(key, team), row)
            return TeamState(*self._learner.init(own, Seat(team, row)), jnp.zeros(()))

        return [jax.vmap(partial(first, t))(jnp.arange(len(team.learners))) for t, team in enumerate(self.lineup.teams)]

    def assign(self, tick: Tick, block: Array) -> Array:
        return block // self._blocks_per_seat

    def propose(
        self, state: list[TeamState], tick: Tick, block: Array, seat: Seat, observations: list[Array]
    ) -> tuple[Deviation, Array]:
        window, seen = Window(self.lineup, seat), observations[seat.team][seat.row, :, 0]
        weights = jax.tree.map(lambda leaf: leaf[seat.row], state[seat.team].weights)
        points = window.project(self._learner.points(weights, seat, seen))
        step = self._sigma(tick) * self._directions(tick, block, seat)
        candidates = window.actions(jnp.concatenate([points + step, points - step], 2))[:, :, None]

        rivals: list[Any] = []
        key = jax.random.fold_in(tick.block_key(block), _RIVALS)
        for t, team in enumerate(self.lineup.teams):
            count = len(team.players)
            members = (jnp.arange(1, count) + seat.row) % count if t == seat.team else jnp.arange(count)
            draw = partial(self._draw, state[t].weights, t, observations[t], jax.random.fold_in(key, t))
            # One rival at a time: batched, their matrix products are several times slower.
            drawn = partial(jax.lax.map, draw) if len(members) > 1 else jax.vmap(draw)
            rivals.append(drawn(members)[:, :, None] if len(members) else [])
        return Deviation(rivals, candidates), seen

    def reduce(self, memo: Array, seat: Seat, payoffs: Array) -> Array:
        # On a CPU, this product is several times faster than a mean.
        _, tasks, _, states = payoffs.shape
        means = jnp.full(states, 1 / states) @ jnp.moveaxis(payoffs[0], 2, 0).reshape(states, -1)
        up, down = jnp.split(means.reshape(tasks, -1), 2, axis=1)
        parts = [memo, up - down, up + down] if self._stage.atoms > 1 else [memo, up - down]
        scalars = jnp.concatenate(parts, axis=1).ravel()
        return jnp.pad(scalars, (0, self._stage.width - len(scalars)))

    def apply(self, state: list[TeamState], tick: Tick, scalars: Array, blocks: Array) -> list[TeamState]:
        by_seat = scalars.reshape(len(self.lineup.seats), self._blocks_per_seat, -1)
        stepped = []
        for t, own in enumerate(state):
            first, rows = self.lineup.seats.index(Seat(t, 0)), jnp.arange(len(own.gradient_norm))
            step = partial(self._step, tick, t)
            stepped.append(jax.vmap(step)(own, rows, first + rows, by_seat[first : first + len(rows)]))
        return stepped

    def parameters(self, state: list[TeamState]) -> Parameters:
        return [own.weights for own in state]

    def gradient_norms(self, state: list[TeamState]) -> Array:
        return jnp.concatenate([own.gradient_norm for own in state])

    def _draw(self, weights: Weights, team: int, observations: Array, key: Array, member: Array) -> Array:
        """A rival's actions, (tasks or 1, states or 1, size). Rows that share an observation share its mixture."""
        stage, row = self._stage, 0 if self._stage.shared else member
        seen = observations[member] if observations.shape[3] else observations[0, :1, :1]
        keys = jax.vmap(lambda key: stratified(key, stage.states))(
            jax.random.split(jax.random.fold_in(key, member), stage.tasks)
        )
        rows, own = seen.shape[0] * seen.shape[1], jax.tree.map(lambda leaf: leaf[row], weights)
        drawn = self._learner.draw(own, Seat(team, row), seen.reshape(rows, seen.shape[2]), keys.reshape(rows, -1))
        return drawn.reshape(stage.tasks if stage.atoms > 1 else len(seen), -1, drawn.shape[2])

    def _step(self, tick: Tick, team: int, state: TeamState, row: Array, index: Array, scalars: Array) -> TeamState:
        seat, atoms, inputs = Seat(team, row), self._stage.atoms, self.lineup.teams[team].observation_size
        columns = inputs + (2 * atoms if atoms > 1 else 1)
        tasks = scalars[:, : self._stage.tasks * columns].reshape(-1, columns)
        seen, differences, sums = jnp.split(tasks, [inputs, inputs + atoms], axis=1)
        blocks = index * self._blocks_per_seat + jnp.arange(self._blocks_per_seat)
        directions = jax.vmap(lambda block: self._directions(tick, block, seat), out_axes=1)(blocks)
        scale = 2 * self.lineup.own(seat, "payoff_scale")
        slopes = differences / (scale * self._sigma(tick)) * directions.reshape(-1, *differences.shape)
        feedback = Feedback(tick.iteration, self._progress(tick), seen, slopes, sums / scale)
        weights, memory = self._learner.step(state.weights, state.memory, seat, feedback)
        return TeamState(weights, memory, jnp.linalg.norm(slopes.mean(1)) / atoms**0.5)

    def _directions(self, tick: Tick, block: Array, seat: Seat) -> Array:
        window, key = Window(self.lineup, seat), jax.random.fold_in(tick.block_key(block), _DIRECTIONS)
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
