"""One play of a JAX game, dealt from lattice keys, with states that NumPy can hold."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nashflock_games.game import Game
from nashflock_games.playing.jitted import hairs_needed
from nashflock_games.playing.paging import is_key
from nashflock_solver.simulation.cost import count_operations
from nashflock_solver.simulation.keys import as_key
from nashflock_solver.simulation.stratified_play import StratifiedPlay

# What a loop of unknown length is assumed to repeat.
_LOOP_TRIPS = 32


class PlainPlay:
    """A state may hold a key, for randomness within the play. Here it is stored as a standard key's two words."""

    def __init__(self, game: Game) -> None:
        self._play = StratifiedPlay(game, hairs_needed(game), statistics=True)
        self.game = game
        words = np.zeros(3, np.uint32)
        state = jax.eval_shape(lambda words: self._play.sample_state(as_key(words)), words)
        self._keys = jax.tree.map(is_key, state)
        self.state_numbers = sum(leaf.size for leaf in jax.tree.leaves(state))
        actions = [np.zeros(space.size, np.float32) for space in game.actions]
        payoff = jax.make_jaxpr(partial(self.payoff, 0))(jax.eval_shape(self._stored, state), actions)
        # The numbers that a payoff computes. Unlike a timing, this is the same on every machine.
        self.work = count_operations(payoff.jaxpr, _LOOP_TRIPS, charge_empty_calls=True)

    @staticmethod
    def _stored(state: Any) -> Any:
        def words(key: Array) -> Array:
            data = jax.random.key_data(key)
            return data if data.shape[-1] == 2 else data[..., :2].at[..., 1].set(data[..., 1] ^ data[..., 2])

        return jax.tree.map(lambda leaf: words(leaf) if is_key(leaf) else leaf, state)

    def restored(self, state: Any) -> Any:
        """A stored state, or many, as the game's own functions take them."""

        def restore(leaf: Any, was_key: bool) -> Any:
            return jax.random.wrap_key_data(leaf, impl="threefry2x32") if was_key else leaf

        return jax.tree.map(restore, state, self._keys)

    def deal(self, words: Array) -> Any:
        return self._stored(self._play.sample_state(as_key(words)))

    def deal_given(self, player: int, words: Array, observation: Array) -> Any:
        return self._stored(self._play.sample_state_given(as_key(words), player, observation))

    def observe(self, state: Any) -> list[Array]:
        return [self._play.observe(self.restored(state), player) for player in range(self._play.game.players)]

    def payoff(self, player: Array | int, state: Any, actions: Sequence[Array]) -> Array:
        payoffs = self._play.payoffs(self.restored(state), actions)
        if isinstance(player, int):
            return payoffs[player]
        # A selection lets XLA compute what the payoffs share once. Indexing would repeat it for every player.
        return lax.select_n(player, *jnp.unstack(payoffs))
