"""A sweep from Python, and what it returns."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from nashflock.config import merge
from nashflock.report.canvas import Figures
from nashflock.runs.copies import require_faithful_copy
from nashflock.runs.display import in_notebook, notices_shown
from nashflock.solution import Solution
from nashflock.sweep.grid import OPTION_PREFIX
from nashflock.sweep.plot import sweep_figures
from nashflock.sweep.rankings import Ranking, ranking_lines, rankings
from nashflock.sweep.results import SweepResult
from nashflock.sweep.running import run_sweep
from nashflock.sweep.tables import run_rows, summary_notes, summary_tables
from nashflock.table_output import require_pandas
from nashflock_games.errors import GameError, InputError
from nashflock_games.game import AnyGame
from nashflock_games.loading.load import halt_if_loading, locate, make_game, reference_to
from nashflock_games.loading.pickling import hand_over, pickled
from nashflock_games.markup import fragment, table, tag
from nashflock_games.playing.precision import x64_enabled
from nashflock_games.reference import GameRef
from nashflock_games.running.failures import Tolerance
from nashflock_solver.core.setting_parser import parse_settings

if TYPE_CHECKING:
    import pandas

logger = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class Comparison(SweepResult):
    """A sweep's results. It needs no folder."""

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each run, with its values, its verdict, each statistic with its range, and each payoff."""
        headings, *rows = run_rows(self, as_file=False)
        return require_pandas().DataFrame(rows, columns=headings)

    def rankings(self, statistic: str | None = None) -> list[Ranking]:
        """Which values can be told apart: for each statistic, each varied key and each combination of the others."""
        if statistic not in (None, *(names := [measure.name for measure in self.statistics])):
            raise InputError(f"The sweep has no statistic {statistic!r}. It has: {', '.join(names) or 'none'}.")
        return [ranking for ranking in rankings(self) if statistic in (None, ranking.statistic)]

    def plot(self) -> Figures:
        """`outcomes`, with the statistics and payoffs against the varied value, and `nashconv`."""
        return sweep_figures(self)

    def __repr__(self) -> str:
        finished = len(self.runs) - len(self.unfinished)
        return f"<Sweep of {self.sweep.game.name.rpartition('/')[2]}: {finished} of {len(self.runs)} runs finished>"

    def _repr_html_(self) -> str:
        notes = (tag("p", tag("small", note)) for note in summary_notes(self))
        verdicts = (tag("p", line) for line in ranking_lines(self, "rankings()"))
        return fragment(*(table(*own) for own in summary_tables(self)), *notes, *verdicts)


def sweep(
    game: "str | AnyGame | Callable[..., AnyGame]",
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | Sequence[int] = 5,
    *,
    options: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    jobs: int | None = None,
    backend: str = "local",
    ray_address: str | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Comparison:
    """Solves a game for every combination of some values, and every seed.

    Args:
        game: A name, a game, or a function that makes one from its options.
        vary: Lists of values: of a setting, or of an option as `"option.NAME"`.
        seeds: How many, or which.
        options: Those that all runs share.
        out: A folder to keep the runs, tables and figures in. The same call then resumes or extends the sweep.
        jobs: Runs at once; by default one for each core. With `backend="ray"` they are tasks at `ray_address`.
        progress: Whether to print a line for each run; by default only in a notebook.
        **settings: Keywords of `solve` that all runs share, such as `target`, `max_payoffs` or `fixed`.
    """
    halt_if_loading()
    settings = merge({}, settings)
    del settings["options"]
    grid = {key: _listed(values) for key, values in (vary or {}).items()}
    shown = notices_shown() if (in_notebook() if progress is None else progress) else nullcontext()
    with TemporaryDirectory(prefix="nashflock-") as scratch, shown:
        name, own_options = _name_of(game, Path(scratch, "game"))
        if "start" in settings:
            settings["start"] = _strategy_name(settings["start"], Path(scratch, "start"))
        if isinstance(fixed := settings.get("fixed"), Mapping):
            named = (_strategy_name(own, Path(scratch, f"fixed-{index}")) for index, own in enumerate(fixed.values()))
            settings["fixed"] = dict(zip(map(str, fixed), named, strict=True))
        where: dict[str, Any] = {"jobs": jobs, "backend": backend, "ray_address": ray_address}
        shared: dict[str, Any] = {"options": {**own_options, **(options or {})}, "settings": settings}
        if not isinstance(game, str):
            _test_copy(game, name, shared["options"], grid, settings)
        found = run_sweep(name, out=out or Path(scratch, "sweep"), vary=grid, seeds=seeds, **shared, **where)
    if failed := found.unfinished:
        fault = (
            f"{len(failed)} of {len(found.runs)} runs did not finish. The first, {failed[0].trial}: {failed[0].error}"
        )
        if not found.curves:
            raise GameError(fault)
        logger.warning(fault)
    return Comparison(found.sweep, found.out, found.runs, found.curves)


def _listed(values: Any) -> Any:
    """NumPy's arrays and numbers, and a range, as JSON has them. The sweep refuses what is no list."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return values
    return [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in values]


def _name_of(target: Any, private: Path) -> tuple[str, dict[str, Any]]:
    """Each run is a process of its own, which loads the target by this name, with these options."""
    if isinstance(target, str):
        return target, {}
    if not (isinstance(target, AnyGame) or callable(target)):
        raise InputError(f"Expected a game, a function or the name of one; got {target!r}.")
    try:
        reference = reference_to(target) if isinstance(target, AnyGame) else locate(target)
    except InputError as refusal:
        pickled(target, refusal)
        private.mkdir()
        reference = hand_over(target, "game", private)
    return reference.name, reference.options


def _test_copy(
    target: Any, name: str, options: dict[str, Any], grid: dict[str, Any], settings: Mapping[str, Any]
) -> None:
    """A function that makes games is tested on the first options of the grid."""
    varied = {
        key: own[0] for key, own in grid.items() if key.startswith(OPTION_PREFIX) and isinstance(own, list) and own
    }
    options = options | {key.removeprefix(OPTION_PREFIX): value for key, value in varied.items()}
    options = {key: value for key, value in options.items() if value is not None}
    if (reference := GameRef(name=name, options=options, x64=x64_enabled())).is_exported:
        tolerance = parse_settings({key: settings[key] for key in Tolerance._fields if key in settings}).tolerance
        require_faithful_copy(make_game(name, target, options), reference, tolerance)


def _strategy_name(strategy: Any, private: Path) -> str:
    if isinstance(strategy, Solution):
        return str((strategy.out or strategy.save(private)).absolute())
    return str(strategy) if isinstance(strategy, PathLike) else _name_of(strategy, private)[0]
