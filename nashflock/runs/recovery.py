"""Finding the point from which a run folder can go on."""

from nashflock.runs.journal import Journal
from nashflock_games.errors import InputError
from nashflock_solver.core.archive import CorruptData, unpack
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import EvaluationRecord, decide, due_milestones
from nashflock_solver.storage.records import Milestone


def can_continue_from(spec: RunSpec, reviews: list[EvaluationRecord], round: int) -> bool:
    """Training cannot go back, so every earlier milestone must have been reviewed, and none may have ended the run."""
    earlier = [review for review in reviews if review.round < round]
    due = {milestone for milestone in due_milestones(spec, earlier) if milestone < round}
    return due <= {review.round for review in earlier} and decide(spec, earlier) is None


def overdue_milestones(journal: Journal) -> list[int]:
    """Those between the last review and the newest checkpoint. Training may run ahead of its reviews."""
    if not journal.spec.plan.stages:
        return []
    reviewed = max((review.round for review in journal.reviews), default=-1)
    trained = max(journal.folder.checkpoint_rounds(), default=0)
    return [milestone for milestone in due_milestones(journal.spec, journal.reviews) if reviewed < milestone < trained]


def is_whole(journal: Journal) -> bool:
    """Whether a finished run still has its reviews and their strategies."""
    return bool(journal.history) and all(_has_strategy(journal, entry) for entry in journal.history)


def rewind(journal: Journal) -> bytes | None:
    """Returns the newest sound checkpoint, or None for the start, and forgets the reviews that came after it."""
    folder = journal.folder
    history = [entry for entry in journal.history if _has_strategy(journal, entry)]
    reviews = [entry.review for entry in history]
    round, snapshot = 0, None
    for candidate in folder.checkpoint_rounds():
        data = folder.checkpoint(candidate)
        try:
            if unpack("checkpoint", data)[0]["round"] != candidate:
                raise CorruptData("The checkpoint is that of another round.")
        except CorruptData as error:
            journal.warn(f"Checkpoint {candidate} is corrupt; falling back to the one before, or the start. {error}")
            continue
        if can_continue_from(journal.spec, reviews, candidate):
            round, snapshot = candidate, data
            break
    kept = [entry for entry in history if entry.review.round <= round]
    if kept != journal.history:
        journal.keep_history(kept)
    journal.amend(round=round)
    return snapshot


def _has_strategy(journal: Journal, entry: Milestone) -> bool:
    try:
        data = journal.folder.strategy(entry.review.round)
    except InputError:
        data = b""
    try:
        unpack("strategy", data)
    except CorruptData:
        journal.warn(f"The strategy of round {entry.review.round} is missing or corrupt; it will be trained again.")
        return False
    return True
