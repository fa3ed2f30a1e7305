"""A JAX game as training and evaluation compile it: dealt from stratified keys of a kind that its samplers can use."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax import Array

from nashflock_games.errors import NashflockError
from nashflock_games.game import Game
from nashflock_games.playing.traced import TracedPlay
from nashflock_solver.simulation.bit_reading import reads_key_data, reads_low_bits
from nashflock_solver.simulation.keys import as_hashed_threefry, as_key, as_scrambled, as_threefry

# Turns a lattice key into the key that a game is handed.
Conversion = Callable[[Array], Array]


def _unchanged(key: Array) -> Array:
    return key


def _conversion(use: Callable[[Array], Any]) -> Conversion:
    """The cheapest and most even keys with which all that `use` draws is dealt right."""
    lattice = jax.eval_shape(as_key, np.zeros(3, np.uint32))
    try:
        jaxpr = jax.make_jaxpr(use)(lattice).jaxpr
    except NashflockError:
        # `jax.random.poisson` takes standard keys only. Any other fault is raised again here.
        standard = jax.eval_shape(as_threefry, lattice)
        jaxpr = jax.make_jaxpr(use)(standard).jaxpr
        return as_hashed_threefry if reads_key_data(jaxpr, standard.dtype) else as_threefry
    if reads_key_data(jaxpr, lattice.dtype):
        return as_hashed_threefry
    return as_scrambled if reads_low_bits(jaxpr, lattice.dtype) else _unchanged


@lru_cache(maxsize=32)
def _conversions(game: Game, statistics: bool, x64: bool) -> tuple[Conversion, Conversion]:
    """For `sample_state` and for `sample_state_given`. A key kept in the state is drawn from in other functions."""
    play = TracedPlay(game, as_written=True)
    if game.sample_state is None:
        return _unchanged, _unchanged

    def observe(state: Any) -> list[Array]:
        return [play.observe(state, player) for player in range(game.players)]

    def uses(state: Any) -> Any:
        actions = [jax.numpy.zeros(space.size, np.float32) for space in game.actions]
        return observe(state), play.payoffs(state, actions), statistics and play.statistics(state, actions)

    plain = _conversion(lambda key: uses(play.sample_state(key)))
    if game.sample_state_given is None:
        return plain, plain
    views = jax.eval_shape(lambda: observe(play.sample_state(jax.random.key(0, impl="threefry2x32"))))

    def given(key: Array) -> Any:
        blanks = {player: jax.numpy.zeros(seen.size, np.float32) for player, seen in enumerate(views) if seen.size}
        states = [play.sample_state_given(key, player, seen) for player, seen in blanks.items()]
        # Following one state is enough to see how the game uses them. The others count as read in full.
        return [uses(state) for state in states[:1]], states[1:]

    return plain, _conversion(given)


class StratifiedPlay(TracedPlay):
    """Its samplers take lattice keys. `statistics` says whether the game's statistics will be computed."""

    def __init__(self, game: Game, hairs: tuple[float, ...], *, statistics: bool = False) -> None:
        super().__init__(game, hairs)
        self._for_state, self._for_state_given = _conversions(game, statistics, jax.enable_x64.value)

    def sample_state(self, key: Array) -> Any:
        return super().sample_state(self._for_state(key))

    def sample_state_given(self, key: Array, player: int, observation: Array) -> Any:
        if observation.size == 0:
            return self.sample_state(key)
        return super().sample_state_given(self._for_state_given(key), player, observation)
