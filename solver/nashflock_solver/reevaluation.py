"""Evaluates a stored strategy afresh, as `nashflock evaluate` does, wherever that is run."""

from nashflock_games.game import AnyGame, BlackBoxGame
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.evaluator import evaluate
from nashflock_solver.evaluation.profile import Sampler
from nashflock_solver.evaluation.result import Evaluation


def evaluate_afresh(game: AnyGame, strategy: Strategy | Sampler, settings: Settings) -> Evaluation:
    """Of the `settings`, the seed, the evaluator and the budget count."""
    stored = isinstance(strategy, Strategy) and strategy
    shared = bool(stored and stored.representatives == game.representatives and len(game.learners) < game.players)
    good = stored.scales.good_actions if stored else []
    seed, method, budget = settings.seed, settings.evaluator, settings.max_payoffs
    if isinstance(game, BlackBoxGame) and method == "search":
        from nashflock_solver.methods.surrogate.evaluating import evaluate_black_box

        return evaluate_black_box(game, strategy, seed, budget, shared, good)
    return evaluate(game, strategy, seed=seed, method=method, max_payoffs=budget, shared=shared, good_actions=good)
