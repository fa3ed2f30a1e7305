"""An even mixture of snapshots of a policy that JAX samples: a pure strategy, atoms, or a network."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_games.playing.cores import in_parallel
from nashflock_games.playing.paging import page_of
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.simulation.keys import as_key, seed_words
from nashflock_solver.simulation.single_precision import in_32_bits
from nashflock_solver.strategies.grouping import PlayerGrouping, PlayerIndex
from nashflock_solver.strategies.profile import Arrays, StrategyProfile

# A tile is several draws at one observation, whose mixture is then computed once. Samples are drawn in batches of
# (tiles, draws), in few shapes so that a policy is compiled little whatever is asked of it.
_ONE_OBSERVATION, _RUNS_OF_OBSERVATIONS, _FEW_DRAWS, _MANY_DRAWS = (1, 1024), (128, 16), (512, 1), (8192, 1)
# A call draws several pages, since threads gain nothing on calls that are over as soon as Python has made them.
_DRAWS_PER_CALL = 2**13


class TracedPolicy(Protocol):
    """Turns a learner's parameters into actions, as a pure function that JAX can trace."""

    grouping: PlayerGrouping

    def sample(self, parameters: dict[str, Array], who: PlayerIndex, observations: Array, key: Array, n: int) -> Array:
        """Draws (n, action size) for observations (n, k), or for one observation (1, k).

        `parameters` are one learner's, without the first axis. `who.row` may be traced.
        """


@dataclass(frozen=True)
class _PolicySource:
    """Equal for all strategies of one stage, which therefore share their compiled code."""

    identity: tuple[str, str]
    build: Callable[[], TracedPolicy] = field(compare=False)


@lru_cache(maxsize=64)
def _compiled_sampler(source: _PolicySource, group: int, draws: int, size: int) -> Any:
    policy = source.build()

    def sample(parameters: dict[str, Array], observations: Array, words: Array, row: Array, number: Array) -> Array:
        key = jax.random.fold_in(as_key(words), number)
        return policy.sample(parameters, PlayerIndex(group, row), observations, key, len(observations) * draws)

    @in_32_bits
    @reproducible_jit
    def sample_pages(parameters: dict[str, Array], observations: Array, words: Array, orders: Array) -> Array:
        """Each page has its own parameters. Only the first `count` are drawn."""
        row, first, count = orders

        def page(index: Array, actions: Array) -> Array:
            own, seen = jax.tree.map(lambda pages: pages[index], (parameters, observations))
            return actions.at[index].set(sample(own, seen, words, row, first + index))

        pages, tiles, _ = observations.shape
        return jax.lax.fori_loop(0, count, page, jnp.zeros((pages, tiles * draws, size), jnp.float32))

    return sample_pages


def _tiled(runs: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Cuts runs of equal numbers into tiles. Gives a position that stands for each tile, and each position's slot."""
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    lengths = np.diff(starts, append=len(runs))
    tiles = -(-lengths // draws)
    return starts.repeat(tiles), ((tiles.cumsum() - tiles) * draws - starts).repeat(lengths) + np.arange(len(runs))


class _Page(NamedTuple):
    snapshot: int
    # The observation of each tile.
    seen: np.ndarray
    # The rows that it draws for, and which of its draws each gets.
    rows: np.ndarray
    slots: np.ndarray | slice


def _pages(
    snapshot: int, rows: np.ndarray, observations: np.ndarray, runs: np.ndarray | None, tiles: int, draws: int
) -> Iterator[_Page]:
    """Without `runs`, any rows may share a tile."""
    size = tiles * draws
    if runs is None:
        for start in range(0, len(rows), size):
            own = rows[start : start + size]
            yield _Page(snapshot, page_of(0, tiles, observations[own[::draws]]), own, slice(len(own)))
        return
    leaders, slots = _tiled(runs[rows], draws)
    seen = observations[rows[leaders]]
    for number in range(-(-len(seen) // tiles)):
        part = slice(*np.searchsorted(slots, [number * size, (number + 1) * size]))
        yield _Page(snapshot, page_of(number * tiles, tiles, seen), rows[part], slots[part] - number * size)


class SnapshotMixture(StrategyProfile):
    """Draws an action for each observation, each from a snapshot chosen at random."""

    def __init__(
        self,
        grouping: PlayerGrouping,
        identity: str,
        arrays: Arrays,
        policy: Callable[[GameScales], TracedPolicy],
        draws_in_runs: bool,
    ) -> None:
        """`arrays` are named GROUP/NAME, with axes (snapshot, learner, ...). Equal policies have one `identity`."""
        self._grouping, scales = grouping, grouping.scales
        self._spaces = scales.spaces
        self._source = _PolicySource((scales.model_dump_json(), identity), partial(policy, scales))
        self._draws_in_runs = draws_in_runs
        self._snapshots: list[Arrays] = [{} for _ in self._grouping.groups]
        for path, array in arrays.items():
            group, name = path.split("/", 1)
            self._snapshots[int(group)][name] = array

    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        group, row = self._grouping.index_of(player)
        snapshots, space = self._snapshots[group], self._spaces[player]
        groups = self._rows_by_snapshot(len(observations), rng)
        changes = (observations[1:] != observations[:-1]).any(1)
        tiles, draws = self._batch_shape(len(observations) / len(groups), int(np.count_nonzero(changes)) + 1)
        runs = np.cumsum(np.append(0, changes)) if draws > 1 and changes.any() else None
        sample, words = _compiled_sampler(self._source, group, draws, space.size), seed_words(int(rng.integers(2**63)))
        pages = [page for own in enumerate(groups) for page in _pages(*own, observations, runs, tiles, draws)]
        actions, bounds = np.empty((len(observations), space.size)), space.inner_bounds(0)
        step = max(_DRAWS_PER_CALL // (tiles * draws), 1)

        def draw(first: int) -> None:
            own = pages[first : first + step]
            padded = own + own[-1:] * (step - len(own))
            parameters = {name: array[[page.snapshot for page in padded], row] for name, array in snapshots.items()}
            seen, orders = np.stack([page.seen for page in padded]), np.array([row, first, len(own)], np.int32)
            drawn = np.asarray(sample(parameters, seen, words, orders))
            used = np.concatenate([drawn[index, page.slots] for index, page in enumerate(own)], dtype=float)
            # Rounding to float32 may have left an action just outside its space.
            actions[np.concatenate([page.rows for page in own])] = space.held_between(used, bounds)

        if pages:
            # The first call compiles, which threads would each do.
            draw(0)
            in_parallel(draw, range(step, len(pages), step))
        return actions

    def _batch_shape(self, rows_per_snapshot: float, runs: int) -> tuple[int, int]:
        if runs == 1:
            return _ONE_OBSERVATION
        if self._draws_in_runs and rows_per_snapshot >= 8 * runs:
            return _RUNS_OF_OBSERVATIONS
        return _MANY_DRAWS if rows_per_snapshot >= 2 * _MANY_DRAWS[0] else _FEW_DRAWS

    def _rows_by_snapshot(self, n: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Draws a snapshot for each of `n` rows, and groups the rows by it."""
        snapshots = len(next(iter(self._snapshots[0].values())))
        if snapshots == 1:
            return [np.arange(n)]
        chosen = rng.integers(snapshots, size=n, dtype=np.uint16)
        return np.split(np.argsort(chosen, kind="stable"), np.cumsum(np.bincount(chosen, minlength=snapshots))[:-1])
