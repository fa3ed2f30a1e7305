"""A run on a cluster: one that is launched for it, or a pool that is already there."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from nashflock.launch.cluster import Cluster, launch
from nashflock.runs.code import Code
from nashflock.runs.copies import require_faithful_copy
from nashflock.runs.folder_sync import FolderSync, submit
from nashflock.runs.journal import Journal
from nashflock.runs.placement import Placement
from nashflock_coordinator.client import Client, UnknownRun
from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.models import DEFAULT_POOL
from nashflock_games.loading.pickling import hand_over
from nashflock_proto.limits import NAME_PATTERN
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.storage.records import ClusterAddress

logger = logging.getLogger(__name__)


@contextmanager
def launched(spec: RunSpec, code: Code, placement: Placement, folder: Path) -> Iterator[tuple[Cluster, RunSpec]]:
    """With the specification as its workers need it: what has no file is handed to them as a pickle."""
    require_faithful_copy(code.game, spec.game, spec.settings.tolerance)
    with TemporaryDirectory(prefix="nashflock-") as private:
        for name in ("game", "optimizer"):
            if (reference := getattr(spec, name)) and reference.name.startswith("<"):
                handed = hand_over(getattr(code, name), name, Path(private))
                spec = spec.model_copy(update={name: handed.model_copy(update={"x64": reference.x64})})
        with launch(
            placement.backend or "local",
            placement.workers or 1,
            [reference for reference in (spec.game, spec.optimizer) if reference],
            folder,
            ray_address=placement.ray_address,
            metrics_port=placement.metrics_port,
        ) as cluster:
            yield cluster, spec


def run_on_launched_cluster(journal: Journal, code: Code, placement: Placement) -> None:
    journal.update(cluster=None)
    journal.tick("launching")
    with (
        launched(journal.spec, code, placement, journal.folder.path) as (cluster, spec),
        Client(cluster.redis_url) as client,
    ):
        # The name labels the run's metrics, so it is the folder's where it can be.
        label = journal.folder.path.resolve().name
        wanted = label if re.fullmatch(NAME_PATTERN, label) else None
        quorum = cluster.size if spec.settings.per_worker else 1
        name = submit(journal, client, wanted, quorum=quorum, launched=spec)
        journal.update(cluster=ClusterAddress(url=client.url, pool=DEFAULT_POOL, run=name, launched=True))
        FolderSync(journal, client, name, spec, placement).lead(cluster.check)


def run_in_pool(journal: Journal, placement: Placement, url: str) -> None:
    """Submits the folder's run, or takes it up again if the pool still has it."""
    with Client(url, placement.pool_name) as client:
        name = _resume_in_pool(journal, client) or submit(journal, client, placement.name)
        journal.update(cluster=ClusterAddress(url=client.url, pool=placement.pool_name, run=name, launched=False))
        sync = FolderSync(journal, client, name)
        if placement.detach:
            sync.pull()
        else:
            logger.info("The run's name in the pool is %s", name)
            sync.lead()


def leave_pool(journal: Journal, address: ClusterAddress, url: str) -> None:
    """Takes what the pool has of a run that is to go on elsewhere, so that it is not computed twice."""
    try:
        with Client(url, address.pool) as client, suppress(UnknownRun):
            client.stop(address.run)
            FolderSync(journal, client, address.run).pull()
    except ClusterError as error:
        logger.warning("%s The run goes on from the folder's last checkpoint.", error)
    journal.update(cluster=None)


def pool_can_continue(address: ClusterAddress) -> bool:
    try:
        with Client(address.url, address.pool) as client:
            return client.status(address.run).status == "finished" or bool(client.workers())
    except (ClusterError, UnknownRun):
        return False


def _resume_in_pool(journal: Journal, client: Client) -> str | None:
    address = journal.state.cluster
    if address is None or address.launched:
        return None
    try:
        return client.resume(address.run).name
    except UnknownRun:
        return None
