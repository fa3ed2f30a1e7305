"""Keeping a chosen number of workers alive, whatever runs them. No I/O here: the time is an argument."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from nashflock.launch.errors import LaunchError

log = logging.getLogger("nashflock")

DRAIN_SECONDS = 60.0
LONGEST_PAUSE_SECONDS = 30.0
# A seat whose worker died this often while the run stood still is not expected to recover.
HOPELESS_DEATHS = 3
# A worker that lived this long was not part of a crash loop, so its successor starts without a pause.
STEADY_SECONDS = 20.0
PLACEMENT_PATIENCE_SECONDS = 30.0


@dataclass(frozen=True)
class Death:
    fate: str
    last_words: str = ""


class Worker(Protocol):
    def placed(self) -> bool:
        """False while the worker waits for a machine with room for it."""

    def poll(self) -> Death | None: ...

    def drain(self) -> None: ...

    def kill(self) -> None:
        """Ends the worker if it still runs, and frees what it held."""


class Fleet(Protocol):
    def resize(self, size: int) -> None:
        """Announces the new size, before workers are started or drained to reach it."""

    def start(self, seat: int) -> Worker: ...


@dataclass
class Seat:
    number: int
    worker: Worker | None = None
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
        self._seats: list[Seat] = []
        self._draining: list[tuple[Worker, float]] = []

    def tend(self, size: int, now: float) -> None:
        """Takes one step toward `size` live workers. Raises LaunchError when restarting them is hopeless."""
        if size != len(self._seats):
            self._resize(size, now)
        for seat in self._seats:
            if seat.worker is not None and (death := seat.worker.poll()):
                seat.worker.kill()
                self._mourn(seat, death, now)
            if seat.worker is None and now >= seat.since:
                seat.worker, seat.since = self._fleet.start(seat.number), now
        self._report_unplaced(now)
        for worker, deadline in list(self._draining):
            if now >= deadline or not worker.placed() or worker.poll():
                worker.kill()
                self._draining.remove((worker, deadline))

    def kill_all(self) -> None:
        for worker in [seat.worker for seat in self._seats] + [worker for worker, _ in self._draining]:
            if worker is not None:
                worker.kill()
        self._seats, self._draining = [], []

    def _resize(self, size: int, now: float) -> None:
        self._fleet.resize(size)
        # The idle go first, then the newest: the oldest worker is the likeliest to be the coordinator.
        self._seats.sort(key=lambda seat: (seat.worker is None or not seat.worker.placed(), seat.since))
        for seat in self._seats[size:]:
            if seat.worker is not None:
                seat.worker.drain()
                self._draining.append((seat.worker, now + DRAIN_SECONDS))
        del self._seats[size:]
        free = sorted(set(range(1, size + 1)) - {seat.number for seat in self._seats})
        self._seats += [Seat(number) for number in free[: size - len(self._seats)]]

    def _mourn(self, seat: Seat, death: Death, now: float) -> None:
        progress = self._progress()
        if progress != self._progress_at_last_death:
            self._progress_at_last_death = progress
            for other in self._seats:
                other.fruitless_deaths = 0
        seat.fruitless_deaths += 1
        if now - seat.since >= STEADY_SECONDS:
            seat.pause = 0.0
        seat.worker, seat.since = None, now + seat.pause
        seat.pause = min(max(2 * seat.pause, 0.25), LONGEST_PAUSE_SECONDS)
        running = [other for other in self._seats if other.worker is None or other.worker.placed()]
        last_words = f"\nIts log ends:\n{death.last_words}" if death.last_words else ""
        if all(other.fruitless_deaths >= HOPELESS_DEATHS for other in running):
            raise LaunchError(
                f"The workers keep dying: each died {HOPELESS_DEATHS} times while the run made no progress. "
                f"Remove the cause, then resume the run. The last one {death.fate}.{last_words}"
            )
        log.warning("Worker %d %s. Starting another.", seat.number, death.fate)

    def _report_unplaced(self, now: float) -> None:
        waiting = [
            seat
            for seat in self._seats
            if seat.worker is not None and now - seat.since > PLACEMENT_PATIENCE_SECONDS and not seat.worker.placed()
        ]
        if any(not seat.reported_unplaced for seat in waiting):
            log.warning(
                "%d of %d workers are waiting for a node with free CPUs. They join when there is one.",
                len(waiting),
                len(self._seats),
            )
        for seat in waiting:
            seat.reported_unplaced = True
