"""NashConv with a range around it, from a game and a sampler of its strategies."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from nashflock_games.dealer import dealer_for
from nashflock_games.errors import InputError
from nashflock_games.game import AnyGame, Game
from nashflock_games.spaces import Box
from nashflock_solver.evaluation.arena import Arena, Scene
from nashflock_solver.evaluation.effort import LEAST_PAYOFFS, divide
from nashflock_solver.evaluation.outcomes import distance_to_equilibrium, measure_outcomes
from nashflock_solver.evaluation.paper import check_method, find_as_in_paper
from nashflock_solver.evaluation.profile import Profile, Sampler
from nashflock_solver.evaluation.result import Evaluation, Method
from nashflock_solver.evaluation.search import Search
from nashflock_solver.evaluation.situations import Findings, find_responses
from nashflock_solver.evaluation.summary import summarise
from nashflock_solver.evaluation.traced_arena import TracedArena

Thoroughness = Literal["quick", "careful", "final"]

# Default payoffs for a small JAX game with one-dimensional actions.
_PAYOFFS: dict[Thoroughness, int] = {"quick": 14 * 2**20, "careful": 56 * 2**20, "final": 220 * 2**20}
# A game whose plays cost this many of a small auction's is searched frugally.
_DEAR = 100


class Evaluator:
    """Keeps a game's compiled functions, or its running program, from one evaluation to the next."""

    def __init__(self, game: AnyGame) -> None:
        dealer = dealer_for(game)
        self._arena = TracedArena(game, dealer) if isinstance(game, Game) else Arena(game, dealer)

    def close(self) -> None:
        self._arena.dealer.close()

    def evaluate(
        self,
        sampler: Sampler,
        *,
        seed: int | Sequence[int] = 0,
        method: Method = "search",
        max_payoffs: int | None = None,
        shared: bool = False,
        thoroughness: Thoroughness = "final",
    ) -> Evaluation:
        """`shared` promises that all players use one strategy: in a symmetric game, one then stands for all."""
        arena, used_before = self._arena, self._arena.payoffs_used
        check_method(arena.game, method)
        players = range(1 if shared and arena.game.symmetric else len(arena.spaces))
        if max_payoffs is not None and max_payoffs < (LEAST_PAYOFFS + 1) * len(players) + 2:
            least = (LEAST_PAYOFFS + 1) * len(players) + 2
            raise InputError(f"Evaluating {len(players)} players takes at least {least} payoffs, not {max_payoffs}.")
        pilot_rng, outcomes_rng, *rngs = np.random.default_rng(seed).spawn(2 + len(players))
        budget = max_payoffs or self.default_payoffs(thoroughness, method)
        profile = Profile(arena, sampler, pilot_rng, int(np.clip(budget / 32, 256, 2**14)))

        outcomes = measure_outcomes(
            profile, int(np.clip(budget // (512 if arena.cost < _DEAR else 32), 2, 2**18)), outcomes_rng
        )
        share = (budget - (arena.payoffs_used - used_before)) // len(players)
        findings = [self._find(profile, p, method, share, rngs[p]) for p in players]
        draws = 2**16 if thoroughness == "final" else 2**13
        distances = [distance_to_equilibrium(profile, p, draws, outcomes_rng) for p in players]
        used = arena.payoffs_used - used_before
        return summarise(arena.spaces, findings, outcomes, distances, method, used, thoroughness == "final")

    def default_payoffs(self, thoroughness: Thoroughness, method: Method) -> int:
        return int(_PAYOFFS[thoroughness if method == "search" else "final"] / self._arena.cost)

    def _find(self, profile: Profile, player: int, method: Method, payoffs: int, rng: np.random.Generator) -> Findings:
        if method != "search":
            return find_as_in_paper(profile, player, method, payoffs, rng)
        space, (dealing, searching) = self._arena.spaces[player], rng.spawn(2)

        def respond(scene: Scene, payoffs: int) -> tuple[np.ndarray, np.ndarray]:
            return Search(profile, scene, searching).run(payoffs)

        dimensions = max(space.size - (not isinstance(space, Box)), 1)
        return find_responses(profile, player, divide(payoffs, dimensions, self._arena.cost >= _DEAR), respond, dealing)


def evaluate(
    game: AnyGame,
    sampler: Sampler,
    *,
    seed: int = 0,
    method: Method = "search",
    max_payoffs: int | None = None,
    shared: bool = False,
) -> Evaluation:
    evaluator = Evaluator(game)
    try:
        return evaluator.evaluate(sampler, seed=seed, method=method, max_payoffs=max_payoffs, shared=shared)
    finally:
        evaluator.close()
