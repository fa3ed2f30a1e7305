"""Acting on a run from another shell: stopping it, and fetching it from a pool."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from nashflock.runs.journal import Journal
from nashflock.runs.starting import fresh_folder
from nashflock_games.errors import InputError
from nashflock_solver.storage.records import ClusterAddress, Manifest
from nashflock_solver.storage.run_folder import RunFolder

if TYPE_CHECKING:
    from nashflock_coordinator.client import Client


def stop_folder(folder: RunFolder, redis_url: str | None = None) -> None:
    """Returns once the run has stopped, and its folder can be resumed. One process stops between two plays."""
    while folder.in_use:
        if not folder.stop_requested:
            folder.request_stop()
        time.sleep(0.05)
    folder.refresh()
    state = folder.state()
    if state.cluster and not state.cluster.launched and state.status != "finished":
        from nashflock.runs.folder_sync import FolderSync
        from nashflock_coordinator.client import Client

        with Client(redis_url or state.cluster.url, state.cluster.pool) as client, folder.hold():
            client.stop(state.cluster.run)
            FolderSync(Journal(folder), client, state.cluster.run).pull()


def pool_of(folder: RunFolder) -> ClusterAddress:
    address = folder.state().cluster
    if address is None or address.launched:
        raise InputError(f"The run in {folder.path} is not in a pool. `nashflock resume --redis URL` puts it in one.")
    return address


@contextmanager
def folder_for(client: "Client", pool: str, name: str, out: Path | None) -> Iterator[Journal]:
    """Holds the folder that a pool's run is copied to: `out` if it already does, else a new one."""
    spec = client.spec(name)
    if spec.only_evaluates:
        raise InputError(f"{name} is an evaluation, not a run. Its result goes to the command that asked for it.")
    address = ClusterAddress(url=client.url, pool=pool, run=name, launched=False)
    if out is not None and (out / "run.json").exists():
        folder = RunFolder(out)
        known = folder.state().cluster
        # The pool may have planned the run since the folder last heard of it.
        own = folder.spec.with_plan_of(spec) if folder.spec.plan.may_change else folder.spec
        if known and (known.pool, known.run, own) == (pool, name, spec):
            with folder.hold():
                yield Journal(folder)
            return
    # The libraries that computed the run are the workers', which the fingerprint stands for.
    manifest = Manifest(created=datetime.now(UTC), versions={}, fingerprint="", spec=spec, fetched=True)
    with RunFolder.create(out or fresh_folder(spec.game.name), manifest) as folder:
        journal = Journal(folder)
        journal.update(cluster=address)
        yield journal
