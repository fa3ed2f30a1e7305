"""Beginning a run again, because its game has changed."""

import shlex

from nashflock.runs.changes import Change
from nashflock.runs.code import Code, shape_difference
from nashflock.runs.journal import Journal
from nashflock_games.game import BlackBox
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.givens import require_same_seats, stated_scales, without_plays
from nashflock_solver.runtime import library_versions
from nashflock_solver.storage.records import FORMAT_VERSION
from nashflock_solver.storage.run_folder import RunFolder


def fresh_spec(spec: RunSpec, code: Code, change: Change) -> RunSpec:
    """What a new run with the same settings would begin with, so that it ends as that would."""
    if spec.fixed:
        require_same_seats(code.game, spec.settings.seed, spec.fixed)
    scales = stated_scales(spec) if spec.plan.stages else None
    fits = scales and not shape_difference(code.game, scales)
    start = without_plays(spec.start) if spec.start and fits else None
    caveat = (
        f"The run began again{', without its start,' * bool(spec.start and not start)} when the game changed: "
        f"{change.cause}. No play, strategy or evaluation from before counts for this result."
    )
    return RunSpec(
        game=code.game_ref,
        settings=spec.settings,
        plan=RunPlan.blank(spec.settings.seed, isinstance(code.game, BlackBox)),
        optimizer=code.optimizer_ref,
        names=code.game.names,
        fixed=spec.fixed,
        start=start,
        caveats=(caveat,) if _has_played(spec) else spec.caveats,
    )


def begin_again(folder: RunFolder, spec: RunSpec, change: Change) -> Journal:
    if not _has_played(folder.spec):
        folder.amend_manifest(spec=spec, fetched=False, format=FORMAT_VERSION)
        return Journal(folder)
    earlier = folder.set_aside(spec=spec, versions=library_versions(), fingerprint="", fetched=False)
    journal = Journal(folder)
    remedy = f" If no payoff has changed, go on with that: nashflock resume {shlex.quote(str(earlier))} --keep-plays"
    journal.warn(
        f"The game has changed: {change.cause}. The run begins again with {spec.game.title} as it is now. "
        f"The run so far is kept in {earlier}.{remedy * (not change.proven)}"
    )
    return journal


def _has_played(spec: RunSpec) -> bool:
    return bool(spec.check or spec.plan.stages)
