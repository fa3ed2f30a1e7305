"""Distributed multiagent pseudogradient ascent (the paper's Algorithm 1) as a `Method`.

A block is what the paper gives one worker: a player, directions in its parameter space, and a scalar for each.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from nashflock_games.playing.precision import x64_enabled
from nashflock_solver.calibration.scales import Frame
from nashflock_solver.methods.network import plays
from nashflock_solver.methods.network.dynamics import Dynamics, Learner, Sidestep
from nashflock_solver.methods.network.estimator import draw_directions, scale_at, slopes
from nashflock_solver.methods.network.normals import stratified_normal
from nashflock_solver.methods.network.optimizers import check_optimizer, named_optimizer
from nashflock_solver.methods.network.policy import NetworkPolicy
from nashflock_solver.methods.network.stage import SECOND_ORDER, STENCILS, NetworkStage
from nashflock_solver.methods.traced.grouping import Seat
from nashflock_solver.methods.traced.step import Deal, Parameters, Tick

# A block's independent random streams.
_DIRECTIONS, _NOISE, _SEAT, _SIGNS = _STREAMS = range(4)


class NetworkMethod:
    def __init__(self, stage: NetworkStage, frame: Frame, optimizer: optax.GradientTransformation | None) -> None:
        self.policy = NetworkPolicy(stage, frame)
        self.lineup = self.policy.lineup
        self.deal = Deal(stage.block_directions, stage.batch, one_observation=False)
        self._stage = stage
        self._stencil = STENCILS[stage.stencil]
        self._joint = stage.assignment == "joint"
        # Payoffs that were computed in 64 bits come less their offsets.
        self._centred = frame.black_box or x64_enabled()
        if optimizer is None:
            named = named_optimizer(stage.optimizer, stage.learning_rate, stage.momentum)
            self._dynamics = Dynamics(stage, named, stage.final_rate)
        else:
            check_optimizer(optimizer, self.policy.sizes[0])
            self._dynamics = Dynamics(stage, optimizer, final_rate=1.0)

        teams, seats = self.lineup.teams, self.lineup.seats
        ends = np.cumsum([len(team.players) for team in teams])
        self._team_seats = [slice(end - len(team.players), end) for team, end in zip(teams, ends, strict=True)]
        self._seat_players = np.array([player for team in teams for player in team.players])
        self._seat_sizes = np.array([self.policy.sizes[seat.team] for seat in seats])

    def init(self, key: Array) -> list[Learner]:
        teams = range(len(self.lineup.teams))
        return [jax.vmap(self._dynamics.init)(self.policy.init(t, jax.random.fold_in(key, t))) for t in teams]

    def assign(self, tick: Tick, block: Array) -> Array:
        seats = len(self.lineup.seats)
        if self._joint:
            return jnp.zeros((), int)
        if self._stage.assignment == "random":
            return jax.random.randint(self._key(tick, block, _SEAT), (), 0, seats)
        # Moving on by one each round gives every player its turn, however few the workers.
        return (tick.iteration + tick.phase + block) % seats

    def directions(self, tick: Tick, block: Array, seat: Array | int) -> Array:
        """The block's directions for one of `lineup.seats`, as (directions, the most parameters of any player)."""
        key = jax.random.fold_in(self._key(tick, block, _DIRECTIONS), seat)
        size = jnp.asarray(self._seat_sizes)[seat] if len(set(self.policy.sizes)) > 1 else self.policy.sizes[0]
        return draw_directions(self._stage.smoothing, key, self.deal.tasks, size, max(self.policy.sizes))

    def noise(self, tick: Tick, block: Array, team: int) -> Array:
        """The networks' noise inputs, as (members, noise_dim, directions, plays), stratified within each direction."""
        shape = len(self.lineup.teams[team].players), self.policy.noise_dim, self.deal.tasks
        return stratified_normal(jax.random.fold_in(self._key(tick, block, _NOISE), team), shape, self.deal.states)

    def propose(
        self, state: list[Learner], tick: Tick, block: Array, seat: Seat, observations: list[Array]
    ) -> tuple[list[Any], Any]:
        sigma = scale_at(self._stage, tick.iteration)
        points = sigma * jnp.array(self._stencil.points)[:, None]
        index = self._team_seats[seat.team].start + seat.row
        sidestep = None
        scouted = [team.scouted for team in state if team.scouted is not None]
        if self._stage.dynamic in SECOND_ORDER:
            sidestep = Sidestep.draw(self._key(tick, block, _SIGNS), scouted, sigma, self.deal.tasks)

        def perturbations(team: int, seat_index: Array | int) -> Array:
            return points * self.directions(tick, block, seat_index)[:, None, : self.policy.sizes[team]]

        actions: list[Any] = []
        for t, team in enumerate(self.lineup.teams):
            weights = self._dynamics.probed_weights(state[t])
            inputs = jnp.moveaxis(observations[t], -1, 1), self.noise(tick, block, t)
            if self._joint or sidestep is not None:
                indices = jnp.arange(self._team_seats[t].start, self._team_seats[t].stop)
                if self._joint:
                    shifts = jax.vmap(perturbations, (None, 0))(t, indices)
                else:
                    shifts = jnp.where((indices == index)[:, None, None, None], perturbations(t, index), 0)
                if sidestep is not None:
                    shifts = sidestep.offsets(team.players, scouted[t])[:, :, :, None] + shifts[:, :, None]
                    shifts = lax.collapse(shifts, 2, 4)
                actions.append(plays.all_varied(self.policy, t, weights[:, None, None] + shifts, *inputs))
            elif t == seat.team:
                candidates = weights[seat.row] + perturbations(t, index)
                actions.append(plays.one_varied(self.policy, seat, candidates, weights, *inputs))
            else:
                actions.append(plays.none_varied(self.policy, t, jnp.arange(len(weights)), weights, *inputs))
        return actions, (sigma, sidestep)

    def reduce(self, memo: Any, seat: Seat, payoffs: Array) -> Array:
        sigma, sidestep = memo
        frame = self.lineup.frame
        if self._stage.normalised and self._stage.stencil == "single-point" and not self._centred:
            payoffs -= jnp.array([player.payoff_offset for player in frame.players])[:, None, None, None]
        by_side = payoffs.reshape(*payoffs.shape[:2], -1, len(self._stencil.points), payoffs.shape[-1])
        found = slopes(self._stencil, sigma, by_side)
        if self._stage.normalised:
            found /= jnp.array(frame.payoff_scales)[:, None, None]
        found = found[..., 0] if sidestep is None else sidestep.adjust(self._stage, found)
        if self._joint:
            return found[self._seat_players].ravel()
        return found[jnp.array(self.lineup.teams[seat.team].players)[seat.row]]

    def apply(self, state: list[Learner], tick: Tick, scalars: Array, blocks: Array) -> list[Learner]:
        seats = len(self.lineup.seats)

        def weigh(block: Array, seat: Array, found: Array) -> Array:
            return jnp.sum(found[:, None] * self.directions(tick, block, seat), axis=0)

        def add_block(block: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
            sums, counts = totals
            if self._joint:
                found = scalars[block].reshape(seats, -1)
                return sums + jax.vmap(weigh, (None, 0, 0))(block, jnp.arange(seats), found), counts + 1
            seat = self.assign(tick, block)
            return sums.at[seat].add(weigh(block, seat, scalars[block])), counts.at[seat].add(1)

        # Block by block, so that the order of the sum is fixed and memory does not grow with the round.
        empty = jnp.zeros((seats, max(self.policy.sizes))), jnp.zeros(seats, int)
        sums, counts = lax.fori_loop(0, blocks if self._stage.per_worker else self._stage.blocks, add_block, empty)
        gradients = sums / (jnp.maximum(counts, 1) * self.deal.tasks)[:, None]
        step = jax.vmap(self._dynamics.step, (0, 0, 0, None, None))
        return [
            step(team, gradients[own, :size], counts[own] > 0, tick.iteration, tick.phase)
            for team, own, size in zip(state, self._team_seats, self.policy.sizes, strict=True)
        ]

    def parameters(self, state: list[Learner]) -> Parameters:
        return [{"weights": team.weights} for team in state]

    def gradient_norms(self, state: list[Learner]) -> Array:
        return jnp.concatenate([team.gradient_norm for team in state])

    def _key(self, tick: Tick, block: Array, stream: int) -> Array:
        """Fresh in each round of an iteration: reusing the scouting directions would bias the second estimate."""
        return jax.random.fold_in(tick.block_key(block), stream + len(_STREAMS) * tick.phase)
