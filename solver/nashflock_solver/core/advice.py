"""What to tell the user about a result that falls short, and what to change. Importable without JAX."""

from collections.abc import Sequence

from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import Ending, EvaluationRecord, best_round, considered_reviews
from nashflock_solver.evaluation.quality import CLOSE
from nashflock_solver.evaluation.result import Evaluation

# An evaluation that used this share of its cap was limited by it.
_SPENT = 0.8
_DIRECTLY = "To train on the game itself, use --set policy=atoms with no budget."
_EVALUATE = "`nashflock evaluate RUN --max-payoffs N`, or `nashflock.evaluate`"


def advice(spec: RunSpec, reviews: Sequence[EvaluationRecord], ending: Ending | None) -> list[str]:
    """Sentences for a run that is not going on. There are none if it is close, met its target and readings agree."""
    considered = considered_reviews(spec, reviews)
    if not considered:
        return []
    best = best_round(spec, reviews)
    chosen = next(review for review in considered if review.round == best)
    result = next((review for review in reviews if review.final), chosen).evaluation
    if ending is None:
        return [] if result.quality == "close" else ["Training has not finished: resume the run to improve on this."]

    target, own = spec.settings.target, chosen.confirmation or chosen.evaluation
    sentences = _on_the_target(target, result, ending) or _on_a_contradiction(own, result, ending)
    if target is not None and ending != "target_reached" and result.high > target:
        wide = "The range is too wide to tell: raise {}, or the target." if result.low <= target else None
        return [*sentences, _remedy(spec, considered, result, ending, wide)]
    if result.quality == "close":
        return sentences
    return [*sentences, *_on_the_quality(spec, considered, result, ending)]


def _on_the_target(target: float | None, result: Evaluation, ending: Ending) -> list[str]:
    if target is None or (ending == "target_reached" and result.nashconv <= target):
        return []
    if ending == "target_reached":
        return [f"The target of {target:g} was verified during the run, but fresh samples read {result}."]
    if result.high <= target:
        return [f"The target of {target:g} was not verified during the run, but the final evaluation meets it."]
    return [f"The target of {target:g} was not reached: {result}."]


def _on_a_contradiction(own: Evaluation, final: Evaluation, ending: Ending) -> list[str]:
    """Two close readings may differ, since nothing follows from it."""
    apart = final.low > own.high or own.low > final.high
    if final.stake is None or final.quality == own.quality == "close":
        return []
    if not apart and not (ending == "converged" and final.quality != "close"):
        return []
    return [
        f"During the run this strategy read {own}, but the final evaluation reads {final}. "
        f"Go by the higher of the two until {_EVALUATE}, settles it with more plays."
    ]


def _on_the_quality(spec: RunSpec, reviews: list[EvaluationRecord], result: Evaluation, ending: Ending) -> list[str]:
    if result.stake is None:
        return [f"What is at stake was not measured. For a verdict, use {_EVALUATE}."]
    if result.method == "search" and not result.stake and not result.low:
        return [
            "Nobody's action seems to matter near this solution, so a better one may lie where nothing was tried. "
            "Check the payoffs, and narrow the bounds to where players would act."
        ]
    if ending == "target_reached" and result.nashconv > CLOSE * result.stake:
        return [f"The target is loose for this game: a close result needs one of {CLOSE * result.stake:.2g} or less."]
    sentences = [
        f"{_capitalised(spec.names.player(player))} is far from a best response by its own stakes, "
        "which are small beside the others'."
        for player in result.outweighed[:3]
    ]
    wide = None
    if result.quality == "unverified" or (result.nashconv <= CLOSE * result.stake and not sentences):
        what = "for a verdict" if result.quality == "unverified" else "to call this close"
        wide = f"The range is too wide {what}: raise {{}}, or check the result with {_EVALUATE}."
    return [*sentences, _remedy(spec, reviews, result, ending, wide)]


def _capitalised(name: str) -> str:
    return name[:1].upper() + name[1:]


def _remedy(
    spec: RunSpec, reviews: list[EvaluationRecord], result: Evaluation, ending: Ending, wide: str | None
) -> str:
    """`wide` is the sentence for a range that is itself the trouble, with a place for the setting to raise."""
    settings, plan, last = spec.settings, spec.plan, reviews[-1]
    stage = plan.stage_at(best_round(spec, reviews))
    # A stage that others follow is also settled once it has spent the whole budget.
    spare = last.settled and (last.round not in plan.stage_ends or len(plan.stages) == 1)
    if settings.evaluator != "search":
        return f"The {settings.evaluator} evaluator reads too high near an equilibrium: use --set evaluator=search."
    if last.gave_up and (remedy := stage.remedy()):
        return remedy
    if wide and ending == "time_limit":
        return wide.format("--time-limit")
    if wide:
        limited = _limits_range(spec, reviews, result, spare)
        return wide.format("--max-payoffs" if limited else "--set evaluation_payoffs")
    if any(review.failed for review in reviews):
        return _after_a_failure(spec)
    if ending == "time_limit":
        return "Time ran out before training did: raise --time-limit, or add --workers if the game is slow."
    if spare:
        unused = "A larger budget would not help: the run found no use for more plays."
        return unused if stage.kind == "finite" else f"{unused} {_DIRECTLY}"
    if ending == "converged":
        return f"The run stopped too early: --target {CLOSE * (result.stake or 0):.2g} makes it go on."
    if settings.max_payoffs and plan.budget_binds:
        return "Training was cut to fit the budget: raise --max-payoffs."
    if remedy := stage.remedy():
        return remedy
    if stage.kind == "network" or settings.policy not in (None, "auto", "atoms"):
        return "The chosen policy may not be able to do better: try --preset auto with --set policy=auto."
    longer = f"--iterations {4 * spec.plan.iterations}"
    if reviews[-1].evaluation.nashconv < 0.8 * reviews[len(reviews) * 2 // 3].evaluation.nashconv:
        return f"NashConv was still falling: try {longer}."
    return f"NashConv had levelled off: try more --set directions or --set atoms, another --seed, or {longer}."


def _limits_range(spec: RunSpec, reviews: list[EvaluationRecord], result: Evaluation, spare: bool) -> bool:
    """Whether max_payoffs is what kept the result's evaluation small."""
    settings, cap, best = spec.settings, spec.plan.final_payoffs, best_round(spec, reviews)
    if not settings.max_payoffs:
        return False
    if settings.evaluation_payoffs:
        return bool(cap and cap < settings.evaluation_payoffs)
    if any(review.by_stage for review in reviews if review.round == best):
        return not spare and settings.max_payoffs <= 2 * spec.plan.stage_at(best).most_plays
    return cap is None or result.payoffs_used > _SPENT * cap


def _after_a_failure(spec: RunSpec) -> str:
    if spec.settings.learning_rate or spec.optimizer:
        return "Training diverged: lower the learning rate."
    return "A method failed before it could finish: try another --seed, or another method with --set policy."
