"""NashConv with a range around it, from a game and a sampler of its strategies."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from nashflock_games.errors import InputError
from nashflock_games.game import Game, OneMoveGame
from nashflock_games.playing.factory import simulator_for
from nashflock_games.playing.simulator import Simulator
from nashflock_solver.evaluation.effort import LEAST_PAYOFFS, divide, without_chance
from nashflock_solver.evaluation.kinks import LINE
from nashflock_solver.evaluation.outcomes import distance_to_equilibrium, measure_outcomes, measure_statistics
from nashflock_solver.evaluation.paper import check_method, find_as_in_paper
from nashflock_solver.evaluation.profile import GoodActions, Profile, Sampler
from nashflock_solver.evaluation.regression import regress_responses, suits_regression
from nashflock_solver.evaluation.result import Evaluation, Method
from nashflock_solver.evaluation.search import Responses, Search
from nashflock_solver.evaluation.simulator import DeviationBatch, EvaluationSimulator
from nashflock_solver.evaluation.situations import Findings, find_responses
from nashflock_solver.evaluation.stakes import kink_at, measure_stakes, stake_payoffs
from nashflock_solver.evaluation.statistic_ranges import shifting_payoffs, with_statistic_ranges
from nashflock_solver.evaluation.summary import summarise

Thoroughness = Literal["quick", "careful", "final"]

# Default payoffs for a small JAX game with one-dimensional actions.
_PAYOFFS: dict[Thoroughness, int] = {"quick": 19 * 10**6, "careful": 76 * 10**6, "final": 304 * 10**6}
# A game whose plays cost this many of a small auction's is searched frugally.
_DEAR = 100
_SCARCE = 2**16
_FEWEST_DEFAULT = 2000
# The part of a final evaluation that goes to the statistics' ranges. They may be called for a quarter as many plays.
_RANGES_DIVISOR, _CALLS_DIVISOR, _MOST_CALLS = 10, 4, 2**18
# Plays that tell whether a strategy lies on a kink, if they take no more than this share of the payoffs.
_KINK_PLAYS, _KINK_SHARE = 4, 1 / 16


class Evaluator:
    """Estimates NashConv, with a range around it, for any strategies of one game.

    It keeps the game's compiled functions, or its running program, from one evaluation to the next.
    """

    def __init__(self, game: OneMoveGame, through: Simulator | None = None) -> None:
        """Every play goes `through` a simulator that is given."""
        self._simulator: EvaluationSimulator
        if isinstance(game, Game) and not through:
            from nashflock_solver.evaluation.traced_simulator import TracedSimulator

            self._simulator = TracedSimulator(game, simulator_for(game))
        else:
            self._simulator = EvaluationSimulator(game, through or simulator_for(game))

    def close(self) -> None:
        self._simulator.base.close()

    def evaluate(
        self,
        sampler: Sampler,
        *,
        seed: int | Sequence[int] = 0,
        method: Method = "search",
        max_payoffs: int | None = None,
        shared: bool = False,
        thoroughness: Thoroughness = "final",
        good_actions: GoodActions = (),
    ) -> Evaluation:
        """`shared` promises that the players of each role use one strategy: one of them then stands for all."""
        simulator, used_before = self._simulator, self._simulator.payoffs_used
        check_method(simulator.game, method)
        players, standing = self._evaluated(shared), self._representatives(shared)
        least = self.least_payoffs(shared)
        if max_payoffs is not None and max_payoffs < least:
            raise InputError(f"Evaluating {len(players)} players takes at least {least} payoffs, not {max_payoffs}.")
        budget = max_payoffs or self.default_payoffs(thoroughness, method, shared)
        pilot_rng, outcomes_rng, *rngs = np.random.default_rng(seed).spawn(2 + len(players))
        profile = Profile(simulator, sampler, pilot_rng, int(np.clip(budget / 32, 256, 2**14)), good_actions)
        outcomes = measure_outcomes(profile, max(budget // (32 if self._frugal(budget) else 512), 2), outcomes_rng)
        profile.certain = not (simulator.base.has_chance or any(profile.mixed) or outcomes.spreads.any())
        described = thoroughness == "final" and simulator.game.statistics is not None
        for_ranges = shifting_payoffs(budget // _RANGES_DIVISOR) * (described and not profile.certain)
        choosers = sum(simulator.spaces[player].leaves_a_choice for player in players)
        share = (budget - for_ranges - (simulator.payoffs_used - used_before)) // max(choosers, 1)
        for_stakes = stake_payoffs(profile, share)
        share -= for_stakes
        adapt = thoroughness != "quick"
        findings = {p: self._find(profile, p, method, share, rng, adapt) for p, rng in zip(players, rngs, strict=True)}
        draws = 2**16 if thoroughness == "final" else 2**14
        distances = [distance_to_equilibrium(profile, player, draws, outcomes_rng) for player in players]
        stakes = measure_stakes(profile, findings, outcomes.spreads, for_stakes, outcomes_rng) if for_stakes else None
        used = simulator.payoffs_used - used_before
        found = summarise(
            profile, standing, findings, outcomes, stakes, distances, method, used, thoroughness == "final"
        )
        if not described:
            return found
        calls = min(budget // _CALLS_DIVISOR, _MOST_CALLS)
        if outcomes.spreads.any() and calls > 2 * outcomes.plays:
            found = found.model_copy(update=measure_statistics(profile, calls, outcomes_rng))
        found = with_statistic_ranges(found, profile, simulator.payoffs, for_ranges, calls // 2, outcomes_rng)
        return found.model_copy(update={"payoffs_used": simulator.payoffs_used - used_before})

    def least_payoffs(self, shared: bool) -> int:
        return (LEAST_PAYOFFS + 1) * len(self._evaluated(shared)) + 2

    def default_payoffs(self, thoroughness: Thoroughness, method: Method, shared: bool) -> int:
        """Fewer for a game that is slow to play; more, but less than in proportion, for more players or dimensions."""
        players = len(self._evaluated(shared))
        dimensions = min(max(space.dimensions for space in self._simulator.spaces), 3)
        size = max(players / 2, 1) ** 0.7 * dimensions**0.8 / self._simulator.cost
        return max(int(_PAYOFFS[thoroughness if method == "search" else "final"] * size), _FEWEST_DEFAULT * players)

    def _representatives(self, shared: bool) -> tuple[int, ...]:
        return self._simulator.game.representatives if shared else tuple(range(len(self._simulator.spaces)))

    def _evaluated(self, shared: bool) -> list[int]:
        return sorted(set(self._representatives(shared)))

    def _frugal(self, payoffs: int) -> bool:
        """Whether payoffs are scarce, so that sampling more states and actions for each of them pays."""
        return self._simulator.cost >= _DEAR or payoffs < _SCARCE

    def _find(
        self, profile: Profile, player: int, method: Method, payoffs: int, rng: np.random.Generator, adapt: bool
    ) -> Findings:
        if not self._simulator.spaces[player].leaves_a_choice:
            return Findings.without_a_choice(profile, player)
        if method != "search":
            return find_as_in_paper(profile, player, method, payoffs, rng)
        if suits_regression(profile, player, payoffs):
            return regress_responses(profile, player, payoffs, rng)
        dealing, searching, probing = rng.spawn(3)
        # Where one play tells all, following ridges costs little. Elsewhere it must be seen to be needed.
        kinked, probes = profile.certain, _KINK_PLAYS * len(LINE)
        if not kinked and self._simulator.spaces[player].continuous_dimensions > 1 and probes <= _KINK_SHARE * payoffs:
            plays = self._simulator.take(profile.pilot, probing.integers(len(profile.pilot.states), size=_KINK_PLAYS))
            kinked, payoffs = kink_at(profile, plays, player, probing).slope > 0, payoffs - probes

        def respond(batch: DeviationBatch, payoffs: int) -> Responses:
            return Search(profile, batch, searching, kinked).run(payoffs)

        unknowns = self._simulator.spaces[player].dimensions ** (2 if kinked else 1)
        effort = divide(payoffs, unknowns, self._frugal(payoffs), any(profile.mixed))
        effort = without_chance(payoffs) if profile.certain else effort
        return find_responses(profile, player, effort, respond, dealing, adapt)


def evaluate(
    game: OneMoveGame,
    sampler: Sampler,
    *,
    seed: int = 0,
    method: Method = "search",
    max_payoffs: int | None = None,
    shared: bool = False,
    good_actions: GoodActions = (),
) -> Evaluation:
    evaluator = Evaluator(game)
    try:
        return evaluator.evaluate(
            sampler, seed=seed, method=method, max_payoffs=max_payoffs, shared=shared, good_actions=good_actions
        )
    finally:
        evaluator.close()
