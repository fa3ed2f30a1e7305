"""The public functions. docs/python.md is their manual."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, nullcontext
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from nashflock.config import merge, read_config
from nashflock.runs.display import show_progress
from nashflock.runs.job import Job
from nashflock.runs.placement import Placement
from nashflock.runs.resuming import resumed_job
from nashflock.runs.starting import plan
from nashflock.solution import Solution
from nashflock_games.errors import InputError
from nashflock_games.loading.load import halt_if_loading
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.evaluation.result import Evaluation, Method
from nashflock_solver.runtime import configure_jax
from nashflock_solver.storage.run_folder import RunFolder

if TYPE_CHECKING:
    import numpy as np

    from nashflock.handle import Run
    from nashflock_games.checking.checker import CheckReport
    from nashflock_games.game import AnyGame

Folder = str | PathLike[str]


def solve(
    game: "str | AnyGame | None" = None, *, config: Folder | None = None, progress: bool = False, **keywords: Any
) -> Solution:
    """Finds an approximate Nash equilibrium.

    Args:
        game: A `Game` or `BlackBoxGame`, or the name of one: built-in, plug-in, `file.py:name` or `module:name`.
        config: A TOML file that holds any of the keywords. Those given here come first.
        progress: Whether to show progress on standard error.
        **keywords: The command's options and every key of its `--set`. The most used are
            `options` (a dictionary, for a game given by name), `seed`, `iterations`, `target`, `time_limit`,
            `max_payoffs`, `preset`, `workers`, `backend`, `redis`, `optimizer` (a name, or any optax optimizer) and
            `out` (a run folder to write, from which an interrupted run can be resumed; without it nothing is kept).
    """
    with ExitStack() as stack:
        job, out = _new_job(stack, game, config, keywords)
        return _carry_out(job, out, progress)


def start(game: "str | AnyGame | None" = None, *, config: Folder | None = None, **keywords: Any) -> "Run":
    """Like `solve`, but returns at once with a handle that can watch, resize, stop and wait for the run."""
    from nashflock.handle import Run

    with ExitStack() as stack:
        job, out = _new_job(stack, game, config, keywords)
        return Run(job, lambda: _carry_out(job, out, progress=False), stack.pop_all())


def resume(
    folder: Folder,
    *,
    game: "str | AnyGame | None" = None,
    optimizer: Any = None,
    progress: bool = False,
    report: bool = True,
    **placement: Any,
) -> Solution:
    """Carries on a run that was stopped, was interrupted or has failed.

    `workers`, `backend`, `redis` and the like say where, as for `solve`. Give `game` or `optimizer` if the run's own
    has no file, or has moved or changed.
    """
    halt_if_loading()
    if unknown := placement.keys() - Placement.model_fields.keys():
        raise InputError(f"A resumed run keeps its settings: {', '.join(sorted(unknown))} cannot be given.")
    run_folder = RunFolder(folder)
    with resumed_job(run_folder, _attached(placement), game=game, optimizer=optimizer, report=report) as job:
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

    configure_jax()
    return check_game(as_game(game, options))


def evaluate(
    game: "str | AnyGame",
    strategy: "Solution | Callable[[int, np.ndarray], Any]",
    *,
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    method: Method = "search",
    max_payoffs: int | None = None,
) -> Evaluation:
    """Estimates NashConv, with each player's payoff and gap.

    Args:
        strategy: A `Solution`, or any function from a player and observations (n, k) to actions (n, action size).
        method: `search`, the paper's own estimate (`paper`), or its best response for Blotto (`milp`).
        max_payoffs: The most plays of the game to use.
    """
    from nashflock.runs.code import as_game, require_same_shape
    from nashflock_games.game import BlackBoxGame
    from nashflock_solver.evaluation.evaluator import evaluate as estimate

    checked = parse_settings({"seed": seed, "evaluator": method, "max_payoffs": max_payoffs})
    configure_jax()
    found = as_game(game, options)
    if isinstance(strategy, Solution):
        require_same_shape(found, strategy.spaces, strategy.observation_sizes)
        learned = strategy._strategy
        sampler, shared, good = learned, learned.shared and found.symmetric, learned.scales.good_actions
    elif callable(strategy):
        sampler, shared, good = (lambda player, observations, _: strategy(player, observations)), False, []  # type: ignore[assignment]
    else:
        raise InputError(
            f"A strategy must be a Solution, or a function (player, observations) -> actions; got {strategy!r}. "
            "`load` opens a run folder."
        )
    seed, max_payoffs = checked.seed, checked.max_payoffs
    if isinstance(found, BlackBoxGame) and method == "search":
        from nashflock_solver.methods.surrogate.evaluating import evaluate_black_box

        return evaluate_black_box(found, sampler, seed, max_payoffs, shared, good)
    return estimate(found, sampler, seed=seed, method=method, max_payoffs=max_payoffs, shared=shared, good_actions=good)


def _new_job(
    stack: ExitStack, game: "str | AnyGame | None", file: Folder | None, keywords: Mapping[str, Any]
) -> tuple[Job, Path | None]:
    halt_if_loading()
    config = merge({} if file is None else read_config(Path(file)), {"game": game, **keywords})
    _attached(config)
    if config.get("out") is None:
        config["report"] = False
    planned = plan(config)
    path = planned.out or Path(stack.enter_context(TemporaryDirectory(prefix="nashflock-")))
    return stack.enter_context(planned.job(path)), planned.out


def _attached(config: Mapping[str, Any]) -> Placement:
    if config.get("detach"):
        raise InputError("detach is for the command. From Python, `start` returns while the run goes on.")
    return Placement.of(config)


def _carry_out(job: Job, out: Path | None, progress: bool) -> Solution:
    with show_progress() if progress else nullcontext() as observer:
        job.run(observer)
    return Solution(job.folder.read(), out, job.code.game if job.code else None)
