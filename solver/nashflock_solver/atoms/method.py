"""Trains weighted atoms by perturbing actions. Only the policy is differentiated, never the game.

A task is one observation. Each atom a is played at a + sigma z and a - sigma z against the same states and rivals.
The difference moves the atom; the mean moves its logit toward payoff / temperature.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from nashflock_solver.atoms.policy import AtomsPolicy, Weights
from nashflock_solver.atoms.stage import AtomsStage
from nashflock_solver.frame import Frame
from nashflock_solver.keys import stratified
from nashflock_solver.lineup import Seat
from nashflock_solver.method import Deal, Parameters, Tick

_DIRECTIONS, _RIVALS = 0, 1


class TeamState(NamedTuple):
    weights: Weights
    adam: Any
    gradient_norm: Array
    last: Any


class AtomsMethod:
    def __init__(self, stage: AtomsStage, frame: Frame) -> None:
        self._stage = stage
        self._policy = AtomsPolicy(stage, frame)
        self._adam = optax.scale_by_adam(b1=stage.momentum, b2=0.99, eps=1e-6)
        self.lineup = self._policy.lineup
        self.deal = Deal(stage.tasks, stage.states, one_observation=True)
        self._blocks_per_seat = stage.blocks // len(self.lineup.seats)

    def init(self, key: Array, previous: Parameters | None) -> list[TeamState]:
        def learner(team: int, key: Array) -> TeamState:
            weights = self._policy.init(key, team)
            return TeamState(weights, self._adam.init(weights), jnp.zeros(()), jax.tree.map(jnp.zeros_like, weights) if self._stage.optimism else None)

        return [
            jax.vmap(partial(learner, t))(jax.random.split(jax.random.fold_in(key, t), len(team.learners)))
            for t, team in enumerate(self.lineup.teams)
        ]

    def assign(self, tick: Tick, block: Array, blocks: Array) -> Array:
        return block // self._blocks_per_seat

    def propose(
        self, state: list[TeamState], tick: Tick, block: Array, seat: Seat, observations: list[Array]
    ) -> tuple[list[Any], Array]:
        seen = observations[seat.team][seat.row, :, 0]
        weights = jax.tree.map(lambda leaf: leaf[seat.row], state[seat.team].weights)
        points = self._policy.project(seat, self._policy.mixture(weights, seat, seen)[0])
        step = self._scheduled(self._stage.sigma, tick) * self._directions(tick, block, seat)
        candidates = self._policy.to_actions(seat, jnp.concatenate([points + step, points - step], 2))[:, :, None]

        key = jax.random.fold_in(tick.block_key(block), _RIVALS)
        actions: list[Any] = []
        for t, team in enumerate(self.lineup.teams):
            # Members are taken in turn after the seated one, who needs no draw.
            count, seated = len(team.players), t == seat.team
            members = (jnp.arange(1, count) + seat.row) % count if seated else jnp.arange(count)
            draw = partial(self._draw, state[t].weights, t, observations[t], jax.random.fold_in(key, t))
            drawn = jax.vmap(draw)(members)[:, :, None] if len(members) else None
            if not seated:
                actions.append(drawn)
            elif isinstance(seat.row, int):
                actions.append([candidates, *(() if drawn is None else drawn)])
            else:
                others = drawn[jnp.maximum((jnp.arange(count) - seat.row) % count - 1, 0)]
                actions.append([jnp.where(seat.row == m, candidates, others[m]) for m in range(count)])
        return actions, seen

    def _draw(self, weights: Weights, team: int, observations: Array, key: Array, member: Array) -> Array:
        """A rival's actions, (tasks, states or 1, size)."""
        row = 0 if self._stage.shared else member
        seen = observations[member]
        if seen.shape[2] == 0:
            seen = seen[:1, :1]
        tasks, states = self._stage.tasks, self._stage.states
        keys = jax.vmap(lambda key: stratified(key, states))(jax.random.split(jax.random.fold_in(key, member), tasks))
        rows = seen.shape[0] * seen.shape[1]
        own = jax.tree.map(lambda leaf: leaf[row], weights)
        drawn = self._policy.draw(own, Seat(team, row), seen.reshape(rows, seen.shape[2]), keys.reshape(rows, -1))
        return drawn.reshape(seen.shape[0] if self._stage.atoms == 1 else tasks, -1, drawn.shape[2])

    def reduce(self, memo: Array, seat: Seat, payoffs: Array) -> Array:
        learners = self.lineup.teams[seat.team].learners
        own = payoffs[learners[seat.row]] if isinstance(seat.row, int) else payoffs[jnp.array(learners)[seat.row]]
        atoms = self._stage.atoms
        # Differences are taken before the means, which would round them away beside a large offset.
        centred = (own - own[:, :1]).mean(2) if False else own.mean(2)
        up, down = centred[:, :atoms], centred[:, atoms:]
        parts = [up - down, memo] if atoms == 1 else [up - down, up + down, memo]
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

    def _step(self, tick: Tick, team: int, state: TeamState, row: Array, index: Array, scalars: Array) -> TeamState:
        stage, seat = self._stage, Seat(team, row)
        atoms, inputs = stage.atoms, self.lineup.teams[team].observation_size
        columns = (1 if atoms == 1 else 2 * atoms) + inputs
        rows = scalars[:, : stage.tasks * columns].reshape(-1, columns)
        scale = 2 * jnp.asarray(self.lineup.stacked(team, "payoff_scale"))[row]
        blocks = index * self._blocks_per_seat + jnp.arange(self._blocks_per_seat)
        directions = jax.vmap(lambda block: self._directions(tick, block, seat), out_axes=1)(blocks)

        mixture = partial(self._policy.mixture, seat=seat, observations=rows[:, columns - inputs :])
        (points, logits), pull_back = jax.vjp(mixture, state.weights)
        slopes = rows[:, :atoms] / (scale * self._scheduled(stage.sigma, tick)) * directions.reshape(points.shape)
        # A point outside the space is played at its projection, and held near it so that it can return.
        point_moves = slopes - stage.pull * (points - self._policy.project(seat, points))
        logit_moves = logits
        if atoms > 1:
            moves = rows[:, atoms : 2 * atoms] / scale - self._scheduled(stage.temperature, tick) * logits
            moves -= (jax.nn.softmax(logits) * moves).sum(1, keepdims=True)
            logit_moves = moves
        (gradient,) = pull_back((point_moves / len(rows), logit_moves / len(rows)))

        updates, adam = self._adam.update(gradient, state.adam)
        last = None
        if stage.optimism:
            last = updates
            updates = jax.tree.map(lambda u, l: u + stage.optimism * (u - l), updates, state.last)
        step = self._scheduled(stage.step, tick)
        steps = {"points": step, "logits": self._scheduled(stage.weight_step, tick)}
        weights = {
            name: array + steps.get(name, step * stage.feature_step) * updates[name]
            for name, array in state.weights.items()
        }
        if stage.sparsity:
            shrink = step * stage.sparsity * (jnp.arange(weights["points"].shape[2]) > inputs)
            weights["points"] -= jnp.clip(weights["points"], -shrink, shrink)
        return TeamState(weights, adam, optax.tree.norm(gradient), last)

    def parameters(self, state: list[TeamState]) -> Parameters:
        return [own.weights for own in state]

    def gradient_norms(self, state: list[TeamState]) -> Array:
        return jnp.concatenate([own.gradient_norm for own in state])

    def _directions(self, tick: Tick, block: Array, seat: Seat) -> Array:
        shape = (self.lineup.teams[seat.team].space.size, self._stage.tasks, self._stage.atoms)
        key = jax.random.fold_in(tick.block_key(block), _DIRECTIONS)
        return self._policy.noise(seat, jax.random.uniform(key, shape))

    def _scheduled(self, ends: tuple[float, float], tick: Tick) -> Array:
        progress = jnp.clip((tick.iteration / self._stage.iterations - self._stage.hold) / (1 - self._stage.hold), 0, 1)
        return ends[0] * (ends[1] / ends[0]) ** progress
