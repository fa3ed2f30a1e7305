"""A JAX game's rounds, compiled whole."""

import time
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nashflock_games.playing.cores import in_parallel
from nashflock_games.playing.corners import HAIRS
from nashflock_games.playing.precision import precision_of
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_solver.core.method import Setup, Stage
from nashflock_solver.methods.traced.block_runner import BlockRunner, by_player
from nashflock_solver.methods.traced.engine import Engine, diverged
from nashflock_solver.methods.traced.sharing import Sharing
from nashflock_solver.methods.traced.step import State, TracedStep
from nashflock_solver.simulation.single_precision import in_32_bits
from nashflock_solver.simulation.stratified_play import StratifiedPlay


class CompiledEngine(Engine):
    """One executable probes, applies, or loops over both, so a cluster and one process cannot differ in a bit."""

    def __init__(self, stage: Stage, setup: Setup, step: TracedStep, most_blocks: int, play: StratifiedPlay) -> None:
        super().__init__(stage, setup, step, most_blocks)
        self._runner = BlockRunner(play, step)
        self._empty = jax.device_put(np.zeros((self._rows, self._stage.width), np.float32))
        self._run = reproducible_jit(partial(self._rounds, self._runner))
        # For a game that is undefined on a part of the spaces' edge which the corners did not show. Compiled on demand.
        self._run_guarded = reproducible_jit(partial(self._rounds, BlockRunner(StratifiedPlay(play.game, HAIRS), step)))
        self._has_failed = False
        self._sharing = Sharing()

    def _rounds(
        self, runner: BlockRunner, words: Array, state: State, scalars: Array, orders: Array
    ) -> tuple[State, Array, Array]:
        start, stop, first, last, blocks, applies = orders

        def one_round(carry: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
            state, scalars, round, _ = carry
            tick = self._tick(words, round)

            def probe(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
                probed = runner.probe(state, tick, block)
                return carry[0].at[block].set(probed), carry[1] & jnp.isfinite(probed).all()

            scalars, finite = lax.fori_loop(first, last, probe, (scalars, jnp.array(True)))
            apply = in_32_bits(self._step.apply)
            state = lax.fori_loop(0, applies * finite, lambda _, before: apply(before, tick, scalars, blocks), state)
            return state, scalars, round + finite, finite

        carry = (state, scalars, start, jnp.array(True))
        return lax.while_loop(lambda carry: (carry[2] < stop) & carry[3], one_round, carry)[:3]

    def _call(self, state: State, scalars: Any, *orders: int, guarded: bool = False) -> tuple[State, Array, Array]:
        run = self._run_guarded if guarded else self._run
        with precision_of(self._simulator.game):
            return run(self._words, state, scalars, np.array(orders, np.int32))

    def _blame(self, state: State, round: int, block: int) -> None:
        """Plays a failed block again on the host, where the simulator names the play at fault, if there is one."""
        tick, index = self._tick(self._words, jnp.int32(round)), jnp.int32(block)
        who = self._step.grouping.indices[in_32_bits(self._step.assign)(tick, index)]
        with precision_of(self._simulator.game):
            states, proposal, _ = jax.jit(lambda state: self._runner.plays(state, tick, index, who))(state)
            leaves = jax.tree.leaves(states)
            flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), states)
            shape = leaves[0].shape[:2] if leaves else (1, 1)
            self._score(round, flat, shape, by_player(self._step.grouping, proposal, who))

    def _probe_guarded(self, state: State, round: int, block: int) -> np.ndarray:
        """Only a block that fails goes this way, so its bits do not depend on what a worker has played before."""
        if not self._has_failed:
            # Most failures are the game's own, and are told without waiting for another compilation.
            self._blame(state, round, block)
            self._has_failed = True
        _, scalars, _ = self._call(state, self._empty, round, round + 1, block, block + 1, 0, 0, guarded=True)
        probed = np.asarray(scalars)[block]
        if not np.isfinite(probed).all():
            self._blame(state, round, block)
            diverged(round)
        return probed

    def warm_up(self, state: State) -> None:
        self._call(state, self._empty, 0, 0, 0, 0, 0, 0)

    def probe(self, state: State, round: int, first: int, count: int) -> np.ndarray:
        def some(blocks: tuple[int, int]) -> np.ndarray:
            return np.asarray(self._call(state, self._empty, round, round + 1, *blocks, 0, 0)[1])[slice(*blocks)]

        threads, began = self._sharing.threads(round, count), time.perf_counter()
        probed = np.concatenate(in_parallel(some, pairwise(first + count * i // threads for i in range(threads + 1))))
        if count:
            self._sharing.timed(threads, (time.perf_counter() - began) / count)
        for row in np.flatnonzero(~np.isfinite(probed).all(1)).tolist():
            probed[row] = self._probe_guarded(state, round, first + row)
        return probed

    def apply(self, state: State, round: int, scalars: np.ndarray) -> State:
        return self._call(state, self._padded(scalars), round, round + 1, 0, 0, len(scalars), 1)[0]

    def advance(self, state: State, round: int, rounds: int) -> State:
        blocks, stop = self._stage.blocks, round + rounds
        while round < stop and self._sharing.round_by_round(round, blocks):
            state = jax.block_until_ready(self.apply(state, round, self.probe(state, round, 0, blocks)))
            round += 1
        while round < stop:
            state, _, reached = self._call(state, self._empty, round, stop, 0, blocks, blocks, 1)
            if (failed := int(reached)) < stop:
                state = self.apply(state, failed, self.probe(state, failed, 0, blocks))
            round = failed + 1
        return state
