"""A JAX game's rounds, compiled whole."""

from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nashflock_games.dealer import Dealer
from nashflock_games.traced import TracedPlay
from nashflock_solver.engine import Engine, diverged, reproducible_jit
from nashflock_solver.method import Method, State
from nashflock_solver.recipe import Recipe
from nashflock_solver.table import TracedTable, by_player


class CompiledEngine(Engine):
    """One executable probes, applies, or loops over both, so a cluster and one process cannot differ in a bit."""

    def __init__(self, recipe: Recipe, index: int, method: Method, dealer: Dealer, play: TracedPlay) -> None:
        super().__init__(recipe, index, method, dealer)
        self._table = TracedTable(play, method)
        self._empty = jax.device_put(np.zeros((self._rows, self._stage.width), np.float32))
        self._run = reproducible_jit(self._rounds)

    def _rounds(self, words: Array, state: State, scalars: Array, orders: Array) -> tuple[State, Array, Array]:
        start, stop, first, last, blocks, applies = orders

        def one_round(carry: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
            state, scalars, round, _ = carry
            tick = self._tick(words, round)

            def probe(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
                own = self._table.probe(state, tick, block)
                return carry[0].at[block].set(own), carry[1] & jnp.isfinite(own).all()

            scalars, finite = lax.fori_loop(first, last, probe, (scalars, jnp.array(True)))
            state = lax.fori_loop(0, applies * finite, lambda _, s: self.method.apply(s, tick, scalars, blocks), state)
            return state, scalars, round + finite, finite

        carry = (state, scalars, start, jnp.array(True))
        return lax.while_loop(lambda carry: (carry[2] < stop) & carry[3], one_round, carry)[:3]

    def _call(self, state: State, scalars: Any, *orders: int) -> tuple[State, Array, Array]:
        return self._run(self._words, state, scalars, np.array(orders, np.int32))

    def _blame(self, state: State, round: int, scalars: Any) -> NoReturn:
        """Plays the first failed block again on the host, where the dealer names the play at fault."""
        tick, block = self._tick(self._words, jnp.int32(round)), jnp.argmin(jnp.isfinite(scalars).all(1))
        seat = self.method.lineup.seats[self.method.assign(tick, block)]
        states, proposal, _ = jax.jit(lambda state: self._table.plays(state, tick, block, seat))(state)
        leaves = jax.tree.leaves(states)
        flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), states)
        self._score(flat, leaves[0].shape[:2] if leaves else (1, 1), by_player(self.method.lineup, proposal, seat))
        diverged()

    def warm_up(self, state: State) -> None:
        self._call(state, self._empty, 0, 0, 0, 0, 0, 0)

    def probe(self, state: State, round: int, first: int, count: int) -> np.ndarray:
        _, scalars, _ = self._call(state, self._empty, round, round + 1, first, first + count, 0, 0)
        own = np.asarray(scalars)[first : first + count]
        if not np.isfinite(own).all():
            self._blame(state, round, scalars)
        return own

    def apply(self, state: State, round: int, scalars: np.ndarray) -> State:
        return self._call(state, self._padded(scalars), round, round + 1, 0, 0, len(scalars), 1)[0]

    def advance(self, state: State, round: int, rounds: int) -> State:
        blocks = self._stage.blocks
        state, scalars, reached = self._call(state, self._empty, round, round + rounds, 0, blocks, blocks, 1)
        if int(reached) < round + rounds:
            self._blame(state, int(reached), scalars)
        return state
