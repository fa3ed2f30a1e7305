"""Taking up a run again from its folder."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from nashflock.runs.job import Job
from nashflock.runs.journal import Journal
from nashflock.runs.placement import Placement
from nashflock.runs.recovery import is_whole
from nashflock_games.errors import InputError
from nashflock_games.loading.catalog import BUILT_IN
from nashflock_games.loading.load import identify
from nashflock_games.reference import GameRef
from nashflock_games.running.failures import Tolerance
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.runtime import configure_jax, measured_fingerprint, numerical_fingerprint
from nashflock_solver.storage.records import FORMAT_VERSION, ClusterAddress, Manifest
from nashflock_solver.storage.run_folder import RunFolder

if TYPE_CHECKING:
    from nashflock.runs.changes import Change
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
    keep_plays: bool = False,
) -> Iterator[Job]:
    """A run that was given to a pool goes on there, if the pool can take it and no other place is named."""
    changed = _changed_settings(folder.spec.settings, settings or {})
    # Read before the folder is held, since that would make a dead run look alive.
    before = folder.state()
    with folder.hold():
        journal = Journal(folder)
        if before.status == "finished" and not is_whole(journal):
            journal.update(status="interrupted", final=None, ending=None, cluster=None)
            before = journal.state
        finished = journal.state.status == "finished"
        if finished and game is None:
            _warn_if_edited(folder.manifest)
            yield Job(journal, placement, None, report)
            return
        pool = before.cluster if before.cluster and not (before.cluster.launched or finished) else None
        placement = _in_its_pool(placement, pool)
        placement.require_available()

        spec = folder.spec
        wanted = spec.model_copy(update={"settings": changed})
        mended = before.status == "failed" and not folder.manifest.fetched
        needed = placement.redis is None or game is not None or mended or not spec.is_outlined
        change = None
        if code := _code(folder.manifest, game, optimizer, placement, needed):
            confirmed = game is not None or mended or keep_plays
            wanted, change = _with_code(journal, wanted, code, confirmed, bool(optimizer), keep_plays)
        if finished and not change:
            yield Job(journal, placement, None, report)
            return
        if pool and (placement.redis is None or wanted != spec):
            from nashflock.runs.clustered import leave_pool

            leave_pool(journal, pool, placement.redis_url or pool.url)
        if change:
            from nashflock.runs.afresh import begin_again

            yield Job(begin_again(folder, wanted, change), placement, code, report)
            return
        # The pool may have planned the run meanwhile.
        folder.amend_manifest(spec=wanted.with_plan_of(folder.spec))
        if code and needed:
            folder.amend_manifest(fetched=False, format=FORMAT_VERSION)
        if placement.redis is None:
            _warn_of_other_arithmetic(journal)
        journal.note("resumed", f"Resumed after the run was {before.status}.")
        yield Job(journal, placement, code if needed else None, report)


def _in_its_pool(placement: Placement, pool: ClusterAddress | None) -> Placement:
    if pool and placement.alone:
        from nashflock.runs.clustered import pool_can_continue

        if pool_can_continue(pool):
            return Placement.of({"redis": pool.url, "pool": pool.pool})
    elif pool and placement.redis and not placement.pool:
        return placement.model_copy(update={"pool": pool.pool})
    return placement


def _changed_settings(settings: Settings, given: Mapping[str, Any]) -> Settings:
    """Only those that say how to deal with failures may change, since the plan rests on the others."""
    if fixed := given.keys() - set(Tolerance._fields):
        raise InputError(
            f"A resumed run keeps its settings: {', '.join(sorted(fixed))} cannot be given. "
            f"Only {', '.join(Tolerance._fields)} can."
        )
    parsed = parse_settings(given)
    return settings.model_copy(update={name: getattr(parsed, name) for name in given})


def _code(
    manifest: Manifest, game: "str | AnyGame | None", optimizer: Any, placement: Placement, needed: bool
) -> "Code | None":
    """A pool can go on without the code being here. If it is here, it is compared all the same."""
    from nashflock.runs.code import code_of_run

    if not needed and manifest.spec.game.name in BUILT_IN:
        return None
    configure_jax()
    try:
        return code_of_run(manifest, game, optimizer, placement)
    except InputError:
        if needed:
            raise
        return None


def _with_code(
    journal: Journal, spec: RunSpec, code: "Code", confirmed: bool, new_optimizer: bool, keep_plays: bool
) -> "tuple[RunSpec, Change | None]":
    """The run as it goes on with this code, and the change for which it must begin again, if there is one."""
    from nashflock.runs.afresh import fresh_spec
    from nashflock.runs.changes import compare

    found, name = compare(spec, code), code.game_ref.name
    change, is_copy = found.change, code.by_name and code.game_ref.is_exported
    if change and change.proven and (keep_plays or is_copy):
        remedy = "Resume it without keeping its plays." if keep_plays else "Give the game itself: game=..."
        raise InputError(f"{name} is not the game that the run has played: {change.cause}. {remedy}")
    # Here the edit may change the game or may not.
    if found.edited and not confirmed and not (change and (change.proven or spec.identity)):
        raise _unconfirmed("game", spec.game, code.game_ref)
    if change and not keep_plays:
        return fresh_spec(spec, code, change), change

    if spec.optimizer and code.optimizer_ref and spec.optimizer.source_hash != code.optimizer_ref.source_hash:
        if not (confirmed or new_optimizer):
            raise _unconfirmed("optimizer", spec.optimizer, code.optimizer_ref)
        journal.warn(f"The optimizer has changed since the run began. It goes on with {code.optimizer_ref.name}.")
    caveats = spec.caveats
    if change:
        caveats += (f"The game has changed during the run: {change.cause}. Its earlier plays were kept, as asked.",)
        journal.warn(caveats[-1])
    elif found.edited and not code.game_ref.is_exported:
        journal.warn(f"The source of {name} has changed, but in nothing that the game uses. The run keeps its plays.")
    elif is_copy:
        logger.warning("The run goes on with a copy of the game as it was. If it has changed since, give it: game=...")
    elif not (spec.identity or spec.game.source_hash):
        journal.warn("The run has no record to compare the game with. It takes this for the same game.")
    if journal.state.tally.plays:
        journal.amend(tally=journal.state.tally + found.tally)
    own = {"game": code.game_ref, "optimizer": code.optimizer_ref, "identity": found.identity, "caveats": caveats}
    return spec.model_copy(update=own), None


def _unconfirmed(what: str, stored: GameRef, found: GameRef) -> InputError:
    return InputError(
        f"The source of the {what} {stored.name} has changed since the run began. Restore it, start a new run, "
        f"or go on with the changed {what} by naming it: --{what} {found.name}"
    )


def _warn_if_edited(manifest: Manifest) -> None:
    """Reads the game's file, and does not run it."""
    stored = manifest.spec.game
    with suppress(InputError):
        if ".py:" in stored.name and not manifest.fetched and identify(stored.name).source_hash != stored.source_hash:
            logger.warning(
                f"The game's source has changed since the run finished, and this is the result for the game as it was. "
                f"To solve it as it is now, name it: --game {stored.name}"
            )


def _warn_of_other_arithmetic(journal: Journal) -> None:
    stored, plan = journal.folder.manifest.fingerprint, journal.spec.plan
    # Earlier releases measured a black box's too.
    if stored not in ("", numerical_fingerprint(plan)) and stored != measured_fingerprint(plan.libraries):
        journal.warn(
            "This machine's arithmetic differs from that of the run so far (another CPU, or another JAX). "
            "The run goes on, but will not end on the digest of an undisturbed one."
        )
