"""policy=finite: play every combination of a few actions and types, and solve that table exactly."""

import math

import numpy as np

from nashflock_solver.core.method import Method, Problem, Unsuited
from nashflock_solver.core.settings import Settings
from nashflock_solver.methods.finite.stage import FiniteStage

# Every batch is kept, with so many payoffs at most.
_MOST_BATCHES, _BATCH_PAYOFFS = 16, 2**18
_JAX_PLAYS = 20_000_000
# States that are dealt to find their probabilities: at once, and one by one.
_POOL, _SLOW_POOL = 2**18, 2**16
# Payoffs over all combinations of types and actions, and weights over all players.
_MOST_PAYOFFS, _MOST_UNKNOWNS = 2**22, 2048


class FiniteMethod(Method):
    policy = "finite"
    stage_type = FiniteStage
    auto_rank = -10
    checks_itself = True
    is_exact = True
    most_plays = 100_000

    def joins_auto(self, settings: Settings, tuned: frozenset[str]) -> bool:
        return not tuned and settings.evaluator == "search"

    def plan(self, problem: Problem) -> FiniteStage:
        from nashflock_solver.methods.finite.strata import SIGHTINGS, Strata
        from nashflock_solver.methods.table.cases import StatePool, pool_limit

        simulator, spaces, black_box = problem.simulator, problem.scales.spaces, problem.scales.black_box
        if not all(space.finite for space in spaces):
            raise Unsuited("policy=finite needs every action to be a Discrete, or a Product of them. Use policy=auto.")
        profiles = math.prod(space.choices for space in spaces)
        room = _BATCH_PAYOFFS // len(spaces) // profiles
        plays = problem.budget or (max(self.most_plays, 2 * room * profiles) if black_box else _JAX_PLAYS)
        most = min(room, plays // 2 // profiles)
        size = min(_POOL if getattr(simulator.game, "batched", True) else _SLOW_POOL, pool_limit(simulator))
        size = size if simulator.game.sample_state else 1
        if most < 1 or not all(own.observation_types or not own.observation_size for own in problem.scales.players):
            raise _too_large(profiles, plays) if most < 1 else _too_many_types()
        strata = Strata(simulator, StatePool(simulator, problem.settings.seed, size), problem.scales.symmetric, most)
        unknowns = sum(len(types) * space.choices for types, space in zip(strata.types, spaces, strict=True))
        if len(strata) > max(size // SIGHTINGS, 1):
            raise _too_many_types()
        entries = len(strata) * profiles
        if len(strata) > most or strata.cases * profiles * len(spaces) > _MOST_PAYOFFS or unknowns > _MOST_UNKNOWNS:
            raise _too_large(entries, plays)
        samples = (problem.budget or max(self.most_plays if black_box else plays, 2 * entries)) // entries
        # A state that is played again is no new sample.
        samples = samples if strata.enumerated else min(samples, max(size // len(strata), 2))
        stage = FiniteStage(
            name="finite",
            iterations=1,
            shared=problem.scales.symmetric,
            players=len(spaces),
            entries=entries,
            batches=_batches(samples),
            pool=size,
            most_states=most,
            statistics=simulator.game.statistics is not None,
        )
        return stage.model_copy(update={"iterations": len(stage.steps)})


def _too_many_types() -> Unsuited:
    return Unsuited("policy=finite needs each player to have only a few possible observations. Use policy=auto.")


def _too_large(entries: int, plays: int) -> Unsuited:
    remedy = "Raise max_payoffs, or use" if 2 * entries > plays else "That is too large to solve exactly: use"
    return Unsuited(f"This game's table has {entries:,} entries or more, each played twice. {remedy} policy=auto.")


def _batches(samples: int) -> tuple[int, ...]:
    """Two single plays show whether there is any chance. From there on the total grows by one factor."""
    totals = np.geomspace(2, samples, min(samples, _MOST_BATCHES) - 1).round().astype(int)
    return (1, 1, *np.diff(np.maximum(totals, np.arange(len(totals)) + 2)).tolist())
