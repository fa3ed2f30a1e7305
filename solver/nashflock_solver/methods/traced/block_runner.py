"""Plays a block of a JAX game inside compiled code."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.traced.step import State, Tick, TracedStep, UnilateralPlays
from nashflock_solver.simulation.keys import stratified
from nashflock_solver.simulation.single_precision import in_32_bits
from nashflock_solver.simulation.stratified_play import StratifiedPlay
from nashflock_solver.strategies.grouping import FEW_LEARNERS, PlayerGrouping, PlayerIndex

_DEALING_STREAM = 0x7FFFFFFF


def by_player(grouping: PlayerGrouping, proposal: list[Any] | UnilateralPlays, who: PlayerIndex) -> list[Any]:
    """Turns `propose`'s actions by group into one array for each player."""
    actions: list[Any]
    if isinstance(proposal, UnilateralPlays):
        others, members = proposal.rivals[who.group], range(len(grouping.groups[who.group].players))
        if isinstance(who.row, int):
            placed = [[proposal.candidates, *others][member - who.row] for member in members]
        else:
            in_order = others[jnp.maximum((jnp.array(members) - who.row) % len(members) - 1, 0)]
            placed = [jnp.where(who.row == member, proposal.candidates, in_order[member]) for member in members]
        actions = [placed if group == who.group else rivals for group, rivals in enumerate(proposal.rivals)]
    else:
        actions = proposal
    groups = zip(grouping.groups, actions, strict=True)
    found = {player: stack[member] for group, stack in groups for member, player in enumerate(group.players)}
    return [found[player] for player in range(len(found))]


def payoff_offsets(scales: GameScales) -> np.ndarray:
    """Taken from 64-bit payoffs (players, tasks, candidates, states), so that float32 keeps their differences."""
    return np.array([player.payoff_offset for player in scales.players]).reshape(-1, 1, 1, 1)


def _over_first_axis(function: Callable[..., Any]) -> Callable[..., Any]:
    """vmap in which an axis of length 1 is shared, so that what it feeds is computed once."""

    def mapped(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        axes = [0 if len(leaf) > 1 else None for leaf in leaves]
        squeezed = [leaf if len(leaf) > 1 else leaf[0] for leaf in leaves]
        size = max(len(leaf) for leaf in leaves)
        return jax.vmap(lambda row: function(*jax.tree.unflatten(tree, row)), (axes,), axis_size=size)(squeezed)

    return mapped


class BlockRunner:
    def __init__(self, play: StratifiedPlay, step: TracedStep) -> None:
        self._play = play
        self._step = step
        self._grouping = step.grouping

    def probe(self, state: State, tick: Tick, block: Array) -> Array:
        indices = self._grouping.indices
        index = in_32_bits(self._step.assign)(tick, block)
        row = jnp.array([who.row for who in indices], jnp.int32)[index]

        def probe_group(group: int) -> Array:
            learners = self._grouping.groups[group].learners
            who = self._grouping.index_in(group, row)
            states, proposal, memo = self.plays(state, tick, block, who)

            def scalars(who: PlayerIndex) -> Array:
                payoffs = self._score(states, by_player(self._grouping, proposal, who))
                if payoffs.dtype == np.float64:
                    payoffs = (payoffs - payoff_offsets(self._grouping.scales)).astype(jnp.float32)
                if isinstance(proposal, UnilateralPlays):
                    payoffs = payoffs[(learners if isinstance(who.row, int) else jnp.array(learners))[who.row]][None]
                return in_32_bits(self._step.reduce)(memo, who, payoffs).astype(jnp.float32)

            if not isinstance(proposal, UnilateralPlays) or len(learners) > FEW_LEARNERS:
                return scalars(who)
            # With the player known when compiling, the other payoffs drop out and rivals' terms are computed once.
            return lax.switch(who.row, [partial(scalars, known) for known in indices if known.group == group])

        branches = [partial(probe_group, group) for group in range(len(self._grouping.groups))]
        return lax.switch(jnp.array([who.group for who in indices])[index], branches)

    def plays(self, state: State, tick: Tick, block: Array, who: PlayerIndex) -> tuple[Any, Any, Any]:
        """The block's states (tasks, states or 1, ...), and what the method proposes."""
        states, public = self._deal(jax.random.fold_in(tick.block_key(block), _DEALING_STREAM), who)
        seen = jax.tree.map(lambda leaf: leaf[:, :1], states) if public else states
        observations = [jnp.stack([self._observe(seen, p) for p in group.players]) for group in self._grouping.groups]
        # Left to itself, XLA fuses the dealing into every use of it, and repeats it for each hidden unit.
        observations = [lax.optimization_barrier(stack) if stack.size > 64 else stack for stack in observations]
        return states[0], *in_32_bits(self._step.propose)(state, tick, block, who, observations)

    def _deal(self, key: Array, who: PlayerIndex) -> tuple[Any, bool]:
        """States, each paired with a filler so that a game without any still has the right axes."""
        tasks, per_task, one_observation = self._step.deal
        group, scales = self._grouping.groups[who.group], self._grouping.scales
        first, second = jax.random.split(key)
        sample = self._play.sample_state
        keys = jax.vmap(lambda key: stratified(key, per_task))(jax.random.split(second, tasks))
        if per_task > 1 and not (one_observation and group.observation_size):
            return (jax.vmap(jax.vmap(sample))(keys), jnp.zeros(keys.shape)), False
        states = (jax.vmap(jax.vmap(sample))(stratified(first, tasks)[:, None]), jnp.zeros((tasks, 1)))
        if per_task == 1 or not scales.can_condition:
            return states, False

        def given(player: int) -> Any:
            sample_given = jax.vmap(lambda key, seen: self._play.sample_state_given(key, player, seen))
            seen = jnp.broadcast_to(self._observe(states, player), (tasks, per_task, group.observation_size))
            return jax.vmap(sample_given)(keys, seen)

        conditional = lax.switch(who.row, [partial(given, player) for player in group.learners])
        return (conditional, jnp.zeros(keys.shape)), scales.public_observations

    def _observe(self, states: Any, player: int) -> Array:
        return jax.vmap(jax.vmap(lambda state: self._play.observe(state[0], player)))(states)

    def _score(self, states: Any, actions: list[Array]) -> Array:
        """Payoffs (players, tasks, candidates, states), computed with the longest axis innermost, to vectorise."""
        plays = (jax.tree.map(lambda leaf: leaf[:, None], states), actions)
        shape = np.broadcast_shapes(*(leaf.shape[:3] for leaf in jax.tree.leaves(plays)))
        longest = int(np.argmax(shape))
        order = [*(axis for axis in (2, 0, 1) if axis != longest), longest]
        score = _over_first_axis(_over_first_axis(_over_first_axis(self._play.payoffs)))
        payoffs = score(*jax.tree.map(lambda leaf: jnp.moveaxis(leaf, order, (0, 1, 2)), plays))
        return jnp.moveaxis(payoffs, (3, 0, 1, 2), (0, *(axis + 1 for axis in order)))
