"""Samples an even mixture of snapshots of a traced policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from nashflock_games.playing.cores import in_parallel
from nashflock_games.playing.paging import page_of
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, Stage
from nashflock_solver.methods.traced.grouping import PlayerGrouping, PlayerIndex
from nashflock_solver.methods.traced.step import TracedPolicy
from nashflock_solver.simulation.keys import as_key, seed_words
from nashflock_solver.simulation.single_precision import in_32_bits

# A tile is several draws at one observation, whose mixture is then computed once. Samples are drawn in batches of
# (tiles, draws), in few shapes so that a policy is compiled little whatever is asked of it.
_ONE_OBSERVATION, _RUNS_OF_OBSERVATIONS, _FEW_DRAWS, _MANY_DRAWS = (1, 1024), (128, 16), (512, 1), (8192, 1)
# Fewer are not worth other threads.
_LEAST_SHARED_DRAWS = 2**15


@dataclass(frozen=True)
class _PolicySource:
    """Equal for all strategies of one stage, which therefore share their compiled code."""

    identity: tuple[str, str]
    build: Callable[[], TracedPolicy] = field(compare=False)


@lru_cache(maxsize=64)
def _compiled_sampler(source: _PolicySource, group: int, draws: int) -> Any:
    policy = source.build()

    @in_32_bits
    @reproducible_jit
    def sample(parameters: dict[str, Array], observations: Array, words: Array, orders: Array) -> Array:
        row, batch = orders
        of_row, who = {name: array[row] for name, array in parameters.items()}, PlayerIndex(group, row)
        key = jax.random.fold_in(as_key(words), batch)
        return policy.sample(of_row, who, observations, key, len(observations) * draws)

    return sample


def _tiled(runs: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Cuts runs of equal numbers into tiles. Gives a position that stands for each tile, and each position's slot."""
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    lengths = np.diff(starts, append=len(runs))
    tiles = -(-lengths // draws)
    return starts.repeat(tiles), ((tiles.cumsum() - tiles) * draws - starts).repeat(lengths) + np.arange(len(runs))


class SnapshotSampler:
    """Draws an action for each observation, each from a snapshot chosen at random."""

    def __init__(
        self,
        scales: GameScales,
        stage: Stage,
        arrays: Arrays,
        policy: Callable[[GameScales], TracedPolicy],
        draws_in_runs: bool,
    ) -> None:
        """`arrays` are named GROUP/NAME, and have axes (snapshot, learner, ...)."""
        self._spaces = scales.spaces
        self._grouping = PlayerGrouping(scales, stage.shared, stage.by_role)
        self._source = _PolicySource((scales.model_dump_json(), stage.model_dump_json()), partial(policy, scales))
        self._draws_in_runs = draws_in_runs
        self._snapshots: list[Arrays] = [{} for _ in self._grouping.groups]
        for path, array in arrays.items():
            group, name = path.split("/", 1)
            self._snapshots[int(group)][name] = array
        self._on_device: dict[int, list[dict[str, Array]]] = {}

    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        group, row = self._grouping.index_of(player)
        if group not in self._on_device:
            names, stacks = zip(*self._snapshots[group].items(), strict=True)
            self._on_device[group] = jax.device_put(
                [dict(zip(names, arrays, strict=True)) for arrays in zip(*stacks, strict=True)]
            )
        parameters, space = self._on_device[group], self._spaces[player]
        groups = self._rows_by_snapshot(len(observations), rng)
        changes = (observations[1:] != observations[:-1]).any(1)
        tiles, draws = self._batch_shape(len(observations) / len(groups), int(np.count_nonzero(changes)) + 1)
        runs = np.cumsum(np.append(0, changes)) if draws > 1 else None
        sample, words = _compiled_sampler(self._source, group, draws), seed_words(int(rng.integers(2**63)))
        actions, bounds = np.empty((len(observations), space.size)), space.inner_bounds(0)

        def laid_out(rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray | slice]:
            seen = observations[rows]
            leaders, slots = (slice(None), slice(len(seen))) if runs is None else _tiled(runs[rows], draws)
            return seen[leaders], slots

        def draw(index: int) -> None:
            seen, slots = layouts[index]

            def page(number: int) -> np.ndarray:
                orders = np.array([row, firsts[index] + number], np.int32)
                return np.asarray(sample(parameters[index], page_of(number * tiles, tiles, seen), words, orders))

            drawn = np.concatenate(list(by_page(page, range(pages[index]))), dtype=float)[slots]
            # Rounding to float32 may have left an action just outside its space.
            actions[groups[index]] = space.held_between(drawn, bounds)

        each: Callable[..., Any] = in_parallel if len(observations) >= _LEAST_SHARED_DRAWS else map
        by_page = each if len(groups) == 1 else map
        layouts = list(each(laid_out, groups))
        pages = np.array([-(-len(seen) // tiles) for seen, _ in layouts])
        firsts = pages.cumsum() - pages
        list(each(draw, np.flatnonzero(pages).tolist()))
        return actions

    def _batch_shape(self, rows_per_snapshot: float, runs: int) -> tuple[int, int]:
        if runs == 1:
            return _ONE_OBSERVATION
        if self._draws_in_runs and rows_per_snapshot >= 8 * runs:
            return _RUNS_OF_OBSERVATIONS
        return _MANY_DRAWS if rows_per_snapshot >= 2 * _MANY_DRAWS[0] else _FEW_DRAWS

    def _rows_by_snapshot(self, n: int, rng: np.random.Generator) -> Sequence[np.ndarray | slice]:
        """Draws a snapshot for each of `n` rows, and groups the rows by it."""
        snapshots = len(next(iter(self._snapshots[0].values())))
        if snapshots == 1:
            return [slice(None)]
        chosen = rng.integers(snapshots, size=n, dtype=np.uint16)
        return np.split(np.argsort(chosen, kind="stable"), np.cumsum(np.bincount(chosen, minlength=snapshots))[:-1])
