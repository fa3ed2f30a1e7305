"""Taking up a run again from its folder."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from nashflock.runs.job import Job
from nashflock.runs.journal import Journal
from nashflock.runs.placement import Placement
from nashflock.runs.recovery import is_whole
from nashflock_games.errors import InputError
from nashflock_games.reference import GameRef
from nashflock_games.running.failures import Tolerance
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.core.settings import Settings
from nashflock_solver.runtime import configure_jax, numerical_fingerprint
from nashflock_solver.storage.records import FORMAT_VERSION
from nashflock_solver.storage.run_folder import RunFolder

if TYPE_CHECKING:
    from nashflock.runs.code import Code
    from nashflock_games.game import AnyGame

logger = logging.getLogger(__name__)


@contextmanager
def resumed_job(
    folder: RunFolder,
    placement: Placement,
    *,
    game: "str | AnyGame | None" = None,
    optimizer: Any = None,
    report: bool = True,
    settings: Mapping[str, Any] | None = None,
) -> Iterator[Job]:
    """A run that was given to a pool goes on there, if the pool can take it and no other place is named."""
    changed = _changed_settings(folder.spec.settings, settings or {})
    # Read before the folder is held, since that would make a dead run look alive.
    before = folder.state()
    with folder.hold():
        journal = Journal(folder)
        if journal.state.status == "finished" and not is_whole(journal):
            journal.update(status="interrupted", final=None, ending=None, cluster=None)
            before = journal.state
        if journal.state.status == "finished":
            yield Job(journal, placement, None, report)
            return
        pool = before.cluster if before.cluster and not before.cluster.launched else None
        if pool and placement.alone:
            from nashflock.runs.clustered import pool_can_continue

            if pool_can_continue(pool):
                placement = Placement.of({"redis": pool.url, "pool": pool.pool})
        elif pool and placement.redis and not placement.pool:
            placement = placement.model_copy(update={"pool": pool.pool})
        placement.require_available()

        code, spec = None, folder.spec
        folder.amend_manifest(spec=spec.model_copy(update={"settings": changed}))
        mended = before.status == "failed" and not folder.manifest.fetched
        if placement.redis is None or game is not None or mended or not spec.is_outlined:
            code = _load(journal, placement, game, optimizer, may_differ=game is not None or mended)
        if pool and (placement.redis is None or folder.spec != spec):
            from nashflock.runs.clustered import leave_pool

            leave_pool(journal, pool, placement.redis_url or pool.url)
        if (folder.spec.game.source_hash, folder.spec.game.options) != (spec.game.source_hash, spec.game.options):
            folder.ledgers.remove(folder.ledgers.names())
        journal.note("resumed", f"Resumed after the run was {before.status}.")
        yield Job(journal, placement, code, report)


def _changed_settings(settings: Settings, given: Mapping[str, Any]) -> Settings:
    """Only those that say how to deal with failures may change, since the plan rests on the others."""
    if fixed := given.keys() - set(Tolerance._fields):
        raise InputError(
            f"A resumed run keeps its settings: {', '.join(sorted(fixed))} cannot be given. "
            f"Only {', '.join(Tolerance._fields)} can."
        )
    parsed = parse_settings(given)
    return settings.model_copy(update={name: getattr(parsed, name) for name in given})


def _load(
    journal: Journal, placement: Placement, game: "str | AnyGame | None", optimizer: Any, *, may_differ: bool
) -> "Code":
    from nashflock.runs.code import code_of_run, require_same_shape
    from nashflock_solver.givens import stated_scales

    configure_jax()
    folder, spec = journal.folder, journal.spec
    code = code_of_run(folder.manifest, game, optimizer, placement)
    if spec.plan.stages:
        scales = stated_scales(spec)
        require_same_shape(code.game, scales.spaces, scales.observation_sizes)
    _compare(journal, "game", spec.game, code.game_ref, may_differ=may_differ)
    if spec.optimizer and code.optimizer_ref:
        _compare(journal, "optimizer", spec.optimizer, code.optimizer_ref, may_differ=may_differ or bool(optimizer))
    if placement.redis is None and folder.manifest.fingerprint not in ("", numerical_fingerprint(spec.plan.libraries)):
        journal.warn(
            "This machine's arithmetic differs from that of the run so far (another CPU, or another JAX). "
            "The run goes on, but will not end on the digest of an undisturbed one."
        )
    amended = spec.model_copy(update={"game": code.game_ref, "optimizer": code.optimizer_ref})
    if not spec.plan.stages and code.game_ref.source_hash != spec.game.source_hash:
        amended = amended.model_copy(update={"check": None})
    folder.amend_manifest(spec=amended, fetched=False, format=FORMAT_VERSION)
    return code


def _compare(journal: Journal, what: str, stored: GameRef, found: GameRef, *, may_differ: bool) -> None:
    if (stored.source_hash, stored.options) == (found.source_hash, found.options):
        return
    if not may_differ:
        raise InputError(
            f"The source of the {what} {stored.name} has changed since the run began. Restore it, start a new run, "
            f"or go on with the changed {what} by naming it: --{what} {found.name}"
        )
    journal.warn(f"The {what} has changed since the run began. The run goes on with {found.name} as it is now.")
