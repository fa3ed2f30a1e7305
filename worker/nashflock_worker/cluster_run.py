"""What the driver needs of a run on a cluster. It is in a child process, and asks its worker for all of that."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from nashflock_games.errors import GameError, InputError
from nashflock_games.running import play_log
from nashflock_games.running.entries import Entry
from nashflock_proto.compute_pb2 import Answer, Ask, Drive, Kept, Planned, Question, Recorded, Saved
from nashflock_proto.rounds_pb2 import Plays
from nashflock_solver.core.checkpoint import Checkpoint
from nashflock_solver.core.forecast import Phase
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.spec import Given, RunSpec
from nashflock_solver.core.stopping import EvaluationRecord
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.driver import Reached
from nashflock_solver.storage.records import Draft
from nashflock_worker.framing import printable, storable
from nashflock_worker.parent_line import ParentLine


def as_message(question: play_log.Question) -> Question:
    fields: dict[str, Any] = question._asdict() | {"plays": Plays(**question.plays._asdict())}
    return Question(**fields)


class ClusterRun:
    """A `driver.Run`."""

    def __init__(self, spec: RunSpec, stored: Drive, line: ParentLine) -> None:
        self.spec = spec
        self.reviews = [*map(EvaluationRecord.model_validate_json, stored.reviews)]
        self.workers = 1
        self._stored, self._line = stored, line
        self._origin = 0.0
        self.enter(None)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._origin

    def enter(self, phase: Phase | None) -> None:
        self._ask(Ask(phase=phase or ""))

    def store_plan(self, plan: RunPlan, warnings: Sequence[str] = (), handed_over: Given | None = None) -> None:
        self.spec = self.spec.model_copy(update={"plan": plan, "handed_over": handed_over})
        self._ask(Ask(plan=Planned(spec=self.spec.model_dump_json(), warnings=map(printable, warnings))))

    def resume(self) -> tuple[bool, bytes | None]:
        return self._stored.replicated or self.spec.plan.is_replicated(0), self._stored.checkpoint or None

    def save(self, checkpoint: Checkpoint, strategy: Strategy | None) -> None:
        saved = Saved(round=checkpoint.round, payoffs=checkpoint.payoffs_used, digest=checkpoint.digest)
        saved.state = storable(checkpoint.to_bytes())
        saved.strategy = storable(strategy.to_bytes()) if strategy else b""
        self._ask(Ask(save=saved))

    def keep_draft(self, draft: Draft) -> None:
        self._ask(Ask(draft=draft.model_dump_json()))

    def milestones(self) -> Iterator[Reached]:
        while True:
            due = self._ask(Ask(milestone=True))
            yield Reached(due.round, due.payoffs, Strategy.from_bytes(due.strategy), due.out_of_time)

    def meanwhile(self, review: Callable[[], EvaluationRecord]) -> EvaluationRecord:
        self.enter("evaluating")
        return review()

    def record(self, review: EvaluationRecord, strategy: Strategy, goes_on: bool) -> None:
        self._ask(Ask(record=Recorded(review=review.model_dump_json(), goes_on=goes_on)))
        self.reviews = sorted({r.round: r for r in (*self.reviews, review)}.values(), key=lambda r: r.round)

    def strategy(self, round: int) -> Strategy:
        return Strategy.from_bytes(self._ask(Ask(strategy=round)).strategy)

    def keep(self, ledger: str, entry: bytes) -> None:
        self._ask(Ask(keep=Kept(ledger=ledger, entry=entry)))

    def play(self, question: play_log.Question) -> tuple[list[Entry], float]:
        answer = self._ask(Ask(question=as_message(question)))
        if answer.failure:
            raise (InputError if answer.bad_input else GameError)(answer.failure)
        return [*map(Entry.from_bytes, answer.entries)], answer.play_seconds

    def _ask(self, ask: Ask) -> Answer:
        answer = self._line.ask(ask)
        self._origin, self.workers = time.monotonic() - answer.seconds, answer.workers
        return answer
