"""`evaluate`, `sample`, `plays`, `export` and `report`: the commands that read a run's solution."""

import sys
from pathlib import Path
from typing import Annotated

from nashflock.cli import options as shared
from nashflock.cli.exits import interrupt_on_signals
from nashflock.cli.options import option
from nashflock.cli.output import logger, print_json, stdout_kept_clean
from nashflock.cli.parsing import failure_settings
from nashflock_games.errors import InputError

Seed = Annotated[int, option(metavar="N", help="The seed of the samples; 0 by default.")]


def evaluate(
    run: shared.Folder,
    method: Annotated[
        str, option(metavar="search|paper|milp", help="Our search, the default; the paper's estimate; its MILP.")
    ] = "search",
    max_payoffs: Annotated[float | None, option(metavar="N", help="The most plays of the game.")] = None,
    seed: Seed = 0,
    game: shared.OwnGame = None,
    workers: shared.Workers = None,
    backend: shared.Backend = None,
    ray_address: shared.RayAddress = None,
    redis: shared.Redis = None,
    pool: shared.Pool = None,
    settings: shared.FailureSettings = None,
    as_json: shared.Json = False,
) -> None:
    """Estimate a solution's NashConv, payoffs and statistics afresh."""
    from nashflock import api
    from nashflock.cli.summary import evaluation_json, evaluation_lines
    from nashflock.evaluating import evaluate_strategy
    from nashflock.runs.code import Code, game_of_run
    from nashflock.runs.placement import Placement
    from nashflock_solver.runtime import configure_jax
    from nashflock_solver.storage.run_folder import RunFolder

    interrupt_on_signals()
    launch = {"workers": workers, "backend": backend, "ray_address": ray_address}
    placement = Placement.of({**launch, "redis": redis, "pool": pool})
    given = {**failure_settings(settings), "seed": seed, "evaluator": method, "max_payoffs": max_payoffs}
    folder, solution = RunFolder(run), api.load(run)
    with stdout_kept_clean():
        configure_jax()
        played, reference = game_of_run(folder.manifest, game, placement=placement)
        if reference.source_hash != folder.spec.game.source_hash:
            logger.warning("The game's source is not what it was in the run. The evaluation uses it as it is now.")
        evaluation = evaluate_strategy(Code(played, reference), solution, given, placement)
    if as_json:
        print_json(evaluation_json(evaluation))
    else:
        print("\n".join([*evaluation_lines(evaluation), f"Payoffs used: {evaluation.payoffs_used:,}"]))


def sample(
    run: shared.Folder,
    players: Annotated[list[int] | None, option("--player", "-p", metavar="P", help="By default, all.")] = None,
    move: Annotated[str | None, option(metavar="NAME", help="In a game with several moves; by default, all.")] = None,
    observation: Annotated[
        list[str] | None, option("--observation", metavar="X[,Y...]", help="An observation to sample at.")
    ] = None,
    observations: Annotated[Path | None, option(metavar="FILE.csv", help="Observations, one on each line.")] = None,
    grid: Annotated[
        int | None, option(metavar="N", help="Otherwise, N points across each observation's range; 11 by default.")
    ] = None,
    samples: Annotated[
        int | None, option("--samples", "-n", metavar="N", help="Actions at each observation: 1, or 100 with none.")
    ] = None,
    seed: Seed = 0,
    format: Annotated[
        str | None, option(metavar="csv|json", help="CSV, unless --out ends in .json.", panel=shared.OUTPUT_PANEL)
    ] = None,
    as_json: shared.Json = False,
    out: Annotated[Path | None, option(metavar="FILE", help="Write to this file.", panel=shared.OUTPUT_PANEL)] = None,
    names: shared.Names = False,
) -> None:
    """Write actions drawn from a solution, as CSV or JSON."""
    from nashflock import api
    from nashflock import samples as tables
    from nashflock.observations import typed_observations

    format = "json" if as_json else format or ("json" if out and out.suffix.lower() == ".json" else "csv")
    if format not in ("csv", "json"):
        raise InputError(f"Unknown format {format!r}. The formats are: csv, json.")
    if sum(source is not None for source in (observation, observations, grid)) > 1:
        raise InputError("Give only one of --observation, --observations and --grid.")
    _require_a_file(out)
    given = typed_observations(observation) if observation else observations
    drawn = tables.draw(solution := api.load(run), players, given, grid, samples, seed, move)
    write = tables.as_json if format == "json" else tables.as_csv
    named = names or solution.moves or not solution._is_built_in
    _write(write(drawn, solution._strategy_names) if named else write(drawn), out)


def plays(
    run: shared.Folder,
    out: Annotated[Path | None, option(metavar="FILE", help="Write to this file.", panel=shared.OUTPUT_PANEL)] = None,
    names: shared.Names = False,
) -> None:
    """Write the plays that a black box's surrogate was fitted to and checked on, as CSV."""
    from nashflock.plays import as_csv, plays_of
    from nashflock_games.loading.catalog import BUILT_IN
    from nashflock_solver.storage.run_folder import RunFolder

    _require_a_file(out)
    made, spec = plays_of(folder := RunFolder(run)), folder.spec
    _write(as_csv(made, spec.names) if names or spec.game.name not in BUILT_IN else as_csv(made), out)


def export(
    run: shared.Folder,
    out: Annotated[Path | None, option(metavar="FILE.npz", help="By default strategy.npz in the run folder.")] = None,
) -> None:
    """Write a solution's strategy in a form that NumPy alone can sample."""
    from nashflock import api

    _require_a_file(out)
    print(api.load(run).export(out or run / "strategy.npz"))


def _require_a_file(out: Path | None) -> None:
    if out is not None and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"--out must name a file in a folder that exists, and {out} does not.")


def _write(text: str, out: Path | None) -> None:
    from nashflock_solver.storage.files import write_atomically

    if out is None:
        sys.stdout.write(text)
    elif out.exists() and not out.is_file():
        out.write_text(text)
    else:
        write_atomically(out, text.encode())


def report(
    run: shared.Folder,
    game: shared.OwnGame = None,
    format: Annotated[str, option(metavar="png|pdf|svg", help="Also write the figures in this format.")] = "png",
) -> None:
    """Write report.html and its figures into the run folder."""
    from nashflock.report.canvas import require_format
    from nashflock.report.page import write_report
    from nashflock.runs.code import game_of_run, require_same_shape
    from nashflock_solver.givens import stated_scales
    from nashflock_solver.runtime import configure_jax
    from nashflock_solver.storage.run_folder import RunFolder

    require_format(format)
    folder = RunFolder(run)
    record, scales = folder.read(), stated_scales(folder.spec)
    with stdout_kept_clean():
        configure_jax()
        try:
            played = game_of_run(folder.manifest, game)[0]
            require_same_shape(played, scales)
        except InputError as error:
            if game is not None:
                raise
            logger.warning("The report leaves out what only the game's code knows. %s", error)
            played = None
        page = write_report(record, folder.path, played, format)
    print(page)
