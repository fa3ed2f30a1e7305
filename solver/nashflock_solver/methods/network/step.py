"""Distributed multiagent pseudogradient ascent (the paper's Algorithm 1) as a `TracedStep`.

A block is what the paper gives one worker: a player, directions in its parameter space, and a scalar for each.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from nashflock_games.playing.precision import x64_enabled
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.network import plays
from nashflock_solver.methods.network.dynamics import Dynamics, JacobianVectorEstimate, NetworkLearner
from nashflock_solver.methods.network.estimator import draw_directions, scale_at, slopes
from nashflock_solver.methods.network.hyperparameters import NetworkHyperparameters
from nashflock_solver.methods.network.normals import stratified_normal
from nashflock_solver.methods.network.optimizers import check_optimizer, named_optimizer
from nashflock_solver.methods.network.policy import NetworkPolicy
from nashflock_solver.methods.network.variants import SECOND_ORDER, STENCILS
from nashflock_solver.methods.traced.step import Parameters, StateRequest, Tick
from nashflock_solver.strategies.grouping import PlayerIndex

# A block's independent random streams.
_DIRECTIONS, _NOISE, _LEARNER, _SIGNS = _STREAMS = range(4)


class NetworkStep:
    def __init__(
        self, stage: NetworkHyperparameters, scales: GameScales, optimizer: optax.GradientTransformation | None
    ) -> None:
        self.policy = NetworkPolicy(stage, scales)
        self.grouping = self.policy.grouping
        self.deal = StateRequest(stage.block_directions, stage.batch, one_observation=False)
        self._stage = stage
        self._stencil = STENCILS[stage.stencil]
        self._joint = stage.assignment == "joint"
        # Payoffs that were computed in 64 bits come less their offsets.
        self._centred = scales.black_box or x64_enabled()
        if optimizer is None:
            named = named_optimizer(stage.optimizer, stage.learning_rate, stage.momentum)
            self._dynamics = Dynamics(stage, named, stage.final_rate)
        else:
            check_optimizer(optimizer, self.policy.sizes[0])
            self._dynamics = Dynamics(stage, optimizer, final_rate=1.0)

        groups, indices = self.grouping.groups, self.grouping.indices
        ends = np.cumsum([len(group.players) for group in groups])
        self._group_indices = [slice(end - len(group.players), end) for group, end in zip(groups, ends, strict=True)]
        self._who_players = np.array([player for group in groups for player in group.players])
        self._who_sizes = np.array([self.policy.sizes[who.group] for who in indices])

    def init(self, key: Array) -> list[NetworkLearner]:
        groups = range(len(self.grouping.groups))
        return [jax.vmap(self._dynamics.init)(self.policy.init(t, jax.random.fold_in(key, t))) for t in groups]

    def assign(self, tick: Tick, block: Array) -> Array:
        indices = len(self.grouping.indices)
        if self._joint:
            return jnp.zeros((), int)
        if self._stage.assignment == "random":
            return jax.random.randint(self._key(tick, block, _LEARNER), (), 0, indices)
        # Moving on by one each round gives every player its turn, however few the workers.
        return (tick.iteration + tick.phase + block) % indices

    def directions(self, tick: Tick, block: Array, who: Array | int) -> Array:
        """The block's directions for one of `grouping.indices`, as (directions, the most parameters of any player)."""
        key = jax.random.fold_in(self._key(tick, block, _DIRECTIONS), who)
        size = jnp.asarray(self._who_sizes)[who] if len(set(self.policy.sizes)) > 1 else self.policy.sizes[0]
        return draw_directions(self._stage.smoothing, key, self.deal.tasks, size, max(self.policy.sizes))

    def noise(self, tick: Tick, block: Array, group: int) -> Array:
        """The networks' noise inputs, as (members, noise_dim, directions, plays), stratified within each direction."""
        shape = len(self.grouping.groups[group].players), self.policy.noise_dim, self.deal.tasks
        return stratified_normal(jax.random.fold_in(self._key(tick, block, _NOISE), group), shape, self.deal.states)

    def propose(
        self, state: list[NetworkLearner], tick: Tick, block: Array, who: PlayerIndex, observations: list[Array]
    ) -> tuple[list[Any], Any]:
        memo, perturbations, shifts = self._variation(state, tick, block, who)
        actions: list[Any] = []
        for t in range(len(self.grouping.groups)):
            weights = self._dynamics.probed_weights(state[t])
            inputs = jnp.moveaxis(observations[t], -1, 1), self.noise(tick, block, t)
            if self._joint or memo[1] is not None:
                actions.append(plays.all_varied(self.policy, t, weights[:, None, None] + shifts(t), *inputs))
            elif t == who.group:
                actions.append(plays.one_varied(self.policy, who, weights[who.row] + perturbations(), weights, *inputs))
            else:
                actions.append(plays.none_varied(self.policy, t, jnp.arange(len(weights)), weights, *inputs))
        return actions, memo

    def candidates(
        self, state: list[NetworkLearner], tick: Tick, block: Array, who: PlayerIndex
    ) -> tuple[list[Array], Any]:
        """In place of `propose`, for episodes: each player's weights, (directions, candidates, parameters)."""
        memo, _, shifts = self._variation(state, tick, block, who)
        by_group = [self._dynamics.probed_weights(own)[:, None, None] + shifts(t) for t, own in enumerate(state)]
        return [by_group[group][row] for group, row in map(self.grouping.index_of, range(self.grouping.players))], memo

    def _variation(
        self, state: list[NetworkLearner], tick: Tick, block: Array, who: PlayerIndex
    ) -> tuple[Any, Callable[[], Array], Callable[[int], Array]]:
        """The memo for `reduce`, and what is added to the weights: those of the block's player, and a whole group's."""
        sigma = scale_at(self._stage, tick.iteration)
        points = sigma * jnp.array(self._stencil.points)[:, None]
        index = self._group_indices[who.group].start + who.row
        estimate = None
        scouted = [group.scouted for group in state if group.scouted is not None]
        if self._stage.dynamic in SECOND_ORDER:
            estimate = JacobianVectorEstimate.draw(self._key(tick, block, _SIGNS), scouted, sigma, self.deal.tasks)

        def perturbations(group: int, who_index: Array | int) -> Array:
            return points * self.directions(tick, block, who_index)[:, None, : self.policy.sizes[group]]

        def shifts(t: int) -> Array:
            indices = jnp.arange(self._group_indices[t].start, self._group_indices[t].stop)
            if self._joint:
                found = jax.vmap(perturbations, (None, 0))(t, indices)
            else:
                found = jnp.where((indices == index)[:, None, None, None], perturbations(t, index), 0)
            if estimate is None:
                return found
            offsets = estimate.offsets(self.grouping.groups[t].players, scouted[t])
            return lax.collapse(offsets[:, :, :, None] + found[:, :, None], 2, 4)

        return (sigma, estimate), partial(perturbations, who.group, index), shifts

    def reduce(self, memo: Any, who: PlayerIndex, payoffs: Array) -> Array:
        sigma, estimate = memo
        scales = self.grouping.scales
        if self._stage.normalised and self._stage.stencil == "single-point" and not self._centred:
            payoffs -= jnp.array([player.payoff_offset for player in scales.players])[:, None, None, None]
        by_side = payoffs.reshape(*payoffs.shape[:2], -1, len(self._stencil.points), payoffs.shape[-1])
        found = slopes(self._stencil, sigma, by_side)
        if self._stage.normalised:
            found /= jnp.array(scales.payoff_scales)[:, None, None]
        found = found[..., 0] if estimate is None else estimate.adjust(self._stage, found)
        if self._joint:
            return found[self._who_players].ravel()
        return found[jnp.array(self.grouping.groups[who.group].players)[who.row]]

    def apply(self, state: list[NetworkLearner], tick: Tick, scalars: Array, blocks: Array) -> list[NetworkLearner]:
        indices = len(self.grouping.indices)

        def weigh(block: Array, who: Array, found: Array) -> Array:
            return jnp.sum(found[:, None] * self.directions(tick, block, who), axis=0)

        def add_block(block: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
            sums, counts = totals
            if self._joint:
                found = scalars[block].reshape(indices, -1)
                return sums + jax.vmap(weigh, (None, 0, 0))(block, jnp.arange(indices), found), counts + 1
            who = self.assign(tick, block)
            return sums.at[who].add(weigh(block, who, scalars[block])), counts.at[who].add(1)

        # Block by block, so that the order of the sum is fixed and memory does not grow with the round.
        empty = jnp.zeros((indices, max(self.policy.sizes))), jnp.zeros(indices, int)
        sums, counts = lax.fori_loop(0, blocks if self._stage.per_worker else self._stage.blocks, add_block, empty)
        gradients = sums / (jnp.maximum(counts, 1) * self.deal.tasks)[:, None]
        step = jax.vmap(self._dynamics.step, (0, 0, 0, None, None))
        return [
            step(group, gradients[rows, :size], counts[rows] > 0, tick.iteration, tick.phase)
            for group, rows, size in zip(state, self._group_indices, self.policy.sizes, strict=True)
        ]

    def parameters(self, state: list[NetworkLearner]) -> Parameters:
        return [{"weights": group.weights} for group in state]

    def gradient_norms(self, state: list[NetworkLearner]) -> Array:
        return jnp.concatenate([group.gradient_norm for group in state])

    def _key(self, tick: Tick, block: Array, stream: int) -> Array:
        """Fresh in each round of an iteration: reusing the scouting directions would bias the second estimate."""
        return jax.random.fold_in(tick.block_key(block), stream + len(_STREAMS) * tick.phase)
