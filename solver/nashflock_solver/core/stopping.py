"""When a run ends and which strategy it returns: pure functions of its reviews. Importable without JAX."""

from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import Literal

from nashflock_solver.core.spec import RunSpec
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.record import Record

Ending = Literal["completed", "converged", "target_reached", "time_limit"]

# NashConv below this share of what is at stake is as good as exact.
NEGLIGIBLE = 1e-3


class EvaluationRecord(Record):
    round: int
    iteration: int
    stage: str
    training_payoffs: int
    # All milestones of a run are evaluated on the same samples. The final review has its own.
    evaluation: Evaluation
    # A second look, on more and fresh samples, taken when the first would end the run.
    confirmation: Evaluation | None = None
    final: bool = False

    @property
    def evaluation_payoffs(self) -> int:
        return self.evaluation.payoffs_used + (self.confirmation.payoffs_used if self.confirmation else 0)


def may_stop(spec: RunSpec, round: int) -> bool:
    return spec.settings.target is not None or round in spec.plan.stage_ends[:-1]


def stopping_level(spec: RunSpec, evaluation: Evaluation) -> float:
    """The NashConv that ends the run once it is verified, at a round where it may stop."""
    if spec.settings.target is not None:
        return spec.settings.target
    # A stored run may have converged before stakes were measured, and must still end where it did.
    return NEGLIGIBLE * (sum(spec.plan.scales.payoff_scales) if evaluation.stake is None else evaluation.stake)


def _early_ending(spec: RunSpec, review: EvaluationRecord) -> Ending | None:
    verified = review.confirmation
    if verified is None or not may_stop(spec, review.round):
        return None
    level = stopping_level(spec, verified)
    if spec.settings.target is not None:
        return "target_reached" if verified.high <= level else None
    if verified.stake is not None and verified.quality != "close" and verified.method == "search":
        return None
    return "converged" if verified.nashconv <= level and verified.high <= 2 * level else None


def considered_reviews(spec: RunSpec, reviews: Sequence[EvaluationRecord]) -> list[EvaluationRecord]:
    """The milestone reviews in order, up to the first that ends the run."""
    considered = []
    for review in sorted((review for review in reviews if not review.final), key=lambda review: review.round):
        considered.append(review)
        if _early_ending(spec, review):
            break
    return considered


def decide(spec: RunSpec, reviews: Sequence[EvaluationRecord]) -> Ending | None:
    """How the run ends, given the reviews of all its milestones so far; None while it should go on."""
    considered = considered_reviews(spec, reviews)
    if not considered:
        return None
    last = considered[-1]
    return _early_ending(spec, last) or ("completed" if last.round >= spec.plan.rounds else None)


def _keep_unless_beaten(preferred: EvaluationRecord, other: EvaluationRecord) -> EvaluationRecord:
    """`other` wins only if it reads below our range, and half of its own sampling error does not close the gap.

    The allowance is left out. On a small budget it is so wide that a pure strategy, known to be bad, would always win.
    """
    ours, theirs = preferred.confirmation or preferred.evaluation, other.confirmation or other.evaluation
    cautious = (theirs.nashconv + theirs.high - theirs.allowance) / 2
    return other if theirs.nashconv < ours.low and cautious < ours.nashconv else preferred


def best_round(spec: RunSpec, reviews: Sequence[EvaluationRecord]) -> int:
    """The round whose strategy is the solution.

    The lowest reading would often be the luckiest one. So within a stage more training is preferred, and between
    stages the earlier and simpler one, unless the other is clearly better.
    """
    considered = considered_reviews(spec, reviews)
    if not considered:
        return 0
    if _early_ending(spec, considered[-1]):
        return considered[-1].round
    stages = groupby(considered, key=lambda review: spec.plan.locate(review.round)[0])
    champions = [reduce(_keep_unless_beaten, reversed(list(own))) for _, own in stages]
    return reduce(_keep_unless_beaten, champions).round
