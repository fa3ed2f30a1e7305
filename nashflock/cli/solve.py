"""`solve` and `resume`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from nashflock.cli import options as shared
from nashflock.cli.exits import interrupt_on_signals
from nashflock.cli.options import argument, option
from nashflock.cli.output import log_to_stderr, logger, stdout_kept_clean
from nashflock.cli.parsing import as_typed, assignments, failure_settings, fixed_players, names_a_pool_run


def solve(
    game: Annotated[str | None, argument("GAME", shared.GAME_HELP)] = None,
    game_options: shared.GameOptions = None,
    preset: Annotated[
        str | None, option(metavar="auto|paper", help="auto, the default, needs no tuning; paper is the paper's.")
    ] = None,
    config: Annotated[Path | None, option(metavar="FILE.toml", help="Read the run from a file; options win.")] = None,
    settings: Annotated[
        list[str] | None, option("--set", "-s", metavar="K=V", help="A solver setting: see `nashflock settings`.")
    ] = None,
    seed: Annotated[str | None, option(metavar="N", help="The seed of every random choice; 0 by default.")] = None,
    iterations: Annotated[str | None, option(metavar="N", help="Training iterations, over all stages.")] = None,
    target: Annotated[str | None, option(metavar="NASHCONV", help="Stop once NashConv is verified below this.")] = None,
    time_limit: Annotated[
        str | None, option(metavar="SECONDS", help="For the whole run, which ends on its best strategy.")
    ] = None,
    max_payoffs: Annotated[str | None, option(metavar="N", help="The most plays, evaluation included.")] = None,
    start: shared.Start = None,
    fixed: shared.Fixed = None,
    workers: shared.Workers = None,
    backend: shared.Backend = None,
    ray_address: shared.RayAddress = None,
    redis: shared.Redis = None,
    pool: shared.Pool = None,
    name: Annotated[
        str | None, option("--name", metavar="NAME", help="The run's name in the pool.", panel=shared.CLUSTER_PANEL)
    ] = None,
    detach: shared.Detach = False,
    out: shared.Out = None,
    as_json: shared.Json = False,
    no_report: shared.NoReport = False,
    metrics_port: shared.MetricsPort = None,
    json_logs: shared.JsonLogs = False,
) -> None:
    """Find an equilibrium of a game.

    It runs in this process unless --workers or --redis is given. Ctrl-C saves the run for `nashflock resume`.
    """
    from nashflock.cli.closing import attend, close, close_detached
    from nashflock.config import merge, read_config
    from nashflock.runs.starting import RUNS_FOLDER, request

    log_to_stderr(as_json=json_logs)
    interrupt_on_signals()
    named: dict[str, object] = {
        "game": game,
        "options": as_typed(game_options),
        "preset": preset,
        "seed": seed,
        "out": out,
    }
    named |= {"start": start, "fixed": fixed_players(fixed)}
    limits = {"iterations": iterations, "target": target, "time_limit": time_limit, "max_payoffs": max_payoffs}
    launch = {"workers": workers, "backend": backend, "ray_address": ray_address, "metrics_port": metrics_port}
    submission = {"redis": redis, "pool": pool, "name": name, "detach": detach or None}
    asked = merge({} if config is None else read_config(config), assignments(settings))
    with stdout_kept_clean():
        requested = request(
            merge(asked, {**named, **limits, **launch, **submission, "report": False if no_report else None}),
            default_parent=RUNS_FOLDER,
        )

    placement = requested.placement
    if placement.redis_url and placement.detach and requested.out is None:
        from nashflock.runs.folder_sync import submit
        from nashflock.runs.status import pool_status
        from nashflock_coordinator.client import Client

        with TemporaryDirectory(prefix="nashflock-") as scratch, requested.job(Path(scratch), kept=False) as job:
            with stdout_kept_clean():
                job.prepare()
            with Client(placement.redis_url, placement.pool_name) as client:
                status = pool_status(client, submit(job.journal, client, placement.name))
        close_detached(status, client.url, placement.pool_name, as_json=as_json)
        return
    with requested.job(requested.out) as job:
        logger.info("Solving %s into %s", requested.spec.game.name, job.folder.path)
        cause = attend(job.run, json_logs=json_logs)
    if cause and job.refused:
        raise cause
    raise typer.Exit(close(job.folder, cause, as_json=as_json))


def resume(
    run: shared.Run,
    game: shared.OwnGame = None,
    optimizer: Annotated[
        str | None, option(metavar="FILE.py:NAME", help="The run's own optimizer, if it has moved or changed.")
    ] = None,
    keep_plays: Annotated[
        bool, option("--keep-plays", help="The game's change alters no payoff, so do not begin again.")
    ] = False,
    settings: shared.FailureSettings = None,
    workers: shared.Workers = None,
    backend: shared.Backend = None,
    ray_address: shared.RayAddress = None,
    redis: shared.Redis = None,
    pool: shared.Pool = None,
    detach: shared.Detach = False,
    out: Annotated[
        Path | None, option(metavar="DIR", help="The folder for a run given by name.", panel=shared.OUTPUT_PANEL)
    ] = None,
    as_json: shared.Json = False,
    no_report: shared.NoReport = False,
    metrics_port: shared.MetricsPort = None,
    json_logs: shared.JsonLogs = False,
) -> None:
    """Continue a run that was stopped, was interrupted or has failed.

    The folder is all that it needs, with any number of workers, and the result is that of an undisturbed run.
    If the game has changed, the run begins again.
    """
    from contextlib import ExitStack

    from nashflock.cli.closing import attend, close, close_detached
    from nashflock.runs.control import folder_for, pool_of
    from nashflock.runs.placement import Placement
    from nashflock.runs.resuming import resumed_job
    from nashflock_games.errors import InputError
    from nashflock_solver.storage.run_folder import RunFolder

    log_to_stderr(as_json=json_logs)
    interrupt_on_signals()
    pool_url = names_a_pool_run(run, redis)
    if detach and not (pool_url or redis):
        redis = pool_of(RunFolder(run)).url
    launch = {"workers": workers, "backend": backend, "ray_address": ray_address, "metrics_port": metrics_port}
    placement = Placement.of({**launch, "redis": pool_url or redis, "pool": pool, "detach": detach})
    if pool_url is None:
        if out is not None:
            raise InputError("A run folder is resumed in place. Drop --out, or copy the folder first.")
        folder = RunFolder(run)
    else:
        from nashflock.runs.status import pool_status
        from nashflock_coordinator.client import Client

        with Client(pool_url, placement.pool_name) as client:
            if detach and out is None and game is None and not (settings or keep_plays):
                client.resume(run)
                close_detached(pool_status(client, run), client.url, placement.pool_name, as_json=as_json)
                return
            with folder_for(client, placement.pool_name, run, out) as journal:
                folder = journal.folder
    with ExitStack() as stack:
        with stdout_kept_clean():
            job = stack.enter_context(
                resumed_job(
                    folder,
                    placement,
                    game=game,
                    optimizer=optimizer,
                    report=not no_report,
                    settings=failure_settings(settings),
                    keep_plays=keep_plays,
                )
            )
        cause = attend(job.run, json_logs=json_logs)
    raise typer.Exit(close(folder, cause, as_json=as_json))
