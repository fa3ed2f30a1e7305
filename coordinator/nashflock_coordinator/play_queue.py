"""Hands the plays that the driver asks for to the workers, without I/O."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from nashflock_games.running.entries import Entry
from nashflock_games.running.executor import STRETCH_SECONDS
from nashflock_games.running.play_log import MOST_TASK_BYTES, MOST_TASK_PLAYS, consecutive
from nashflock_proto.compute_pb2 import Question
from nashflock_proto.rounds_pb2 import Played, Plays

# A task takes at least so long, so that it is worth its messages.
_SHORTEST_SECONDS = 0.001
# A live worker's blocks go to another after so many seconds, and so many times as long as they should take.
_PATIENCE_SECONDS, _PATIENCE_FACTOR = 10.0, 10


@dataclass
class OpenQuestion:
    """It outlives a term, so that a coordinator that is re-elected asks for no play again."""

    question: Question
    entries: list[bytes] = field(default_factory=list)
    seconds: float = 0.0
    # What a worker sent in place of an entry, if the game failed.
    failure: Played | None = None

    def __post_init__(self) -> None:
        self.missing = set(self.question.missing)
        # Each reading of a message's field would copy it.
        self.records = self.question.plays.records

    @property
    def settled(self) -> bool:
        return self.failure is not None or not self.missing


@dataclass
class _Task:
    id: int
    asked: OpenQuestion
    blocks: range
    since: float
    overdue: bool = False
    withdrawn: bool = False


class PlayQueue:
    """A worker has one task at a time. The first result for a block counts."""

    def __init__(self) -> None:
        self.asked: OpenQuestion | None = None
        # No more tasks are handed out, since the run is to stop.
        self.halted = False
        self.reassigned = 0
        self._unassigned: list[int] = []
        self._tasks: dict[str, _Task] = {}
        self._last_id = 0
        self._seconds_per_block = 0.0

    @property
    def in_flight(self) -> bool:
        return any(task.asked is self.asked and not task.withdrawn for task in self._tasks.values())

    def ask(self, asked: OpenQuestion | None) -> None:
        """It takes the place of any other question."""
        self.asked, self._unassigned = asked, sorted(asked.missing) if asked else []
        self._seconds_per_block = asked.question.seconds_per_block if asked else 0.0

    def hand_out(self, workers: Collection[str], now: float) -> dict[str, Plays]:
        """Tasks shrink towards a call's end, so that all workers finish together."""
        tasks = {}
        for name in workers:
            if self.asked and self._unassigned and not (self.halted or self.asked.failure or name in self._tasks):
                tasks[name] = self._assign(name, self.asked, math.ceil(len(self._unassigned) / len(workers)), now)
        return tasks

    def take(self, name: str, played: Played) -> bytes | None:
        """The entry for the log, if it is news. Raises ValueError if it is not that of the worker's task."""
        if (task := self._tasks.get(name)) is None or task.id != played.task:
            return None
        asked, wanted = task.asked, task.asked is self.asked and task.asked.missing.intersection(task.blocks)
        entry = None if played.failure else _checked(played, task)
        del self._tasks[name]
        if not wanted:
            return None
        if entry is None:
            asked.failure = asked.failure or played
            return None
        asked.missing -= wanted
        if task.overdue:
            self._unassigned = [block for block in self._unassigned if block not in wanted]
        asked.entries.append(entry.to_bytes())
        asked.seconds += played.seconds
        self._seconds_per_block = max(played.seconds / len(task.blocks), 1e-9)
        return asked.entries[-1]

    def release(self, name: str) -> None:
        """The worker has gone."""
        if task := self._tasks.pop(name, None):
            self._offer_again(task)

    def recall_overdue(self, now: float) -> None:
        """Until a play has been timed, none is late."""
        for task in self._tasks.values():
            expected = len(task.blocks) * self._seconds_per_block
            if expected and now - task.since > _PATIENCE_SECONDS + _PATIENCE_FACTOR * expected:
                self._offer_again(task)

    def withdrawn(self) -> dict[str, Plays]:
        """Tasks without plays, which tell workers that may be stuck that nobody waits for theirs any more."""
        told = {}
        for name, task in self._tasks.items():
            if not task.withdrawn and (task.asked is not self.asked or task.asked.missing.isdisjoint(task.blocks)):
                told[name], task.withdrawn = Plays(task=task.id), True
        return told

    def _offer_again(self, task: _Task) -> None:
        if task.asked is self.asked and not task.overdue:
            self._unassigned = sorted(task.asked.missing.intersection(task.blocks).union(self._unassigned))
            self.reassigned += 1
        task.overdue = True

    def _assign(self, name: str, asked: OpenQuestion, even: int, now: float) -> Plays:
        plays, seconds = asked.question.plays, self._seconds_per_block or STRETCH_SECONDS
        size = plays.batch * plays.width
        most = max(min(even, int(STRETCH_SECONDS / seconds)), math.ceil(_SHORTEST_SECONDS / seconds))
        fitting = min(MOST_TASK_PLAYS // plays.batch, MOST_TASK_BYTES // max(size, plays.result_bytes))
        blocks = consecutive(self._unassigned, 0, min(most, fitting))
        del self._unassigned[: len(blocks)]
        self._last_id += 1
        self._tasks[name] = _Task(self._last_id, asked, blocks, now)
        same = {field: getattr(plays, field) for field in ("function", "deal", "batch", "width", "asker")}
        return Plays(task=self._last_id, records=asked.records[blocks.start * size : blocks.stop * size], **same)


def _checked(played: Played, task: _Task) -> Entry:
    question, entry = task.asked.question, Entry.from_bytes(played.entry)
    batch, total = question.plays.batch, len(task.asked.records) // question.plays.width
    rows = min(task.blocks.stop * batch, total) - task.blocks.start * batch
    if len(entry.data) % (8 * rows) or not 0 <= played.seconds < math.inf:
        raise ValueError(f"{len(entry.data)} bytes are not the results of {rows} plays")
    place = {"key": question.key, "call": question.call, "first": task.blocks.start, "count": len(task.blocks)}
    return entry.model_copy(update=place)
