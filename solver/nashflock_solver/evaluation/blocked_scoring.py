"""The evaluator's inner loop: many responses against many plays, in tiles small enough to stay in the cache."""

from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nashflock_games.playing.cores import in_parallel, usable_threads
from nashflock_games.playing.paging import page_of
from nashflock_games.playing.precision import precision_of
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_games.spaces import Space
from nashflock_solver.evaluation.plain_play import PlainPlay
from nashflock_solver.evaluation.simulator import DeviationBatch, Scorer

TILE_PLAYS = 256
TILE_RESPONSES = 8
_TILES_PER_CALL = 512
# Fewer tiles are not worth another thread.
_LEAST_SHARED_TILES = 128


class BlockedScorer:
    def __init__(self, play: PlainPlay, spaces: list[Space], page: int) -> None:
        """A deviation batch is handed to the compiled loop in pages of `page` plays."""
        self._play = play
        self._spaces = spaces
        self._page = page
        self._loop = reproducible_jit(self._score_tiles, static_argnums=0)

    def _indices(self, player: int) -> tuple[int, ...]:
        """The players that share a compilation. One alone runs faster, which pays only when there are few."""
        forms = [space.form for space in self._spaces]
        return (player,) if len(forms) <= 2 else tuple(p for p, form in enumerate(forms) if form == forms[player])

    def _gain(self, indices: tuple[int, ...], who: Array, bounds: Array, response: Array, play: Any) -> Array:
        state, actions, baseline, basis = play
        space = self._spaces[indices[0]]
        action = response[: space.size]
        if len(basis):
            action = action + sum(response[space.size + index] * vector for index, vector in enumerate(basis))
            action = space.project_with(bounds, action)
        player = indices[0] if len(indices) == 1 else who
        actions = [
            (action if len(indices) == 1 else jnp.where(other == player, action, kept)) if other in indices else kept
            for other, kept in enumerate(actions)
        ]
        # Subtracting play by play keeps a large offset in the payoffs from swamping the sum.
        return (self._play.payoff(player, state, actions) - baseline).astype(jnp.float32)

    def _score_tiles(
        self, indices: tuple[int, ...], page: Any, bounds: Array, orders: Array, tiles: Array, responses: Array
    ) -> Array:
        """Summed gains of `responses[i]` over the page's tile `tiles[i]`. `orders` holds the player and the count."""
        gains = jax.vmap(jax.vmap(partial(self._gain, indices, orders[0], bounds), (None, 0)), (0, None))

        def score(index: Array, sums: Array) -> Array:
            plays = jax.tree.map(lambda leaf: lax.dynamic_index_in_dim(leaf, tiles[index], keepdims=False), page)
            return lax.dynamic_update_index_in_dim(sums, gains(responses[index], plays).sum(1), index, 0)

        return lax.fori_loop(0, orders[1], score, jnp.zeros(responses.shape[:2], jnp.float32))

    def _pages(self, batch: DeviationBatch) -> list[Any]:
        actions, basis = jax.tree.map(lambda a: a.astype(np.float32, copy=False), (batch.plays.actions, batch.basis))
        # The baseline is as wide as the game's payoffs.
        floats = actions, batch.baseline.astype(jnp.result_type(float), copy=False), basis

        def cut(start: int, leaf: np.ndarray) -> np.ndarray:
            page = page_of(start, self._page, leaf)
            return page.reshape(self._page // TILE_PLAYS, TILE_PLAYS, *leaf.shape[1:])

        starts = range(0, len(batch.baseline), self._page)
        return jax.device_put(
            [jax.tree.map(partial(cut, start), (batch.plays.states.values, *floats)) for start in starts]
        )

    def scorer(self, batch: DeviationBatch) -> Scorer:
        """Its depths and counts of responses must be multiples of a tile's."""
        with precision_of(self._play.game):
            pages = self._pages(batch)
        indices, space = self._indices(batch.player), self._spaces[batch.player]
        bounds = space.projection_bounds.astype(np.float32)

        def score(responses: np.ndarray, depth: int) -> np.ndarray:
            rows, count, size = responses.shape
            grouped = responses.astype(np.float32).reshape(rows, -1, TILE_RESPONSES, size)
            row, tile, group = np.indices((rows, depth // TILE_PLAYS, grouped.shape[1])).reshape(3, -1)
            page, tile = np.divmod(row * (batch.depth // TILE_PLAYS) + tile, self._page // TILE_PLAYS)
            edges = np.searchsorted(page, np.arange(len(pages) + 1))
            step = min(max(-(-len(page) // usable_threads()), _LEAST_SHARED_TILES), _TILES_PER_CALL)

            def call(start: int) -> np.ndarray:
                stop = min(start + step, edges[page[start] + 1])
                jobs = np.minimum(np.arange(start, start + _TILES_PER_CALL), stop - 1)
                orders = np.array([batch.player, stop - start], np.int32)
                work = tile[jobs].astype(np.int32), grouped[row[jobs], group[jobs]]
                with precision_of(self._play.game):
                    return np.asarray(self._loop(indices, pages[page[start]], bounds, orders, *work))[: stop - start]

            sums = np.concatenate(in_parallel(call, (at for ends in pairwise(edges) for at in range(*ends, step))))
            with np.errstate(invalid="ignore"):
                return sums.reshape(rows, -1, count).sum(1, dtype=float) / depth

        return score
