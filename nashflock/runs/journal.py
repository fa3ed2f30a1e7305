"""A run folder while this process works on it: what has happened, and whether to go on."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

from nashflock_solver.core.forecast import Forecast, share_done
from nashflock_solver.core.ledger_names import is_spent
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import EvaluationRecord
from nashflock_solver.storage.records import Draft, Event, Milestone, Process
from nashflock_solver.storage.run_folder import RunFolder

logger = logging.getLogger(__name__)

_STATE_EVERY_SECONDS = 0.5
MAX_EVENTS = 1000

# Set by the command's signal handler. Python drops a KeyboardInterrupt that is raised inside a garbage collection.
interrupted = threading.Event()


class Stopped(Exception):
    """`nashflock stop` was called."""


@dataclass(frozen=True)
class Progress:
    activity: str
    plan: RunPlan
    round: int
    seconds: float
    history: list[Milestone]
    workers: int | None
    share_done: float = 0.0
    # Those of a black box, as they are made.
    plays: int = 0
    seconds_left: float | None = None
    time: float = field(default_factory=time.monotonic)
    draft: Draft | None = None


Observer = Callable[[Progress], None]


class Journal:
    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        self.state = folder.state()
        self.history = folder.history()
        self.events = folder.events()
        self.observer: Observer | None = None
        self.stop_wanted = threading.Event()
        self.refused = False
        self._clock_zero: float | None = None
        self._next_write = 0.0
        self._forecast = Forecast()
        # A watchdog's thread may add an event.
        self._events_lock = threading.Lock()
        for damage in folder.damaged.values():
            self.note("warning", damage)

    @property
    def spec(self) -> RunSpec:
        return self.folder.spec

    @property
    def reviews(self) -> list[EvaluationRecord]:
        return [milestone.review for milestone in self.history]

    @property
    def seconds(self) -> float:
        return self.state.seconds if self._clock_zero is None else time.monotonic() - self._clock_zero

    def stop_clock(self) -> None:
        """A cluster keeps the run's time from here on."""
        self.amend()
        self._clock_zero = None

    def begin(self, *, alone: bool) -> None:
        process = Process(host=socket.gethostname(), pid=os.getpid()) if alone else None
        self._clock_zero = time.monotonic() - self.seconds
        tally = self.state.tally
        # Before format 5 the plays were not counted as they were made.
        plays = tally.plays or self.state.payoffs * self.spec.plan.scales.black_box
        tally = replace(tally, plays=plays, excused=tally.left_out)
        self.update(status="running", digest=None, error=None, process=process, tally=tally)

    def respecify(self, spec: RunSpec, fingerprint: str | None = None) -> None:
        if spec.plan != self.spec.plan:
            self.amend(draft=None)
            if self.spec.plan.stages:
                self._forecast = Forecast()
        self.folder.amend_manifest(spec=spec, fingerprint=fingerprint or self.folder.manifest.fingerprint)
        self.drop_spent_ledgers()

    def drop_spent_ledgers(self) -> None:
        if names := self.folder.ledgers.names():
            stored = bool(self.spec.plan.stages), max(self.folder.checkpoint_rounds(), default=0)
            reviewed, finished = [review.round for review in self.reviews], self.state.status == "finished"
            self.folder.ledgers.remove(name for name in names if finished or is_spent(name, *stored, reviewed))

    def amend(self, **changes: Any) -> None:
        """Changes the state in memory. The next `update` writes it."""
        self.state = self.state.model_copy(update={"seconds": self.seconds, **changes})

    def update(self, **changes: Any) -> None:
        self.amend(**changes)
        if self.state.status not in ("queued", "running"):
            self.amend(phase=None, seconds_left=None)
        self.folder.write_state(self.state)
        self._next_write = time.monotonic() + _STATE_EVERY_SECONDS

    def reached(self, round: int, training_payoffs: int) -> None:
        reviews = [*self.reviews, *filter(None, [self.state.final])]
        if draft := self.state.draft:
            training_payoffs = max(training_payoffs, draft.review.training_payoffs)
        self.amend(round=round, payoffs=training_payoffs + sum(review.evaluation_payoffs for review in reviews))

    def tick(self, activity: str, workers: int | None = None) -> None:
        """Shows progress, and raises if the run is to end here. Cheap enough to call many times a second."""
        # A new phase is written at once, since the next tick may be minutes away.
        if activity != self.state.phase or time.monotonic() >= self._next_write:
            self.amend(phase=activity)
            if self.state.process and (self.spec.check or self.spec.plan.stages):
                now = self.spec, self.seconds, self.state.round, self.state.tally
                self.amend(seconds_left=self._forecast.seconds_left(*now, workers=1))
            self.update()
        self.show(activity, workers)
        if interrupted.is_set():
            raise KeyboardInterrupt
        if self.stop_wanted.is_set() or self.folder.stop_requested:
            raise Stopped

    def show(self, activity: str, workers: int | None = None) -> None:
        if self.observer is not None:
            state, spec = self.state, self.spec
            ahead = share_done(spec, state.round, state.tally), state.tally.plays, state.seconds_left
            so_far = spec.plan, state.round, self.seconds, self.history
            self.observer(Progress(activity, *so_far, workers, *ahead, draft=state.draft))

    def record(self, review: EvaluationRecord, strategy: bytes) -> None:
        self.folder.write_strategy(review.round, strategy)
        self.keep_history([*self.history, Milestone(seconds=self.seconds, review=review)])

    def keep_history(self, history: list[Milestone]) -> None:
        self.folder.write_history(history)
        self.history = history
        if history:
            self.amend(draft=None)

    def warn(self, message: str) -> None:
        logger.warning(message)
        self.note("warning", message)

    def note(self, kind: str, message: str) -> None:
        self.add_events([Event(time=datetime.now(UTC), kind=kind, message=message)])

    def add_events(self, events: list[Event]) -> None:
        with self._events_lock:
            known = set(self.events)
            merged = sorted([*self.events, *(e for e in events if e not in known)], key=lambda e: e.time)[-MAX_EVENTS:]
            if merged != self.events:
                self.folder.write_events(merged)
                self.events = merged
