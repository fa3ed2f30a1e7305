"""Evaluates a stored strategy afresh, as `nashflock evaluate` does, wherever that is run."""

from contextlib import closing, suppress
from typing import Any, cast

import numpy as np
from threadpoolctl import threadpool_limits

from nashflock_games.game import AnyGame, BlackBoxGame, OneMoveGame
from nashflock_games.playing.factory import simulator_for
from nashflock_games.sequential import SeveralMoves
from nashflock_solver.core.method import MethodFailed, Unsuited
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.effort import LEAST_PAYOFFS
from nashflock_solver.evaluation.episodes.evaluator import evaluate_policies, require_search
from nashflock_solver.evaluation.episodes.functions import function_policies
from nashflock_solver.evaluation.estimates import narrower
from nashflock_solver.evaluation.evaluator import evaluate
from nashflock_solver.evaluation.profile import GoodActions, Profile, Sampler
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.evaluation.simulator import EvaluationSimulator

# With more plays the search alone is precise, and with fewer for each player no model is.
_MOST_MODELLED, _FEWEST_PER_PLAYER = 100_000, 150


def evaluate_afresh(game: AnyGame, strategy: Strategy | Sampler, settings: Settings) -> Evaluation:
    """Of the `settings`, the seed, the evaluator and the budget count. With several moves a function is the user's."""
    stored = isinstance(strategy, Strategy) and strategy
    if isinstance(game, SeveralMoves):
        require_search(settings.evaluator)
        policies = stored.policies if stored else function_policies(game, cast(Any, strategy), range(game.players))
        return evaluate_policies(game, policies, [settings.seed], settings.max_payoffs)
    shared = bool(stored and stored.representatives == game.representatives and len(game.learners) < game.players)
    good = stored.scales.good_actions if stored else []
    seed, method, budget = settings.seed, settings.evaluator, settings.max_payoffs
    if isinstance(game, BlackBoxGame) and method == "search":
        return evaluate_black_box(game, strategy, seed, budget, shared, good)
    return evaluate(game, strategy, seed=seed, method=method, max_payoffs=budget, shared=shared, good_actions=good)


def evaluate_black_box(
    game: OneMoveGame, sampler: Sampler, seed: int, max_payoffs: int | None, shared: bool, good_actions: GoodActions
) -> Evaluation:
    """By search, and on a small budget also through a model."""
    modelled, used = None, 0
    if max_payoffs and _FEWEST_PER_PLAYER * game.players <= max_payoffs <= _MOST_MODELLED:
        with closing(simulator_for(game)) as simulator:
            rng = np.random.default_rng([seed, 1])
            profile = Profile(EvaluationSimulator(game, simulator), sampler, rng, 2**12)
            # Otherwise one play tells a deviation's gain, so a search needs no model.
            if simulator.has_chance or any(profile.mixed):
                from nashflock_solver.methods.surrogate.evaluating import evaluate_by_model

                with threadpool_limits(1), suppress(Unsuited, MethodFailed):
                    modelled = evaluate_by_model(simulator, sampler, profile, seed, max_payoffs, shared, rng)
            used = simulator.payoffs_used
    left = max_payoffs and max(max_payoffs - used, (LEAST_PAYOFFS + 1) * game.players + 2 if used else 0)
    searched = evaluate(game, sampler, seed=seed, max_payoffs=left, shared=shared, good_actions=good_actions)
    chosen = narrower(searched, modelled) if modelled else searched
    return chosen.model_copy(update={"payoffs_used": used + searched.payoffs_used})
