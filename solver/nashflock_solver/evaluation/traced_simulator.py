"""A JAX game's evaluation simulator: a few functions, each compiled for one shape whatever the budget or player."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from nashflock_games.game import Game
from nashflock_games.playing.paging import in_pages
from nashflock_games.playing.precision import precision_of
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_games.playing.simulator import Simulator, States
from nashflock_solver.evaluation.blocked_scoring import TILE_PLAYS, TILE_RESPONSES, BlockedScorer
from nashflock_solver.evaluation.plain_play import PlainPlay
from nashflock_solver.evaluation.simulator import Deal, DeviationBatch, EvaluationSimulator, Scorer
from nashflock_solver.simulation.ordering import bit_reversed, power_below

# States, and what each player observes of them.
Dealt = tuple[Any, list[Array]]

# The arithmetic in a play of a small auction or Blotto game.
_SMALL_GAME_WORK = 128


def _lattice_words(rng: np.random.Generator, rows: int, depth: int) -> np.ndarray:
    """Keys for `rows` independent lattices of `depth` points, a power of two. Their prefixes are lattices too."""
    words = np.empty((rows, depth, 3), np.uint32)
    words[..., :2] = rng.integers(2**32, size=(rows, 1, 2), dtype=np.uint32)
    words[..., 2] = bit_reversed(depth) * (2**32 // depth)
    return words.reshape(-1, 3)


class TracedSimulator(EvaluationSimulator):
    deals_evenly = True

    def __init__(self, game: Game, base: Simulator) -> None:
        super().__init__(game, base)
        with precision_of(game):
            self._play = play = PlainPlay(game)
        self.state_numbers = play.state_numbers
        self.cost = max(play.work / _SMALL_GAME_WORK, 1.0)
        self._observers = [player for player, size in enumerate(self.observation_sizes) if size]
        self._page = min(max(power_below(2**19 / self.cost), 64), 2**15, power_below(self.capacity))
        # Without its threaded kernels, XLA also sums over a play's few numbers up to five times faster.
        self._deal = reproducible_jit(self._deal_page)
        self._deal_given = reproducible_jit(self._deal_page_given)
        self._payoff = reproducible_jit(jax.vmap(play.payoff, (None, 0, 0)))
        self._tiles = BlockedScorer(play, self.spaces, max(min(2**17, power_below(self.capacity / 4)), TILE_PLAYS))

    def _deal_page(self, words: Array) -> Dealt:
        states = jax.vmap(self._play.deal)(words)
        return states, jax.vmap(self._play.observe, axis_size=len(words))(states)

    def _deal_page_given(self, observer: Array, words: Array, observations: Array) -> Dealt:
        def given(player: int) -> Any:
            return jax.vmap(partial(self._play.deal_given, player))(
                words, observations[:, : self.observation_sizes[player]]
            )

        states = lax.switch(observer, [partial(given, player) for player in self._observers])
        return states, jax.vmap(self._play.observe)(states)

    def _paged(self, function: Callable[..., Any], n: int, *arguments: Any) -> Any:
        with precision_of(self.game):
            return in_pages(function, self._page, n, *arguments)

    def deal(self, rng: np.random.Generator, rows: int, depth: int) -> Deal:
        if self.game.sample_state is None:
            return super().deal(rng, rows, depth)
        return self._dealt(self._deal, _lattice_words(rng, rows, depth))

    def deal_given(self, rng: np.random.Generator, player: int, observations: np.ndarray, depth: int) -> Deal:
        seen = np.zeros((len(observations), max(self.observation_sizes)), np.float32)
        seen[:, : observations.shape[1]] = observations
        deal = partial(self._deal_given, np.int32(self._observers.index(player)))
        return self._dealt(deal, _lattice_words(rng, len(seen), depth), seen.repeat(depth, axis=0))

    def _dealt(self, deal: Callable[..., Dealt], words: np.ndarray, *given: np.ndarray) -> Deal:
        values, observations = self._paged(deal, len(words), words, *given)
        states = States(values, len(words))
        if not all(np.isfinite(seen).all() for seen in observations):
            # The base simulator repeats what went wrong, and raises the error that describes it.
            self._observed(self.for_base(states))
        return Deal(states, observations)

    def for_base(self, states: States) -> States:
        return States(self._play.restored(states.values), len(states))

    def payoffs_of(self, player: int, states: States, actions: list[np.ndarray]) -> np.ndarray:
        singles = [array.astype(np.float32, copy=False) for array in actions]
        payoffs = self._paged(partial(self._payoff, np.int32(player)), len(states), states.values, singles)
        if not np.isfinite(payoffs).all():
            return super().payoffs_of(player, states, actions)
        self.payoffs_used += len(states)
        return payoffs

    def tile(self, depth: int) -> tuple[int, int]:
        return (TILE_PLAYS, TILE_RESPONSES) if depth >= TILE_PLAYS else super().tile(depth)

    def scorer(self, batch: DeviationBatch) -> Scorer:
        by_play = super().scorer(batch)
        if batch.depth < TILE_PLAYS:
            return by_play
        by_tile = self._tiles.scorer(batch)

        def score(responses: np.ndarray, depth: int) -> np.ndarray:
            gains = by_tile(responses, depth)
            if not np.isfinite(gains).all():
                return by_play(responses, depth)
            self.payoffs_used += gains.size * depth
            return gains

        return score
