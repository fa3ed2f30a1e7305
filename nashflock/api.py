"""The public functions. docs/python.md is their manual."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from nashflock.config import merge, read_config
from nashflock.runs.display import in_notebook, notices_shown, show_progress
from nashflock.runs.job import Job
from nashflock.runs.placement import Placement
from nashflock.runs.resuming import resumed_job
from nashflock.runs.starting import request
from nashflock.solution import Solution
from nashflock.tuning import Tuning
from nashflock_games.errors import InputError
from nashflock_games.loading.importing import spare_unguarded_script
from nashflock_games.loading.load import halt_if_loading
from nashflock_games.reference import GameRef
from nashflock_solver.evaluation.result import Evaluation, Method
from nashflock_solver.runtime import configure_jax
from nashflock_solver.storage.run_folder import RunFolder

if TYPE_CHECKING:
    from nashflock.handle import Run
    from nashflock_games.checking.report import CheckReport
    from nashflock_games.game import AnyGame

Folder = str | PathLike[str]
StrategyFunction = Callable[[int, np.ndarray], Any] | Callable[[int, str, np.ndarray], Any]
GivenStrategy = Solution | Folder | StrategyFunction


def solve(
    game: "str | AnyGame | None" = None,
    *,
    options: Mapping[str, Any] | None = None,
    fixed: Mapping[Any, GivenStrategy] | None = None,
    start: GivenStrategy | None = None,
    seed: int | None = None,
    target: float | None = None,
    max_payoffs: int | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    preset: Literal["auto", "paper"] | None = None,
    policy: str | None = None,
    retries: int | None = None,
    play_timeout: float | None = None,
    max_failures: float | None = None,
    workers: int | None = None,
    backend: Literal["local", "ray"] | None = None,
    ray_address: str | None = None,
    redis: str | None = None,
    pool: str | None = None,
    out: Folder | None = None,
    report: bool | None = None,
    progress: bool | None = None,
    config: Folder | None = None,
    **tuning: Unpack[Tuning],
) -> Solution:
    """Finds an approximate Nash equilibrium. None leaves an argument to the config file, or to its default.

    Args:
        game: A game, or the name of one: built-in, plug-in, `file.py:name` or `module:name`.
        options: Those of a game that is given by name.
        fixed: Players who do not learn, by number or name, each with its strategy. A strategy is a `Solution`, a run
            folder, or a function from a player and observations (n, k) to actions (n, action size). With several
            moves, the function takes the player, the move and the observations.
        start: A strategy to begin from. With a solution and no `game`, the solution's own game is solved further.
        seed: The seed of every random choice; 0 by default.
        target: Stop once NashConv is verified below this.
        max_payoffs: The most plays of the game, or episodes, evaluation included.
        time_limit: Seconds for the whole run, which ends on its best strategy so far.
        iterations: Training iterations, over all stages.
        preset: `auto`, the default, needs no tuning. `paper` is the paper's recipe.
        policy: One method alone: `finite`, `newton`, `surrogate`, `pure`, `replies`, `table`, `atoms` or `network`.
            With several moves, `trembling` or `network`.
        retries: How often a black box's play that raised, crashed or timed out is tried again.
        play_timeout: Seconds after which such a play has failed.
        max_failures: The share of plays that may fail for good and be left out.
        workers: Starts so many workers: local processes, or with `backend="ray"` actors at `ray_address`.
        redis: Uses the workers of the `pool` on this Redis instead.
        out: A run folder to write, from which an interrupted run can be resumed. Without it nothing is kept.
        report: Whether that folder gets report.html; by default it does.
        progress: Whether to show progress; by default only in a notebook.
        config: A TOML file that holds any of these. Those given here come first.
        **tuning: Every other key of the command's `--set`. `optimizer` may be any optax optimizer.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("game", "config", "progress", "tuning")}
    with ExitStack() as stack:
        # A keyword may be spelt with a hyphen, as in a config file.
        job, path = _new_job(stack, game, config, {k: v for k, v in keywords.items() if v is not None} | dict(tuning))
        return _carry_out(job, path, in_notebook() if progress is None else progress)


def start(game: "str | AnyGame | None" = None, *, config: Folder | None = None, **keywords: Any) -> "Run":
    """Like `solve`, but returns after the check, with a handle that can watch, resize, stop and wait for the run."""
    from nashflock.handle import Run

    with ExitStack() as stack:
        job, out = _new_job(stack, game, config, keywords)
        job.prepare()
        return Run(job, lambda: _carry_out(job, out, progress=False), stack.pop_all())


def resume(
    folder: Folder,
    *,
    game: "str | AnyGame | None" = None,
    optimizer: Any = None,
    keep_plays: bool = False,
    progress: bool = False,
    report: bool = True,
    **placement: Any,
) -> Solution:
    """Carries on a run that was stopped, was interrupted or has failed.

    `workers`, `backend`, `redis` and the like say where, as for `solve`. Give `game` or `optimizer` if the run's own
    has no file, or has moved or changed. Of the settings, only `retries`, `play_timeout` and `max_failures` may change.

    If the game has changed, the run begins again, and what it had is kept in the folder's `earlier/`. `keep_plays` goes
    on instead, on your word that the change, such as a mended crash, alters no payoff.
    """
    halt_if_loading()
    settings = {name: value for name, value in placement.items() if name not in Placement.model_fields}
    run_folder, where = RunFolder(folder), _attached(placement)
    with resumed_job(
        run_folder, where, game=game, optimizer=optimizer, report=report, settings=settings, keep_plays=keep_plays
    ) as job:
        return _carry_out(job, run_folder.path, progress)


def load(folder: Folder) -> Solution:
    """Opens a run folder, without running any of the game's code. An unfinished run gives its best strategy so far."""
    run_folder = RunFolder(folder)
    return Solution(run_folder.read(), run_folder.path)


def load_game(name: str, /, **options: Any) -> "AnyGame":
    """A game by name: built-in, plug-in, `file.py:name` or `module:name`."""
    from nashflock.runs.code import as_game

    configure_jax()
    return as_game(name, options)


def check(game: "str | AnyGame", *, options: Mapping[str, Any] | None = None) -> "CheckReport":
    """Plays the game a little, as every solve does first. The report's `ok` says whether it can be solved."""
    from nashflock.runs.code import as_game
    from nashflock_games.checking.checker import check as check_game

    spare_unguarded_script()
    configure_jax()
    return check_game(as_game(game, options))


def evaluate(
    game: "str | AnyGame",
    strategy: Solution | StrategyFunction,
    *,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    method: Method = "search",
    max_payoffs: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    ray_address: str | None = None,
    redis: str | None = None,
    pool: str | None = None,
    retries: int | None = None,
    play_timeout: float | None = None,
    max_failures: float | None = None,
) -> Evaluation:
    """Estimates NashConv, with each player's payoff and gap. Players who were fixed in a solution stay so.

    Args:
        strategy: A `Solution`, or any function from a player and observations (n, k) to actions (n, action size).
            With several moves, it takes the player, the move and the observations.
        method: `search`, the paper's own estimate (`paper`), or its best response for Blotto (`milp`).
        max_payoffs: The most plays of the game to use.
        workers: Starts so many workers, which share a black box's plays. `redis` uses a pool's instead. Either needs
            a `Solution`, and gives the result that one process would.
        retries: With `play_timeout` and `max_failures`, as for `solve`. By default they are the solution's own.
    """
    from nashflock.evaluating import evaluate_strategy
    from nashflock.runs.code import Code, as_game, find_game

    where = {"workers": workers, "backend": backend, "ray_address": ray_address, "redis": redis, "pool": pool}
    placement = Placement.of(where)
    configure_jax()
    if placement.alone:
        code = Code(as_game(game, options), GameRef(name=""))
    else:
        code = Code(*find_game(game, options, placement=placement))
    settings = {"seed": seed, "evaluator": method, "max_payoffs": max_payoffs}
    tolerance = {"retries": retries, "play_timeout": play_timeout, "max_failures": max_failures}
    return evaluate_strategy(code, strategy, settings | tolerance, placement)


def _new_job(
    stack: ExitStack, game: "str | AnyGame | None", file: Folder | None, keywords: Mapping[str, Any]
) -> tuple[Job, Path | None]:
    halt_if_loading()
    config = merge({} if file is None else read_config(Path(file)), {"game": game, **keywords})
    _attached(config)
    if config.get("out") is None:
        config["report"] = False
    requested = request(config)
    path = requested.out or Path(stack.enter_context(TemporaryDirectory(prefix="nashflock-")))
    return stack.enter_context(requested.job(path, kept=requested.out is not None)), requested.out


def _attached(config: Mapping[str, Any]) -> Placement:
    if config.get("detach"):
        raise InputError("detach is for the command. From Python, `start` returns while the run goes on.")
    return Placement.of(config)


def _carry_out(job: Job, out: Path | None, progress: bool) -> Solution:
    with notices_shown() if progress else nullcontext(), show_progress() if progress else nullcontext() as observer:
        if progress:
            logging.getLogger("nashflock").info(
                "Solving %s%s",
                (job.code and job.code.game.name) or job.journal.spec.game.title,
                f" into {out}" if out else "",
            )
        job.run(observer)
    return Solution(job.folder.read(), out, job.code.game if job.code else None)
