"""Evaluates a run's strategies at its milestones and at its end. Each review depends on the run and the round alone."""

from collections.abc import Callable
from typing import NamedTuple

from nashflock_games.game import AnyGame
from nashflock_games.sequential import SeveralMoves
from nashflock_solver.core.method import Verdict
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.core.stopping import EvaluationRecord, may_stop, stopping_level
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.episodes.evaluator import LEAST_EPISODES, evaluate_policies
from nashflock_solver.evaluation.evaluator import Evaluator, Thoroughness
from nashflock_solver.evaluation.quality import CLOSE
from nashflock_solver.evaluation.result import Evaluation

# Where a review may end the run, the share of a capped budget that its first look gets.
_FIRST_LOOK = 0.35
# A range this narrow, against the NashConv that matters, gains nothing from more samples.
_NARROW = 0.25
# A preview with fewer payoffs would hardly ever be enough.
_LEAST_PREVIEW = 10**6
# A small preview that is not enough is followed by one so many times as large, up to this share.
_NEXT_PREVIEW, _MOST_PREVIEW = 4, 1 / 4
_CHECKS = 50


class _Look(NamedTuple):
    thoroughness: Thoroughness
    # Names the samples. All milestones get the same ones, so that they can be compared.
    stream: tuple[int, ...]
    # This share of the payoffs is spent first, and the rest only if that preview is not `enough`.
    preview: float
    enough: Callable[[Evaluation], bool]


def _least(*caps: int | None) -> int | None:
    return min(filter(None, caps), default=None)


def _narrow(evaluation: Evaluation, level: float) -> bool:
    return evaluation.high - evaluation.low <= _NARROW * level


def _meets(evaluation: Evaluation, level: float) -> bool:
    return evaluation.high <= level and _narrow(evaluation, 2 * level)


def _promising(evaluation: Evaluation, level: float) -> bool:
    return (evaluation.low + evaluation.nashconv) / 2 <= level


def _tells(evaluation: Evaluation, target: float) -> bool:
    """With a target, a milestone need only tell whether a second look is worth taking."""
    if not target:
        return _narrow(evaluation, evaluation.nashconv)
    decided = evaluation.low > target or _promising(evaluation, target)
    return decided or _narrow(evaluation, 3 * max(evaluation.nashconv, target))


def _sharp(evaluation: Evaluation) -> bool:
    """Whether the range is narrow against the reading itself, or against what would be as good as exact."""
    return _narrow(evaluation, max(evaluation.nashconv, CLOSE * (evaluation.stake or 0)))


class MilestoneEvaluator:
    """Reviews one run's strategies. A review depends on the run, the round and the strategy, and on no other."""

    def __init__(self, game: AnyGame, spec: RunSpec) -> None:
        self._spec = spec
        self._game = game
        self._evaluator = None if isinstance(game, SeveralMoves) else Evaluator(game)

    def close(self) -> None:
        if self._evaluator:
            self._evaluator.close()

    def review(
        self, strategy: Strategy, round: int, training_payoffs: int = 0, most: int | None = None
    ) -> EvaluationRecord:
        """A reading that would end the run is checked on fresh samples, since it may have been lucky."""
        self._begin()
        flags = {"ends_stage": strategy.ends_stage, "failed": strategy.failed}
        if verdict := strategy.verdict:
            return by_stage(self._spec.plan, round, training_payoffs, verdict).model_copy(update=flags)
        may_end = may_stop(self._spec, round, strategy.ends_stage) and not strategy.failed
        cap = _least(self._spec.plan.review_payoffs or self._spare(training_payoffs), most)
        target = self._spec.settings.target or 0
        look = _Look("quick", (1,), 1 / 8, lambda found: _tells(found, target))
        evaluation = self._evaluate(strategy, look, max(int(cap * _FIRST_LOOK), 1) if cap and may_end else cap)
        level, confirmation = stopping_level(self._spec, evaluation), None
        # Without a target, only what is at stake can say how small is small enough.
        measured = self._spec.settings.target is not None or evaluation.stake is not None
        if may_end and measured and _promising(evaluation, level):
            look = _Look("careful", (2, round), 1 / 8, lambda found: _meets(found, level) or found.low > level)
            confirmation = self._evaluate(strategy, look, cap and max(cap - evaluation.payoffs_used, 1))
        record = _record(self._spec.plan, round, training_payoffs, evaluation)
        return record.model_copy(update={"confirmation": confirmation, **flags})

    def final(
        self, strategy: Strategy, round: int, training_payoffs: int = 0, most: int | None = None
    ) -> EvaluationRecord:
        """On samples that had no part in choosing the strategy. A target says how much precision is wanted."""
        self._begin()
        settings = self._spec.settings
        if (verdict := strategy.verdict) and not settings.evaluation_payoffs:
            return by_stage(self._spec.plan, round, training_payoffs, verdict).model_copy(update={"final": True})
        target = 0 if settings.evaluation_payoffs else settings.target or 0
        look = _Look("final", (3,), bool(target) / 32, lambda found: _meets(found, target))
        if strategy.at_quantiles and not (target or settings.evaluation_payoffs):
            look = look._replace(preview=1 / 8, enough=_sharp)
        cap = _least(self._spec.plan.final_payoffs or self._spare(training_payoffs), most)
        evaluation = self._evaluate(strategy, look, cap, settings.evaluation_payoffs)
        return _record(self._spec.plan, round, training_payoffs, evaluation).model_copy(update={"final": True})

    def _begin(self) -> None:
        if self._spec.plan.scales.black_box and not isinstance(self._game, SeveralMoves):
            # What one review has seen of the game's chance, a driver that takes over for the next has not.
            self._evaluator = Evaluator(self._game)

    def _spare(self, training_payoffs: int) -> int | None:
        """For each of the two evaluations that a stage needs if it checks itself, but ended before its first check."""
        budget, final = self._spec.settings.max_payoffs, self._spec.plan.final_payoffs or 0
        return budget and max((budget - training_payoffs - final) // 2, 1)

    def _evaluate(self, strategy: Strategy, look: _Look, cap: int | None, asked: int | None = None) -> Evaluation:
        if isinstance(self._game, SeveralMoves):
            # Where time has cut a pass short, it gets about what the check of a trial would.
            usual = self._spec.plan.final_payoffs or self._spec.plan.stages[0].most_plays // _CHECKS + LEAST_EPISODES
            most = min(asked or usual, cap or 10**18)
            return evaluate_policies(self._game, strategy.policies, [*look.stream, self._spec.plan.seed], most)
        evaluator, method = self._evaluator, self._spec.settings.evaluator
        assert evaluator
        wanted = asked or evaluator.default_payoffs(look.thoroughness, method, strategy.follows_roles)

        def evaluate(payoffs: int, attempt: int) -> Evaluation:
            return evaluator.evaluate(
                strategy,
                seed=[attempt, *look.stream, self._spec.plan.seed],
                method=method,
                max_payoffs=max(payoffs, evaluator.least_payoffs(strategy.follows_roles)),
                shared=strategy.follows_roles,
                thoroughness=look.thoroughness,
                good_actions=strategy.scales.good_actions,
            )

        payoffs, spent = min(wanted, cap or wanted), 0
        previewed = method == "search" and payoffs * look.preview >= _LEAST_PREVIEW
        for attempt, share in ((1, look.preview), (3, _NEXT_PREVIEW * look.preview)):
            if not previewed or share > _MOST_PREVIEW:
                break
            preview = evaluate(int(payoffs * share), attempt)
            spent += preview.payoffs_used
            if look.enough(preview):
                return preview.model_copy(update={"payoffs_used": spent})
        evaluation = evaluate(min(payoffs, cap - spent) if cap else payoffs, 2)
        return evaluation.model_copy(update={"payoffs_used": spent + evaluation.payoffs_used})


def by_stage(plan: RunPlan, round: int, training_payoffs: int, verdict: Verdict) -> EvaluationRecord:
    record = _record(plan, round, training_payoffs, verdict.evaluation)
    return record.model_copy(update={"by_stage": True, "settled": verdict.settled, "gave_up": verdict.gave_up})


def _record(plan: RunPlan, round: int, training_payoffs: int, evaluation: Evaluation) -> EvaluationRecord:
    return EvaluationRecord(
        round=round,
        iteration=plan.iteration(round),
        stage=plan.stage_at(round).name,
        training_payoffs=training_payoffs,
        evaluation=evaluation,
    )
