"""Takes a run's sequential stage from one checkpoint to the next, and ends it early if it fails."""

import logging
from collections.abc import Generator, Mapping
from contextlib import closing

import numpy as np

from nashflock_games.game import AnyGame
from nashflock_games.playing.factory import scorer_for
from nashflock_solver.core.checkpoint import Checkpoint, digest_of
from nashflock_solver.core.method import METHOD_FAILURES, Arrays, Setup, report_failure
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.sequential import Candidate
from nashflock_solver.core.strategy import Strategy

logger = logging.getLogger("nashflock")


class LeadingStage:
    def __init__(
        self, game: AnyGame, plan: RunPlan, start: Strategy | None = None, inherited: Arrays | None = None
    ) -> None:
        assert plan.sequential
        self._game, self._plan, self._stage, self._start = game, plan, plan.sequential, start
        self._inherited = inherited or {}

    def checkpoints(
        self, at: Checkpoint | None = None, stored_blocks: Mapping[int, Mapping[int, np.ndarray]] | None = None
    ) -> Generator[Checkpoint]:
        """From the one it is `at`, or from round 0. A stage that ends early ends on its next milestone."""
        plan, stage, start = self._plan, self._stage, self._start
        at = at if at and at.round else None
        if at:
            yield at
            if at.ended is not None or at.round >= stage.rounds:
                return
        paid = at.payoffs_used if at else plan.calibration_payoffs
        with closing(scorer_for(self._game)) as simulator:
            left = {"inherited": self._inherited, "stored_blocks": stored_blocks or {}}
            setup = Setup.of(simulator, plan.scales, (plan.seed, 0), **left)
            try:
                for candidate in stage.run(setup, start, at and Candidate(at.round, at.arrays)):
                    yield (at := self._checkpoint(candidate, paid + simulator.payoffs_used))
                    if candidate.last:
                        return
                if at and at.round < stage.rounds:
                    yield self._checkpoint(Candidate(at.round + 1, at.arrays, True), paid + simulator.payoffs_used)
            except METHOD_FAILURES as error:
                if at is None:
                    raise
                report_failure(stage, error, logger.warning)
                failed = self._checkpoint(Candidate(at.round + 1, at.arrays, True), paid + simulator.payoffs_used)
                yield failed._replace(ended=at.round + 1, failed=True)

    def strategy(self, at: Checkpoint) -> Strategy:
        if self._start and not at.round and at.payoffs_used == self._plan.calibration_payoffs:
            return self._start
        stage, arrays = self._stage, self._stage.strategy(at.arrays)
        return Strategy(stage.own_scales(self._plan.scales, arrays), stage, arrays, at.ended is not None, at.failed)

    def draft(self, at: Checkpoint) -> Strategy | None:
        arrays = self._stage.draft(at.arrays)
        return Strategy(self._plan.scales, self._stage, arrays) if arrays else None

    def at_end(self, at: Checkpoint) -> Checkpoint:
        """What replicas start from, when the stage has ended `at` this one."""
        return at._replace(round=self._stage.rounds, digest=digest_of(self._stage.rounds, at.arrays.values()))

    def _checkpoint(self, candidate: Candidate, payoffs_used: int) -> Checkpoint:
        round, arrays = candidate.round, dict(sorted(candidate.state.items()))
        ended = round if candidate.last and round < self._stage.rounds else None
        if ended is not None:
            round = next(milestone for milestone in self._plan.milestones if milestone >= round)
        return Checkpoint(round, payoffs_used, digest_of(round, arrays.values()), arrays, ended)
