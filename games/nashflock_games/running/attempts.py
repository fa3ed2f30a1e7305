"""Makes a stretch of plays, and tries again or gives up on those that fail."""

import logging
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import lru_cache

import numpy as np

from nashflock_games.errors import GameError, InputError
from nashflock_games.playing.simulator import Scorer, Scores, States, UnderWay, is_counted
from nashflock_games.processes.offspring import offspring_tied
from nashflock_games.program import Program
from nashflock_games.running.failures import Tally, Tolerance
from nashflock_games.running.sandbox import CannotSend, Lost, Sandbox
from nashflock_games.running.sandboxed import Job, Outcome

logger = logging.getLogger("nashflock")

_REMEDY = "If it fails only now and then, set retries; to go on without the plays that fail, set max_failures."


@lru_cache(1)
def _warn_once(function_id: int, reason: str) -> None:
    logger.warning(
        "No other process can be given this game, so it plays in this one: a play that raises is still tried again or "
        "left out, but a crash ends the run, and play_timeout has no effect. Define the game, with all that it uses, "
        f"at the top level of a file such as my_game.py, and use `from my_game import game`. The obstacle:\n{reason}"
    )


class Attempts:
    """With any `tolerance`, a Python game plays in a sandbox. An external program is one already."""

    def __init__(
        self, simulator: Scorer, tolerance: Tolerance, count: Callable[[Tally], None], on_wait: Callable[[], None]
    ) -> None:
        self.simulator = simulator
        self._tolerance, self._count = tolerance, count
        # When the job that is under way began. Starting a process is no part of a play's time.
        self._started = 0.0
        self._batched = getattr(simulator.game, "batched", False)
        self._sandbox: Sandbox | None = Sandbox(simulator.game, on_wait)

    def close(self) -> None:
        if self._sandbox:
            self._sandbox.close()

    def score(self, function: str, states: States, actions: list[np.ndarray]) -> Scores:
        """Plays that are left out have rows of NaN. Raises GameError for one that may not be."""
        job = Job(function, states, actions)
        if self._tolerance == Tolerance():
            started = time.perf_counter()
            try:
                with offspring_tied():
                    scores = self.simulator.score(*job)
            except GameError as error:
                raise GameError(f"{error}\n{_REMEDY}") from error.__cause__
            self._count(Tally(len(states) * is_counted(function), time.perf_counter() - started))
            return scores
        jobs = [job] if self._batched else [self._part(job, np.array([row])) for row in range(len(states))]
        firsts = list(self._outcomes(jobs))
        return Scores.joined([self._settled(*pair) for pair in zip(jobs, firsts, strict=True)])

    def _settled(self, job: Job, outcome: Scores | str) -> Scores:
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

    def _outcomes(self, jobs: Sequence[Job]) -> Iterator[Scores | str]:
        """For each job its scores, or why it failed."""
        done = 0
        while done < len(jobs):
            self._started = time.perf_counter()
            with closing(self._until_lost(jobs[done:])) as outcomes:
                for job, outcome in zip(jobs[done:], outcomes, strict=False):
                    if isinstance(outcome, InputError):
                        raise outcome
                    plays, now = len(job.states) * is_counted(job.function), time.perf_counter()
                    if isinstance(outcome, str):
                        self._count(Tally(min(plays, 1), failed=1, first_failure=outcome))
                    else:
                        self._count(Tally(plays, now - self._started))
                    done, self._started = done + 1, now
                    yield outcome

    def _until_lost(self, jobs: Sequence[Job]) -> Generator[Outcome, None, None]:
        function, limit = getattr(self.simulator.game, jobs[0].function), self._tolerance.play_timeout
        if isinstance(function, Program) or not self._sandbox:
            restarts = not self._tolerance.retries
            with function.supervised(limit, restarts) if isinstance(function, Program) else offspring_tied():
                outcome = jobs[0].outcome(self.simulator)
            yield outcome
            return
        job, left = jobs[0], len(jobs)
        try:
            self._sandbox.send(self.simulator, jobs)
            self._started = time.perf_counter()
            for job in jobs:
                self.simulator.under_way = UnderWay(job.states, job.actions, len(job.states))
                outcome, left = self._sandbox.receive(limit and limit * len(job.states)), left - 1
                self.simulator.under_way = None
                yield outcome
        except CannotSend as obstacle:
            _warn_once(id(function), str(obstacle))
            self._sandbox = None
        except Lost as loss:
            which = f"It had a batch of {len(job.states):,} plays."
            which = self.simulator.describe(job.states, job.actions, 0) if len(job.states) == 1 else which
            yield f"The game's `{job.function}` {loss}.\n{which}"
        finally:
            self.simulator.under_way = None
            if left:
                # Its answers must not be taken for the next jobs'.
                self.close()

    def _part(self, job: Job, rows: np.ndarray) -> Job:
        return Job(job.function, self.simulator.take(job.states, rows), [action[rows] for action in job.actions])
