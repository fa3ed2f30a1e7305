"""The commands that act on runs and pools from another shell."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nashflock.cli import options as shared
from nashflock.cli.exits import interrupt_on_signals
from nashflock.cli.options import argument, option
from nashflock.cli.output import print_json, table
from nashflock.cli.parsing import names_a_pool_run, redis_url
from nashflock_games.errors import GameError, InputError

if TYPE_CHECKING:
    from nashflock.runs.journal import Observer
    from nashflock.runs.status import RunStatus
    from nashflock_coordinator.client import Client


def status(
    run: Annotated[
        str | None, argument("RUN", "A run folder, or with --redis a run's name; none lists a pool.")
    ] = None,
    watch: Annotated[bool, option("--watch", help="Keep a live view until the run ends.")] = False,
    redis: shared.Redis = None,
    pool: shared.Pool = None,
    as_json: shared.Json = False,
) -> None:
    """Show how a run is doing, and who works on it."""
    if watch and (as_json or run is None):
        raise InputError("--watch shows one run to a person: give a RUN, and drop --json.")
    if run is None:
        _list_pool(redis, pool, as_json)
        return
    with _status_reader(run, redis, pool) as read:
        if watch:
            from nashflock.cli.watch import watch as show

            show(read)
        else:
            _print_status(read(), as_json)


def stop(run: shared.Run, redis: shared.Redis = None, pool: shared.Pool = None, as_json: shared.Json = False) -> None:
    """Stop a run, so that `resume` can continue it."""
    from nashflock.runs.control import stop_folder
    from nashflock_solver.storage.run_folder import RunFolder

    if url := names_a_pool_run(run, redis):
        with _client(url, pool) as client:
            client.stop(run)
    else:
        stop_folder(RunFolder(run), redis)
    with _status_reader(run, redis, pool) as read:
        _print_status(read(), as_json)


def scale(
    run: shared.Folder,
    workers: Annotated[int, argument("N", "The number of workers. With 0 the run waits.")],
) -> None:
    """Resize the cluster that `solve --workers` started. The result does not change."""
    import time

    from nashflock.launch.link import find_cluster, scale_cluster
    from nashflock_solver.storage.run_folder import RunFolder

    folder = RunFolder(run)
    # The cluster may still be starting.
    while folder.in_use and not ((state := folder.state()).process or state.cluster or find_cluster(folder.path)):
        time.sleep(0.05)
    print(f"Scaling {run} from {scale_cluster(folder.path, workers)} to {workers} worker{'s' * (workers != 1)}.")


def fetch(
    run: shared.Run,
    wait: Annotated[bool, option("--wait", help="Wait for the run to end. Ctrl-C leaves it running.")] = False,
    forget: Annotated[bool, option("--forget", help="Then remove the run from Redis, if it has ended.")] = False,
    redis: shared.Redis = None,
    pool: shared.Pool = None,
    out: shared.Out = None,
    as_json: shared.Json = False,
    no_report: shared.NoReport = False,
) -> None:
    """Copy a run from a pool into a run folder."""
    from nashflock.cli.closing import attend, close
    from nashflock.runs.control import folder_for, pool_of
    from nashflock.runs.folder_sync import FolderSync
    from nashflock.runs.job import try_report
    from nashflock.runs.journal import Stopped
    from nashflock.runs.placement import pool_name
    from nashflock_solver.storage.run_folder import RunFolder

    interrupt_on_signals()
    if (url := names_a_pool_run(run, redis)) is None:
        address = pool_of(RunFolder(run))
        out, url, pool, run = out or Path(run), redis or address.url, address.pool, address.run
    with _client(url, pool) as client, folder_for(client, pool_name(pool), run, out) as journal:

        def copy(observer: "Observer") -> None:
            journal.observer, sync = observer, FolderSync(journal, client, run)
            # However the run has ended, it is saved and forgotten as asked.
            with suppress(Stopped, GameError):
                (sync.follow if wait else sync.pull)()
            journal.update()
            if journal.state.status == "finished" and not no_report:
                try_report(journal.folder, None)
            if forget:
                client.forget(run)
            if journal.state.status == "failed":
                raise GameError(f"The run has failed: {journal.state.error}")

        cause = attend(copy, json_logs=False)
    outcome = close(journal.folder, cause, as_json=as_json)
    raise typer.Exit(outcome if wait or cause else 0)


def _client(url: str, pool: str | None) -> "Client":
    from nashflock.runs.placement import pool_name
    from nashflock_coordinator.client import Client

    return Client(url, pool_name(pool))


@contextmanager
def _status_reader(run: str, redis: str | None, pool: str | None) -> "Iterator[Callable[[], RunStatus]]":
    from nashflock.runs.status import folder_status, pool_status
    from nashflock_solver.storage.run_folder import RunFolder

    if url := names_a_pool_run(run, redis):
        with _client(url, pool) as client:
            yield lambda: pool_status(client, run)
    else:
        folder = RunFolder(run)
        yield lambda: folder_status(folder, redis)


def _print_status(status: "RunStatus", as_json: bool) -> None:
    from nashflock.cli.summary import status_lines

    if as_json:
        print_json(status.model_dump(mode="json"))
    else:
        print("\n".join(status_lines(status)))


def _list_pool(redis: str | None, pool: str | None, as_json: bool) -> None:
    if (url := redis_url(redis)) is None:
        raise InputError("Give a run folder, or --redis URL to list a pool's runs and workers.")
    with _client(url, pool) as client:
        runs = [client.status(name) for name in client.runs()]
        workers = client.workers()
    if as_json:
        listed = [run.model_dump(include={"name", "game", "status", "iteration", "iterations"}) for run in runs]
        print_json({"runs": listed, "workers": [worker.model_dump() for worker in workers]})
        return
    run_rows = [(run.name, run.game, run.status, f"{run.iteration:,} of {run.iterations:,}") for run in runs]
    worker_rows = [(worker.id, worker.host, worker.pid, worker.state, worker.run or "") for worker in workers]
    print("\n".join(table(("run", "game", "status", "iteration"), run_rows) if runs else ["The pool has no runs."]))
    print()
    print(
        "\n".join(table(("worker", "host", "pid", "state", "run"), worker_rows) if workers else ["It has no workers."])
    )
