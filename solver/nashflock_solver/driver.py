"""A run from its plan to its result. The same code drives it in one process and beside a cluster's coordinator.

All that it has finished is stored, and its plays are in the log. So it can be started again at any point.
"""

import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import chain
from typing import NamedTuple, Protocol

from nashflock_games.errors import InputError
from nashflock_games.running.play_log import OutOfTime, PlayLog
from nashflock_solver.core.checkpoint import Checkpoint
from nashflock_solver.core.forecast import Phase, phase_of_round
from nashflock_solver.core.leading import LeadingStage
from nashflock_solver.core.ledger_names import EVALUATING, PLANNING, review_ledger, step_ledger, stored_blocks
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.review import MilestoneEvaluator, by_stage
from nashflock_solver.core.spec import Given, RunSpec
from nashflock_solver.core.stopping import Ending, EvaluationRecord, best_round, decide, due_milestones
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.core.time_limit import TimeLimit, instead_of_final
from nashflock_solver.givens import handed_over, inheritance, start_of
from nashflock_solver.preparation import plan_after_attempt, prepare
from nashflock_solver.reevaluation import evaluate_afresh
from nashflock_solver.storage.records import Draft


class Reached(NamedTuple):
    """A strategy that is due for review. Its checkpoint is stored."""

    round: int
    payoffs: int
    strategy: Strategy
    out_of_time: bool = False


class Result(NamedTuple):
    # The round of the last review, which need not be that of the best strategy.
    round: int
    ending: Ending
    final: EvaluationRecord


class _PlannedAfresh(Exception):
    """An attempt has come to nothing, and the run has another plan."""


class Run(Protocol):
    """Where a run is kept, and its replicated rounds are trained: a folder and one replica, or Redis and workers."""

    @property
    def spec(self) -> RunSpec: ...

    @property
    def reviews(self) -> Sequence[EvaluationRecord]: ...

    @property
    def seconds(self) -> float: ...

    @property
    def workers(self) -> int: ...

    def enter(self, phase: Phase | None) -> None:
        """None stands for the phase of the round that the run is at."""

    def store_plan(self, plan: RunPlan, warnings: Sequence[str] = (), handed_over: Given | None = None) -> None: ...

    def resume(self) -> tuple[bool, bytes | None]:
        """Whether the run has left any sequential stage behind, and if not, the checkpoint to go on from."""

    def save(self, checkpoint: Checkpoint, strategy: Strategy | None) -> None:
        """Of the sequential stage. With a `strategy`, its review comes next."""

    def keep_draft(self, draft: Draft) -> None: ...

    def milestones(self) -> Iterator[Reached]:
        """Trains the replicated stages."""

    def meanwhile(self, review: Callable[[], EvaluationRecord]) -> EvaluationRecord:
        """Makes the review of the last milestone. Training may go on beside it."""

    def record(self, review: EvaluationRecord, strategy: Strategy, goes_on: bool) -> None: ...

    def strategy(self, round: int) -> Strategy: ...


def drive(run: Run, plays: PlayLog, ledgers: Mapping[str, Sequence[bytes]]) -> Result:
    """`ledgers` are those that the log was read from."""
    if run.spec.only_evaluates:
        return _evaluate(run, plays)
    make_plan(run, plays)
    while True:
        with suppress(_PlannedAfresh):
            return _solve(run, plays, ledgers)


def _solve(run: Run, plays: PlayLog, ledgers: Mapping[str, Sequence[bytes]]) -> Result:
    time_limit, workers = TimeLimit(run.spec), lambda: run.workers if run.spec.shares_plays else 1
    with (
        closing(MilestoneEvaluator(plays.game, run.spec)) as evaluator,
        closing(_candidates(run, plays, ledgers)) as candidates,
    ):
        for round, payoffs, strategy, out_of_time in chain(candidates, run.milestones()):
            reviews = [review for review in run.reviews if review.round <= round]
            if not reviews or reviews[-1].round < round:
                began, cap = time.monotonic(), time_limit.cap(run.seconds, workers(), final=False)
                plays.begin(review_ledger(round))
                reviews.append(run.meanwhile(partial(evaluator.review, strategy, round, payoffs, cap)))
                time_limit.timed(reviews[-1], time.monotonic() - began)
            ending = decide(run.spec, reviews) or ("time_limit" if out_of_time else None)
            run.record(reviews[-1], strategy, goes_on=ending is None)
            if ending:
                break
        assert ending, "the last milestone ends a run"

        run.enter("verifying")
        best = {review.round: review for review in reviews}[best_round(run.spec, reviews)]
        cap = time_limit.cap(run.seconds, workers(), final=True)
        plays.begin(review_ledger(best.round, final=True))
        if not (final := instead_of_final(best, cap)):
            chosen = strategy if best.round == round else run.strategy(best.round)
            final = evaluator.final(chosen, best.round, best.training_payoffs, cap)
    return Result(round, ending, final)


def make_plan(run: Run, plays: PlayLog) -> None:
    """Unless the run has one."""
    if not run.spec.plan.stages:
        run.enter("calibrating")
        plays.begin(PLANNING)
        warnings: list[str] = []
        run.store_plan(prepare(plays.game, run.spec, warnings.append), warnings)


def _candidates(run: Run, plays: PlayLog, ledgers: Mapping[str, Sequence[bytes]]) -> Generator[Reached]:
    """Those of the sequential stage that are due for review, unless the run has left that stage behind."""
    is_replicated, data = run.resume()
    if is_replicated:
        return
    spec, stored = run.spec, Checkpoint.from_bytes(data) if data else None
    start, time_limit = start_of(spec), TimeLimit(spec)
    stage = LeadingStage(plays.game, spec.plan, start and start.strategy, inheritance(spec))
    plays.begin("")
    # While the plan may still change, nothing is stored but the plays.
    undecided = spec.plan.provisional and not (stored and stored.round)
    try:
        with closing(stage.checkpoints(stored, stored_blocks(ledgers))) as checkpoints:
            for at in checkpoints:
                if at.round in due_milestones(spec, run.reviews):
                    strategy = stage.strategy(at)
                    if undecided and not strategy.verdict:
                        at = _hand_over(run, plays, at, strategy)
                    undecided = False
                    run.save(at, strategy)
                    yield Reached(at.round, at.payoffs_used, strategy)
                elif at.round and not undecided:
                    run.save(at, None)
                elif not (at.round or run.reviews) and (draft := stage.draft(at)) and draft.verdict:
                    review = by_stage(spec.plan, at.round, at.payoffs_used, draft.verdict)
                    run.keep_draft(Draft(seconds=run.seconds, review=review, strategy=draft.to_bytes()))
                run.enter(phase_of_round(spec.plan, at.round) if undecided and at.round else None)
                left = time_limit.training_seconds(at.round) - run.seconds
                if plays.ledger != (ledger := step_ledger(0 if undecided else at.round)):
                    plays.begin(ledger)
                    paid = at.payoffs_used
                plays.allow(left)
                if left <= 0:
                    raise OutOfTime
    except OutOfTime:
        at = at._replace(payoffs_used=paid + plays.answered)
        if stored and stored.payoffs_used > at.payoffs_used:
            # Time had run out in round 0 before, and a stage begins that round anew.
            at = stored
        run.save(at, strategy := stage.strategy(at))
        yield Reached(at.round, at.payoffs_used, strategy, out_of_time=True)
    if at.round < spec.plan.first_replicated:
        run.save(stage.at_end(at), None)


def _hand_over(run: Run, plays: PlayLog, at: Checkpoint, attempt: Strategy) -> Checkpoint:
    """Returns if no other method can do with the plays that are left. The attempt is then the run's result."""
    run.enter("calibrating")
    # The ledger of planning counts as spent once a run has any plan.
    plays.begin(step_ledger(0))
    try:
        plan = plan_after_attempt(plays.game, run.spec, at.payoffs_used)
    except InputError:
        return at._replace(payoffs_used=at.payoffs_used + plays.answered)
    run.store_plan(plan, handed_over=handed_over(attempt.stage, at.arrays))
    raise _PlannedAfresh


def _evaluate(run: Run, plays: PlayLog) -> Result:
    run.enter("evaluating")
    plays.begin(EVALUATING)
    found = evaluate_afresh(plays.game, strategy := run.strategy(0), run.spec.settings)
    review = EvaluationRecord(round=0, iteration=0, stage=strategy.stage.name, training_payoffs=0, evaluation=found)
    return Result(0, "completed", review)
