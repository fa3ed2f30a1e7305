"""Makes a stretch of plays, and tries again or gives up on those that fail."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from nashflock_games.errors import GameError, InputError
from nashflock_games.playing.simulator import Scores, Simulator, States, UnderWay
from nashflock_games.program import Program
from nashflock_games.running.failures import Tally, Tolerance
from nashflock_games.running.sandbox import Lost, Sandbox

_REMEDY = "If it fails only now and then, set retries; to go on without the plays that fail, set max_failures."


class _Job(NamedTuple):
    function: str
    states: States
    actions: list[np.ndarray]


class Attempts:
    """With any `tolerance`, a Python game plays in a sandbox. An external program is one already."""

    def __init__(
        self, simulator: Simulator, tolerance: Tolerance, count: Callable[[Tally], None], on_wait: Callable[[], None]
    ) -> None:
        self.simulator = simulator
        self._tolerance, self._count, self._on_wait = tolerance, count, on_wait
        self._batched = getattr(simulator.game, "batched", False)
        self._sandbox = Sandbox(self._outcome)

    def close(self) -> None:
        self._sandbox.close()

    def score(self, function: str, states: States, actions: list[np.ndarray]) -> Scores:
        """Plays that are left out have rows of NaN. Raises GameError for one that may not be."""
        job = _Job(function, states, actions)
        if self._tolerance == Tolerance():
            started = time.perf_counter()
            try:
                scores = self.simulator.score(*job)
            except GameError as error:
                raise GameError(f"{error}\n{_REMEDY}") from error.__cause__
            self._count(Tally(len(states) * (function == "payoffs"), time.perf_counter() - started))
            return scores
        jobs = [job] if self._batched else [self._part(job, np.array([row])) for row in range(len(states))]
        firsts = list(self._outcomes(jobs))
        return Scores.joined([self._settled(*pair) for pair in zip(jobs, firsts, strict=True)])

    def _settled(self, job: _Job, outcome: Scores | str) -> Scores:
        for _ in range(self._tolerance.retries):
            if isinstance(outcome, str):
                self._count(Tally(retried=1))
                (outcome,) = self._outcomes([job])
        if not isinstance(outcome, str):
            return outcome
        if not self._tolerance.max_failures:
            attempts = f"It failed in each of {self._tolerance.retries + 1} attempts. " * bool(self._tolerance.retries)
            raise GameError(f"{outcome}\n{attempts}{_REMEDY}")
        if len(job.states) == 1:
            self._count(Tally(left_out=1))
            return Scores(np.full((1, 1), np.nan))
        # Only some of a batch may be at fault.
        halves = [self._part(job, rows) for rows in np.array_split(np.arange(len(job.states)), 2)]
        return Scores.joined([self._settled(half, *self._outcomes([half])) for half in halves])

    def _outcomes(self, jobs: Sequence[_Job]) -> Iterator[Scores | str]:
        """For each job its scores, or why it failed."""
        done = 0
        while done < len(jobs):
            started = time.perf_counter()
            with closing(self._until_lost(jobs[done:])) as outcomes:
                for job, outcome in zip(jobs[done:], outcomes, strict=False):
                    if isinstance(outcome, InputError):
                        raise outcome
                    plays, now = len(job.states) * (job.function == "payoffs"), time.perf_counter()
                    if isinstance(outcome, str):
                        self._count(Tally(min(plays, 1), failed=1, first_failure=outcome))
                    else:
                        self._count(Tally(plays, now - started))
                    done, started = done + 1, now
                    yield outcome

    def _until_lost(self, jobs: Sequence[_Job]) -> Generator[Scores | str | InputError, None, None]:
        function, limit = getattr(self.simulator.game, jobs[0].function), self._tolerance.play_timeout
        if isinstance(function, Program):
            with function.supervised(limit, restarts=not self._tolerance.retries):
                outcomes = [self._outcome(jobs[0])]
            yield from outcomes
            return
        with closing(self._sandbox.results(jobs, limit and limit * len(jobs[0].states), self._on_wait)) as results:
            for job in jobs:
                plays = self.simulator.under_way = UnderWay(job.states, job.actions, len(job.states))
                try:
                    outcome = next(results)
                except Lost as loss:
                    which = self.simulator.describe(plays.states, plays.actions, 0)
                    which = which if plays.together == 1 else f"It had a batch of {plays.together:,} plays."
                    yield f"The game's `{job.function}` {loss}.\n{which}"
                    return
                finally:
                    self.simulator.under_way = None
                yield outcome

    def _outcome(self, job: _Job) -> Scores | str | InputError:
        try:
            return self.simulator.score(*job)
        except GameError as error:
            return str(error)
        except InputError as error:
            return error

    def _part(self, job: _Job, rows: np.ndarray) -> _Job:
        return _Job(job.function, self.simulator.take(job.states, rows), [action[rows] for action in job.actions])
