"""When a run ends and which strategy it returns: pure functions of its reviews. Importable without JAX."""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import groupby, pairwise
from operator import attrgetter
from typing import Literal

from nashflock_games.running.failures import Tally
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.record import Record

Ending = Literal["completed", "converged", "target_reached", "time_limit"]

# A stage is plainly not converging if NashConv is surely above this share of what is at stake, and still above this
# share of the reading before.
_HOPELESS, _STALLED = 0.25, 0.7
# An unverified stage yields to a later one that had so many times its plays, and reads at most so many times as high.
_MORE_PLAYS, _HIGHER_READING = 1.5, 1.5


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
    # The stage had ended early, on this strategy, and whether a failure of its method had ended it.
    ends_stage: bool = False
    failed: bool = False
    # The evaluation's plays are counted elsewhere: it is the stage's own verdict, or repeats an earlier review.
    by_stage: bool = False
    settled: bool = False
    gave_up: bool = False

    @property
    def evaluation_payoffs(self) -> int:
        if self.by_stage:
            return 0
        return self.evaluation.payoffs_used + (self.confirmation.payoffs_used if self.confirmation else 0)


def with_failures(review: EvaluationRecord, tally: Tally) -> EvaluationRecord:
    return review.model_copy(update={"evaluation": review.evaluation.with_caveat(tally.caveat)})


def failure_caveats(spec: RunSpec, reviews: Sequence[EvaluationRecord]) -> list[str]:
    stages = dict.fromkeys(review.stage for review in considered_reviews(spec, reviews) if review.failed)
    return [f"The {stage} stage failed, so this is the best strategy from the rest of the run." for stage in stages]


def may_stop(spec: RunSpec, round: int, ends_stage: bool = False) -> bool:
    plan = spec.plan
    more_stages = plan.locate(round)[0] < len(plan.stages) - 1
    return spec.settings.target is not None or (more_stages and (ends_stage or round in plan.stage_ends))


def _not_converging(before: Evaluation, now: Evaluation) -> bool:
    return bool(now.stake) and now.low > _HOPELESS * (now.stake or 0) and now.nashconv > _STALLED * before.nashconv


def empty_rounds(spec: RunSpec, reviews: Sequence[EvaluationRecord]) -> list[range]:
    """What is left of each stage that a review shows to have ended, or to be hopeless."""
    plan, ordered = spec.plan, sorted((review for review in reviews if not review.final), key=attrgetter("round"))
    ended = [review.round for review in ordered if review.ends_stage]
    ended += [
        review.round
        for before, review in pairwise(ordered)
        if review.round in plan.trials and not review.by_stage and _not_converging(before.evaluation, review.evaluation)
    ]
    return [plan.rest_of_stage(round) for round in ended if round not in plan.stage_ends]


def due_milestones(spec: RunSpec, reviews: Sequence[EvaluationRecord]) -> list[int]:
    """The planned ones, less those that only empty rounds lead to."""
    empty = empty_rounds(spec, reviews)
    return [round for round in spec.plan.milestones if not any(round - 1 in rounds for rounds in empty)]


def next_trial(spec: RunSpec, reviews: Sequence[EvaluationRecord]) -> int | None:
    """The round beyond which training cannot go before its review."""
    # A black box's plays are too dear to make for a round that a review may show to be needless.
    trials = spec.plan.milestones if spec.shares_plays else spec.plan.trials
    awaited = set(trials).intersection(due_milestones(spec, reviews))
    return min(awaited - {review.round for review in reviews}, default=None)


def stopping_level(spec: RunSpec, evaluation: Evaluation) -> float:
    """The NashConv that ends the run once it is verified, at a round where it may stop."""
    if spec.settings.target is not None:
        return spec.settings.target
    # A stored run may have converged before stakes were measured, and must still end where it did.
    stake = sum(spec.plan.scales.payoff_scales) if evaluation.stake is None else evaluation.stake
    return spec.plan.settled_share * stake


def _early_ending(spec: RunSpec, review: EvaluationRecord) -> Ending | None:
    if review.failed:
        plays = review.training_payoffs - spec.plan.calibration_payoffs
        return None if spec.plan.stage_at(review.round).can_hand_over(plays) else "completed"
    verified = review.evaluation if review.by_stage else review.confirmation
    if review.settled and not (spec.settings.target and review.evaluation.high <= spec.settings.target):
        return "converged" if review.evaluation.quality == "close" and spec.settings.target is None else "completed"
    if verified is None or not may_stop(spec, review.round, review.ends_stage):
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
    completed = last.round >= due_milestones(spec, considered)[-1]
    ending = _early_ending(spec, last) or ("completed" if completed else None)
    return "time_limit" if ending == "completed" and spec.plan.hurried else ending


def _overlooked(earlier: Evaluation, later: Evaluation) -> bool:
    """Without chance: whether the later check obtained a greater gain than the change of strategy explains."""
    pairs = list(zip(earlier.players, later.players, strict=True))
    if not pairs or any(player.payoff_error for pair in pairs for player in pair):
        return False
    return later.low - earlier.high > sum(abs(before.payoff - now.payoff) for before, now in pairs)


def _keep_unless_beaten(preferred: EvaluationRecord, other: EvaluationRecord) -> EvaluationRecord:
    """`other` wins only if it reads below our range, and half of its own sampling error does not close the gap.

    The allowance is left out. On a small budget it is so wide that a pure strategy, known to be bad, would always win.
    """
    ours, theirs = preferred.confirmation or preferred.evaluation, other.confirmation or other.evaluation
    if preferred.by_stage:
        if other.by_stage and other.stage == preferred.stage and _overlooked(theirs, ours):
            return preferred
        # A poor model has a wide range, whose low end says nothing.
        if theirs.high - theirs.allowance < (ours.nashconv if other.by_stage else ours.high):
            return other
        if not other.by_stage:
            return preferred
    cautious = (theirs.nashconv + theirs.high - theirs.allowance) / 2
    return other if theirs.nashconv < ours.low and cautious < ours.nashconv else preferred


def _between_stages(plan: RunPlan, earlier: EvaluationRecord, later: EvaluationRecord) -> EvaluationRecord:
    """The earlier is simpler. But if its review was too small to vouch for it, far more training counts for more."""
    ours, theirs = earlier.evaluation, later.evaluation
    unknown = plan.review_payoffs and not earlier.by_stage and ours.quality == "unverified"
    trained = plan.stage_at(later.round).most_plays > _MORE_PLAYS * plan.stage_at(earlier.round).most_plays
    if unknown and trained and theirs.nashconv <= _HIGHER_READING * ours.nashconv:
        return later
    return _keep_unless_beaten(earlier, later)


def best_round(spec: RunSpec, reviews: Sequence[EvaluationRecord]) -> int:
    """The round whose strategy is the solution.

    The lowest reading would often be the luckiest one. So within a stage more training is preferred, unless
    another milestone is clearly better.
    """
    considered = considered_reviews(spec, reviews)
    considered = [review for review in considered if not review.failed] or considered[-1:]
    if not considered:
        return 0
    if _early_ending(spec, considered[-1]):
        return considered[-1].round
    stages = groupby(considered, key=lambda review: spec.plan.locate(review.round)[0])
    champions = [reduce(_keep_unless_beaten, reversed(list(own))) for _, own in stages]
    return reduce(partial(_between_stages, spec.plan), champions).round
