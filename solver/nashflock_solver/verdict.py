"""When a run ends and which strategy it returns: pure functions of its reviews. Importable without JAX."""

from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import Literal

from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.frame import Record
from nashflock_solver.spec import RunSpec

Ending = Literal["completed", "converged", "target_reached", "time_limit"]

# NashConv below this share of the summed payoff scales is as good as exact.
NEGLIGIBLE = 1e-3


class Review(Record):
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


def stopping_level(spec: RunSpec, round: int) -> float | None:
    """The NashConv that ends the run at `round` once it is verified, if there is one."""
    if spec.settings.target is not None:
        return spec.settings.target
    if round in spec.recipe.stage_ends[:-1]:
        return NEGLIGIBLE * sum(spec.recipe.frame.payoff_scales)
    return None


def _early_ending(spec: RunSpec, review: Review) -> Ending | None:
    level, verified = stopping_level(spec, review.round), review.confirmation
    if level is None or verified is None:
        return None
    if spec.settings.target is not None:
        return "target_reached" if verified.high <= level else None
    return "converged" if verified.nashconv <= level and verified.high <= 2 * level else None


def _considered(spec: RunSpec, reviews: Sequence[Review]) -> list[Review]:
    """The milestone reviews in order, up to the first that ends the run."""
    considered = []
    for review in sorted((review for review in reviews if not review.final), key=lambda review: review.round):
        considered.append(review)
        if _early_ending(spec, review):
            break
    return considered


def decide(spec: RunSpec, reviews: Sequence[Review]) -> Ending | None:
    """How the run ends, given the reviews of all its milestones so far; None while it should go on."""
    considered = _considered(spec, reviews)
    if not considered:
        return None
    last = considered[-1]
    return _early_ending(spec, last) or ("completed" if last.round >= spec.recipe.rounds else None)


def _keep_unless_beaten(preferred: Review, other: Review) -> Review:
    """`other` wins only if it is lower and each estimate lies outside the other's range."""
    ours, theirs = preferred.confirmation or preferred.evaluation, other.confirmation or other.evaluation
    return other if theirs.nashconv < ours.low and theirs.high < ours.nashconv else preferred


def best_round(spec: RunSpec, reviews: Sequence[Review]) -> int:
    """The round whose strategy is the solution.

    The lowest reading would often be the luckiest one. So within a stage more training is preferred, and between
    stages the earlier and simpler one, unless the other is verifiably better.
    """
    considered = _considered(spec, reviews)
    if not considered:
        return 0
    if _early_ending(spec, considered[-1]):
        return considered[-1].round
    stages = groupby(considered, key=lambda review: spec.recipe.locate(review.round)[0])
    champions = [reduce(_keep_unless_beaten, reversed(list(own))) for _, own in stages]
    return reduce(_keep_unless_beaten, champions).round


def advice(spec: RunSpec, reviews: Sequence[Review], ending: Ending | None) -> list[str]:
    """Sentences for a run that missed its target: that it did, and what to change. Otherwise none."""
    target, considered = spec.settings.target, _considered(spec, reviews)
    if target is None or ending is None or not considered:
        return []
    best = best_round(spec, reviews)
    chosen = next(review for review in considered if review.round == best)
    result = next((review for review in reviews if review.final), chosen).evaluation
    if ending == "target_reached":
        if result.nashconv <= target:
            return []
        return [f"The target of {target:g} was verified during the run, but fresh samples read {result}."]
    if result.high <= target:
        return [f"The target of {target:g} was not verified during the run, but the final evaluation meets it."]
    return [f"The target of {target:g} was not reached: {result}.", _remedy(spec, considered, result, ending, target)]


def _remedy(spec: RunSpec, reviews: list[Review], result: Evaluation, ending: Ending, target: float) -> str:
    settings = spec.settings
    if settings.evaluator != "search":
        return f"The {settings.evaluator} evaluator reads too high near an equilibrium: use --set evaluator=search."
    if result.low <= target:
        limit = "--max-payoffs" if settings.max_payoffs else "--set evaluation_payoffs"
        return f"The range is too wide to tell: raise {limit}, or the target."
    if ending == "time_limit":
        return "Time ran out before training did: raise --time-limit, or add --workers if the game is slow."
    if settings.max_payoffs:
        return "Training was cut to fit the budget: raise --max-payoffs."
    if settings.preset == "paper" or settings.policy in ("pure", "network"):
        return "The chosen policy may not be able to do better: try --preset auto with --set policy=auto."
    longer = f"--iterations {4 * spec.recipe.iterations}"
    if reviews[-1].evaluation.nashconv < 0.8 * reviews[len(reviews) * 2 // 3].evaluation.nashconv:
        return f"NashConv was still falling: try {longer}."
    return f"NashConv had levelled off: try more --set directions or --set atoms, another --seed, or {longer}."
