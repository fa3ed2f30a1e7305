"""The simulator of a JAX game."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from nashflock_games.game import Game
from nashflock_games.limits import require_state
from nashflock_games.playing.corners import HAIRS, at_an_edge, held_inside
from nashflock_games.playing.paging import in_pages
from nashflock_games.playing.precision import precision_of
from nashflock_games.playing.probes import corner_actions
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_games.playing.simulator import Simulator, States
from nashflock_games.playing.traced import TracedPlay

# Plays go through in pages of these sizes alone, so that any number of them costs at most two compilations.
_SMALL_PAGE = 2**10
_LARGE_PAGE = 2**14
_CORNERS = 256


@dataclass(frozen=True)
class _Compiled:
    deal: Callable[..., Any]
    deal_given: Callable[..., Any]
    observe: Callable[..., Any]
    payoffs: Callable[..., Any]
    statistics: Callable[..., Any]


def _as_key(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


@lru_cache(maxsize=16)
def _compile(game: Game) -> _Compiled:
    play = TracedPlay(game)
    with precision_of(game):
        state = jax.eval_shape(lambda words: play.sample_state(_as_key(words)), np.zeros(2, np.uint32))
    require_state(sum(leaf.size for leaf in jax.tree.leaves(state)))

    def deal_given(player: int, words: Array, observations: Array) -> Any:
        return jax.vmap(lambda w, seen: play.sample_state_given(_as_key(w), player, seen))(words, observations)

    def observe(states: Any) -> list[Array]:
        return [play.observe(states, player) for player in range(game.players)]

    return _Compiled(
        deal=reproducible_jit(jax.vmap(lambda words: play.sample_state(_as_key(words)))),
        deal_given=reproducible_jit(deal_given, static_argnums=0),
        observe=reproducible_jit(jax.vmap(observe)),
        payoffs=reproducible_jit(jax.vmap(play.payoffs)),
        statistics=reproducible_jit(jax.vmap(play.statistics)),
    )


def _key_words(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.integers(2**32, size=(max(n, 1), 2), dtype=np.uint32)


def _float32(actions: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [np.asarray(action, np.float32) for action in actions]


@lru_cache(maxsize=16)
def hairs_needed(game: Game) -> tuple[float, ...]:
    """The hairs that it takes to make the payoffs finite at a sample of the corners: for most games, none."""
    rng, play, spaces = np.random.default_rng(0), TracedPlay(game), game.actions
    words, corners = _key_words(rng, _CORNERS), corner_actions(spaces, rng, _CORNERS)
    payoffs = jax.jit(jax.vmap(lambda key, actions: play.payoffs(play.sample_state(_as_key(key)), actions)))
    undefined = at_an_edge(spaces, corners, HAIRS[0])
    for count, hair in enumerate((0.0, *HAIRS[:-1])):
        with precision_of(game):
            undefined &= ~np.isfinite(payoffs(words, _float32(held_inside(spaces, corners, hair)))).all(1)
        if not undefined.any():
            return HAIRS[:count]
    return HAIRS


class JaxSimulator(Simulator):
    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self._play = TracedPlay(game)
        self._compiled = _compile(game)
        self._last_observed: tuple[States, list[np.ndarray]] | None = None

    def state_at(self, states: States, row: int) -> Any:
        return jax.tree.map(lambda leaf: leaf[row], states.values)

    def _observation_sizes(self) -> list[int]:
        def observe(words: Array) -> list[Array]:
            state = self._play.sample_state(_as_key(words))
            return [self._play.observe(state, player) for player in range(self.game.players)]

        with precision_of(self.game):
            return [seen.size for seen in jax.eval_shape(observe, np.zeros(2, np.uint32))]

    def _paged(self, function: Callable[..., Any], n: int, *arguments: Any) -> Any:
        size = _SMALL_PAGE if n <= 4 * _SMALL_PAGE else _LARGE_PAGE
        with precision_of(self.game):
            return in_pages(function, size, n, *arguments)

    def _deal(self, rng: np.random.Generator, n: int) -> States:
        return States(self._paged(self._compiled.deal, n, _key_words(rng, n)), n)

    def _deal_given(self, rng: np.random.Generator, player: int, observations: np.ndarray) -> States:
        n = len(observations)
        deal = partial(self._compiled.deal_given, player)
        return States(self._paged(deal, n, _key_words(rng, n), *_float32([observations])), n)

    def _take(self, values: Any, indices: np.ndarray) -> Any:
        return jax.tree.map(lambda leaf: leaf.take(indices, axis=0), values)

    def _observe(self, states: States, player: int) -> np.ndarray:
        # One compilation serves all players, whom callers ask for in turn.
        last = self._last_observed
        if last is None or last[0] is not states:
            last = self._last_observed = states, self._paged(self._compiled.observe, len(states), states.values)
        return last[1][player].copy()

    def _payoffs(self, states: States, actions: Sequence[np.ndarray]) -> np.ndarray:
        return self._paged(self._compiled.payoffs, len(states), states.values, _float32(actions)).astype(float)

    def _statistics(self, states: States, actions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        values = self._paged(self._compiled.statistics, len(states), states.values, _float32(actions))
        return {name: value.astype(float) for name, value in values.items()}
