"""A run folder while this process works on it: what has happened, and whether to go on."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import EvaluationRecord
from nashflock_solver.storage.records import Event, Milestone, Process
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


Observer = Callable[[Progress], None]


class Journal:
    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder
        self.state = folder.state()
        self.history = folder.history()
        self.events = folder.events()
        self.observer: Observer | None = None
        self.stop_wanted = threading.Event()
        self._clock_zero: float | None = None
        self._next_write = 0.0

    @property
    def spec(self) -> RunSpec:
        return self.folder.spec

    @property
    def reviews(self) -> list[EvaluationRecord]:
        return [milestone.review for milestone in self.history]

    @property
    def seconds(self) -> float:
        return self.state.seconds if self._clock_zero is None else time.monotonic() - self._clock_zero

    def start_clock(self) -> None:
        if self._clock_zero is None:
            self._clock_zero = time.monotonic() - self.state.seconds

    def begin(self, *, alone: bool) -> None:
        process = Process(host=socket.gethostname(), pid=os.getpid()) if alone else None
        self.update(status="running", digest=None, error=None, process=process)

    def amend(self, **changes: Any) -> None:
        """Changes the state in memory. The next `update` writes it."""
        self.state = self.state.model_copy(update={"seconds": self.seconds, **changes})

    def update(self, **changes: Any) -> None:
        self.amend(**changes)
        self.folder.write_state(self.state)
        self._next_write = time.monotonic() + _STATE_EVERY_SECONDS

    def reached(self, round: int, training_payoffs: int) -> None:
        reviews = [*self.reviews, *filter(None, [self.state.final])]
        self.amend(round=round, payoffs=training_payoffs + sum(review.evaluation_payoffs for review in reviews))

    def tick(self, activity: str, workers: int | None = None) -> None:
        """Shows progress, and raises if the run is to end here. Cheap enough to call many times a second."""
        if time.monotonic() >= self._next_write:
            self.update()
        self.show(activity, workers)
        if interrupted.is_set():
            raise KeyboardInterrupt
        if self.stop_wanted.is_set() or self.folder.stop_requested:
            raise Stopped

    def show(self, activity: str, workers: int | None = None) -> None:
        if self.observer is not None:
            self.observer(Progress(activity, self.spec.plan, self.state.round, self.seconds, self.history, workers))

    def record(self, review: EvaluationRecord, strategy: bytes) -> None:
        self.folder.write_strategy(review.round, strategy)
        self.keep_history([*self.history, Milestone(seconds=self.seconds, review=review)])

    def keep_history(self, history: list[Milestone]) -> None:
        self.folder.write_history(history)
        self.history = history

    def warn(self, message: str) -> None:
        logger.warning(message)
        self.note("warning", message)

    def note(self, kind: str, message: str) -> None:
        self.add_events([Event(time=datetime.now(UTC), kind=kind, message=message)])

    def add_events(self, events: list[Event]) -> None:
        known = set(self.events)
        merged = sorted([*self.events, *(e for e in events if e not in known)], key=lambda e: e.time)[-MAX_EVENTS:]
        if merged != self.events:
            self.folder.write_events(merged)
            self.events = merged
