"""policy=finite: play a table of a few actions and types, or the part that best replies call for, and solve that."""

from typing import TYPE_CHECKING

from nashflock_solver.core.method import Method, Problem, Unsuited
from nashflock_solver.core.settings import MIN_DIRECT_PAYOFFS, Settings
from nashflock_solver.methods.finite.plan import MOST_UNKNOWNS, REPEATS, fits_in_memory
from nashflock_solver.methods.finite.stage import FiniteStage

if TYPE_CHECKING:
    from nashflock_solver.methods.finite.profiles import Profiles

# The plays without a budget: of a black box whose table is too large to play whole, and of a JAX game.
_SEARCH_PLAYS, _JAX_PLAYS = 1_000_000, 20_000_000
# States that are dealt to find their probabilities: at once, and one by one. They hold so many types at most.
_POOL, _SLOW_POOL, _POOL_TYPES = 2**18, 2**16, 2**23
_MOST_OPTIONS = 2**16
# A search must afford so many sets of replies to a pure profile, and more if it is to play on every state.
_FEWEST_LINES, _AMPLE_LINES = 8, 64
# Of the budget: when there is a solution, if the first decides whether to give up, and otherwise.
_TRIAL_STOPS, _STOPS = (1 / 5, 2 / 5, 2 / 3, 1), (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1)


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
        from nashflock_solver.methods.finite.profiles import Profiles
        from nashflock_solver.methods.finite.strata import SIGHTINGS, Strata
        from nashflock_solver.methods.table.cases import StatePool, pool_limit

        simulator, scales, spaces = problem.simulator, problem.scales, problem.scales.spaces
        if not all(space.finite for space in spaces):
            raise Unsuited("policy=finite needs every action to be a Discrete, or a Product of them. Use policy=auto.")
        if not all(own.observation_types or not own.observation_size for own in scales.players):
            raise _too_many_types()
        learners = [scales.players[lead] for lead in set(scales.representatives)]
        if (options := sum(max(len(own.observation_types), 1) * own.space.choices for own in learners)) > _MOST_OPTIONS:
            raise Unsuited(
                f"policy=finite takes up to {_MOST_OPTIONS:,} actions over all roles and types, and this game has "
                f"{options:,}. Use policy=auto."
            )
        size = min(_POOL if getattr(simulator.game, "batched", True) else _SLOW_POOL, pool_limit(simulator))
        size = min(size, _POOL_TYPES // len(spaces)) if simulator.game.sample_state else 1
        pool = StatePool(simulator, problem.settings.seed, size)
        for most in (size, 0):
            strata = Strata(simulator, pool, scales.representatives, most, merged=True)
            if len(strata) > max(size // SIGHTINGS, 1):
                raise _too_many_types()
            stage = self._stage(problem, Profiles(strata, scales.representatives, spaces), most)
            if stage.whole or not strata.enumerated or size == 1 or stage.budget >= _AMPLE_LINES * stage.least_plays:
                break
        if not fits_in_memory(_FEWEST_LINES * stage.least_plays, len(spaces)) and not stage.whole:
            raise Unsuited("This game has too many combinations of types and actions for a table. Use policy=auto.")
        # Noise cannot be measured with one play of each entry.
        least = 2 * stage.entries if not strata.enumerated else stage.entries + min(REPEATS, stage.entries)
        if stage.budget < (least := min(least if stage.solvable else 10**18, _FEWEST_LINES * stage.least_plays)):
            raise Unsuited(
                f"This game's table has {stage.entries:,} entries, and a search of it takes {least:,} plays or more. "
                "Raise max_payoffs, or use policy=auto."
            )
        return stage

    def _stage(self, problem: Problem, profiles: "Profiles", most_states: int) -> FiniteStage:
        from nashflock_solver.methods.finite import order

        strata, everything, players = profiles.strata, profiles.everything, len(profiles.spaces)
        entries = int(min(profiles.count_entries(everything), 10**18))
        cells = profiles.count_cells(everything, everything)
        solvable = fits_in_memory(cells, players, solved=True) and profiles.options <= MOST_UNKNOWNS
        usual = max(self.most_plays, 2 * entries) if solvable else _SEARCH_PLAYS
        budget = problem.budget or (usual if problem.scales.black_box else _JAX_PLAYS)
        most_samples = budget if strata.enumerated else max(strata.dealt // len(strata), 2)
        stage = FiniteStage(
            name="finite",
            iterations=1,
            shared=problem.scales.symmetric,
            players=players,
            entries=entries,
            pool=strata.dealt,
            most_states=most_states,
            statistics=problem.simulator.game.statistics is not None,
            stops=(budget := min(budget, entries * max(most_samples, 4)),),
            solvable=solvable,
            least_plays=int(profiles.count_cells(*order.fewest_replies(profiles))),
            most_samples=most_samples,
        )
        hands_over = problem.in_auto and not stage.whole and budget * (1 - _TRIAL_STOPS[0]) >= MIN_DIRECT_PAYOFFS
        stops = tuple(int(share * budget) for share in (_TRIAL_STOPS if hands_over else _STOPS))
        # A solution from a few plays would say nothing.
        stops = (*(stop for stop in stops[:-1] if hands_over or stop > _FEWEST_LINES * stage.least_plays), budget)
        return stage.model_copy(update={"stops": stops, "iterations": 1 + len(stops), "hands_over": hands_over})


def _too_many_types() -> Unsuited:
    return Unsuited("policy=finite needs each player to have only a few possible observations. Use policy=auto.")
