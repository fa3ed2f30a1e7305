"""The arena of a JAX game: a few functions, each compiled for one shape whatever the budget or the player."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.extend
import numpy as np
from jax import Array, lax

from nashflock_games.dealer import Dealer, States
from nashflock_games.game import Game
from nashflock_games.traced import TracedPlay
from nashflock_solver.evaluation.arena import Arena, Deal, Scene, Scorer
from nashflock_solver.evaluation.ordering import bit_reversed, power_below
from nashflock_solver.evaluation.tiles import TILE_PLAYS, TILE_RESPONSES, TileScorer, padded
from nashflock_solver.keys import as_key, as_threefry

# States, and what each player observes of them.
Dealt = tuple[Any, list[Array]]

# The arithmetic in a play of a two-bidder auction, as `_work` counts it.
_SMALL_GAME_WORK = 100
# What a loop of unknown length is assumed to repeat.
_LOOP_TRIPS = 32


def _work(jaxpr: Any) -> float:
    """Counts the numbers that a traced function computes. Unlike a timing, it is the same on every machine."""
    total = 0.0
    for equation in jaxpr.eqns:
        inner = sum(_work(part) for part in jax.extend.core.jaxprs_in_params(equation.params))
        trips = equation.params.get("length", _LOOP_TRIPS if equation.primitive.name == "while" else 1)
        sizes = (math.prod(getattr(value.aval, "shape", ())) for value in (*equation.invars, *equation.outvars))
        total += inner * trips if inner else max(sizes, default=0)
    return total


def _with_any_key(sample: Callable[..., Any], key: Array, *arguments: Any) -> Any:
    try:
        return sample(key, *arguments)
    except NotImplementedError:
        return sample(as_threefry(key), *arguments)


def _lattice_words(rng: np.random.Generator, rows: int, depth: int) -> np.ndarray:
    """Keys for `rows` independent lattices of `depth` points, a power of two. Their prefixes are lattices too."""
    words = np.empty((rows, depth, 3), np.uint32)
    words[..., :2] = rng.integers(2**32, size=(rows, 1, 2), dtype=np.uint32)
    words[..., 2] = bit_reversed(depth) * (2**32 // depth)
    return words.reshape(-1, 3)


class TracedArena(Arena):
    deals_evenly = True

    def __init__(self, game: Game, dealer: Dealer) -> None:
        super().__init__(game, dealer)
        self._play = play = TracedPlay(game)
        self._observers = [player for player, size in enumerate(self.observation_sizes) if size]
        state = jax.eval_shape(lambda words: self._deal_one(words)[0], np.zeros(3, np.uint32))
        self._numbers = sum(leaf.size for leaf in jax.tree.leaves(state))
        actions = [np.zeros(space.size, np.float32) for space in self.spaces]
        self.cost = max(_work(jax.make_jaxpr(play.payoffs)(state, actions).jaxpr) / _SMALL_GAME_WORK, 1.0)
        self._page = min(max(power_below(2**18 / self.cost), 64), 2**14, power_below(self.capacity))
        self._deal = jax.jit(jax.vmap(self._deal_one))
        self._deal_given = jax.jit(self._deal_page_given)
        self._payoffs = jax.jit(jax.vmap(play.payoffs))
        self._tiles = TileScorer(play, self.spaces, max(min(2**16, power_below(self.capacity / 4)), TILE_PLAYS))

    def _state_numbers(self) -> int:
        return self._numbers

    def _observed_one(self, state: Any) -> Dealt:
        return state, [self._play.observe(state, player) for player in range(len(self.spaces))]

    def _deal_one(self, words: Array) -> Dealt:
        return self._observed_one(_with_any_key(self._play.sample_state, as_key(words)))

    def _deal_page_given(self, observer: Array, words: Array, observations: Array) -> Dealt:
        def given(player: int, words: Array, seen: Array) -> Any:
            size = self.observation_sizes[player]
            return _with_any_key(self._play.sample_state_given, as_key(words), player, seen[:size])

        branches = [jax.vmap(partial(given, player)) for player in self._observers]
        states = lax.switch(observer, branches, words, observations)
        return jax.vmap(self._observed_one, axis_size=len(words))(states)

    def _paged(self, function: Callable[..., Any], n: int, *arguments: Any) -> Any:
        def page(start: int) -> Any:
            return jax.tree.map(lambda leaf: padded(leaf[start : start + self._page], self._page), arguments)

        results = [function(*page(start)) for start in range(0, n, self._page)]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:n], *results)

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
        finite = all(np.isfinite(seen).all() for seen in observations)
        # The dealer repeats what went wrong, and raises the error that describes it.
        return Deal(states, observations) if finite else self._observed(states)

    def payoffs(self, states: States, actions: list[np.ndarray]) -> np.ndarray:
        self.payoffs_used += len(states)
        payoffs = self._paged(
            self._payoffs, len(states), states.values, [a.astype(np.float32, copy=False) for a in actions]
        )
        if not np.isfinite(payoffs).all():
            bad = np.flatnonzero(~np.isfinite(payoffs).all(1))[:1]
            self.dealer.payoffs(self.dealer.take(states, bad), [array[bad] for array in actions])
        return payoffs

    def tile(self, depth: int) -> tuple[int, int]:
        return (TILE_PLAYS, TILE_RESPONSES) if depth >= TILE_PLAYS else super().tile(depth)

    def scorer(self, scene: Scene) -> Scorer:
        by_play = super().scorer(scene)
        if scene.depth < TILE_PLAYS:
            return by_play
        by_tile = self._tiles.scorer(scene)

        def score(responses: np.ndarray, depth: int) -> np.ndarray:
            self.payoffs_used += responses.shape[0] * responses.shape[1] * depth
            gains = by_tile(responses, depth)
            return gains if np.isfinite(gains).all() else by_play(responses, depth)

        return score
