"""Evaluates a run's strategies at its milestones and at its end. Each review depends on the run and the round alone."""

from nashflock_games.game import AnyGame
from nashflock_solver.evaluation.evaluator import Evaluator, Thoroughness
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.spec import RunSpec
from nashflock_solver.strategy import Strategy
from nashflock_solver.verdict import Review, stopping_level

_MILESTONE_SAMPLES, _CONFIRMING_SAMPLES, _FINAL_SAMPLES = range(1, 4)
# Where a review may end the run, the share of a capped budget that its first look gets.
_FIRST_LOOK = 0.35


class Reviewer:
    def __init__(self, game: AnyGame, spec: RunSpec) -> None:
        self._spec = spec
        self._evaluator = Evaluator(game)

    def close(self) -> None:
        self._evaluator.close()

    def review(self, strategy: Strategy, round: int, training_payoffs: int = 0) -> Review:
        """A reading that would end the run is checked on more and fresh samples, since it may have been lucky."""
        level, cap = stopping_level(self._spec, round), self._spec.recipe.review_payoffs
        first_cap = cap if cap is None or level is None else int(cap * _FIRST_LOOK)
        evaluation = self._evaluate(strategy, [_MILESTONE_SAMPLES], "quick", first_cap)
        confirmation = None
        if level is not None and evaluation.nashconv <= level + (evaluation.nashconv - evaluation.low) / 2:
            rest = None if cap is None else cap - evaluation.payoffs_used
            confirmation = self._evaluate(strategy, [_CONFIRMING_SAMPLES, round], "careful", rest)
        return self._record(round, training_payoffs, evaluation).model_copy(update={"confirmation": confirmation})

    def final(self, strategy: Strategy, round: int, training_payoffs: int = 0) -> Review:
        """On samples that had no part in choosing the strategy."""
        evaluation = self._evaluate(strategy, [_FINAL_SAMPLES], "final", self._spec.recipe.final_payoffs)
        return self._record(round, training_payoffs, evaluation).model_copy(update={"final": True})

    def _evaluate(
        self, strategy: Strategy, stream: list[int], thoroughness: Thoroughness, cap: int | None
    ) -> Evaluation:
        settings = self._spec.settings
        asked = settings.evaluation_payoffs if thoroughness == "final" else None
        wanted = asked or self._evaluator.default_payoffs(thoroughness, settings.evaluator)
        return self._evaluator.evaluate(
            strategy.sample,
            seed=[*stream, self._spec.recipe.seed],
            method=settings.evaluator,
            max_payoffs=min(wanted, cap or wanted),
            shared=strategy.shared,
            thoroughness=thoroughness,
        )

    def _record(self, round: int, training_payoffs: int, evaluation: Evaluation) -> Review:
        recipe = self._spec.recipe
        return Review(
            round=round,
            iteration=recipe.iteration(round),
            stage=recipe.stage_at(round).name,
            training_payoffs=training_payoffs,
            evaluation=evaluation,
        )
