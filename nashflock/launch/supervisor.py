"""Keeping a chosen number of workers alive, whatever runs them. No I/O here: the time is an argument."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from nashflock.launch.errors import LaunchError

log = logging.getLogger("nashflock")

DRAIN_SECONDS = 60.0
LONGEST_PAUSE_SECONDS = 30.0
# A slot whose worker died this often while the run stood still is not expected to recover.
HOPELESS_DEATHS = 3
# A worker that lived this long was not part of a crash loop, so its successor starts without a pause.
STEADY_SECONDS = 20.0
PLACEMENT_PATIENCE_SECONDS = 30.0


@dataclass(frozen=True)
class Death:
    fate: str
    last_words: str = ""


class SupervisedWorker(Protocol):
    def placed(self) -> bool:
        """False while the worker waits for a machine with room for it."""

    def poll(self) -> Death | None: ...

    def drain(self) -> None: ...

    def kill(self) -> None:
        """Ends the worker if it still runs, and frees what it held."""


class Fleet(Protocol):
    def resize(self, size: int) -> None:
        """Announces the new size, before workers are started or drained to reach it."""

    def start(self, slot: int) -> SupervisedWorker: ...


@dataclass
class WorkerSlot:
    number: int
    worker: SupervisedWorker | None = None
    # When the worker started or, without one, when the next may.
    since: float = float("-inf")
    pause: float = 0.0
    fruitless_deaths: int = 0
    reported_unplaced: bool = False


class Supervisor:
    """Starts, replaces and drains workers. `progress` gives any value that changes when the run advances."""

    def __init__(self, fleet: Fleet, progress: Callable[[], object]) -> None:
        self._fleet = fleet
        self._progress = progress
        self._progress_at_last_death: object = None
        self._slots: list[WorkerSlot] = []
        self._draining: list[tuple[SupervisedWorker, float]] = []

    def tend(self, size: int, now: float) -> None:
        """Takes one step toward `size` live workers. Raises LaunchError when restarting them is hopeless."""
        if size != len(self._slots):
            self._resize(size, now)
        for slot in self._slots:
            if slot.worker is not None and (death := slot.worker.poll()):
                slot.worker.kill()
                self._mourn(slot, death, now)
            if slot.worker is None and now >= slot.since:
                slot.worker, slot.since = self._fleet.start(slot.number), now
        self._report_unplaced(now)
        for worker, deadline in list(self._draining):
            if now >= deadline or not worker.placed() or worker.poll():
                worker.kill()
                self._draining.remove((worker, deadline))

    def kill_all(self) -> None:
        for worker in [slot.worker for slot in self._slots] + [worker for worker, _ in self._draining]:
            if worker is not None:
                worker.kill()
        self._slots, self._draining = [], []

    def _resize(self, size: int, now: float) -> None:
        self._fleet.resize(size)
        # The idle go first, then the newest: the oldest worker is the likeliest to be the coordinator.
        self._slots.sort(key=lambda slot: (slot.worker is None or not slot.worker.placed(), slot.since))
        for slot in self._slots[size:]:
            if slot.worker is not None:
                slot.worker.drain()
                self._draining.append((slot.worker, now + DRAIN_SECONDS))
        del self._slots[size:]
        free = sorted(set(range(1, size + 1)) - {slot.number for slot in self._slots})
        self._slots += [WorkerSlot(number) for number in free[: size - len(self._slots)]]

    def _mourn(self, slot: WorkerSlot, death: Death, now: float) -> None:
        progress = self._progress()
        if progress != self._progress_at_last_death:
            self._progress_at_last_death = progress
            for other in self._slots:
                other.fruitless_deaths = 0
        slot.fruitless_deaths += 1
        if now - slot.since >= STEADY_SECONDS:
            slot.pause = 0.0
        slot.worker, slot.since = None, now + slot.pause
        slot.pause = min(max(2 * slot.pause, 0.25), LONGEST_PAUSE_SECONDS)
        running = [other for other in self._slots if other.worker is None or other.worker.placed()]
        last_words = f"\nIts log ends:\n{death.last_words}" if death.last_words else ""
        if all(other.fruitless_deaths >= HOPELESS_DEATHS for other in running):
            raise LaunchError(
                f"The workers keep dying: each died {HOPELESS_DEATHS} times while the run made no progress. "
                f"Remove the cause, then resume the run. The last one {death.fate}.{last_words}"
            )
        log.warning("Worker %d %s. Starting another.", slot.number, death.fate)

    def _report_unplaced(self, now: float) -> None:
        waiting = [
            slot
            for slot in self._slots
            if slot.worker is not None and now - slot.since > PLACEMENT_PATIENCE_SECONDS and not slot.worker.placed()
        ]
        if any(not slot.reported_unplaced for slot in waiting):
            log.warning(
                "%d of %d workers are waiting for a node with free CPUs. They join when there is one.",
                len(waiting),
                len(self._slots),
            )
        for slot in waiting:
            slot.reported_unplaced = True
