"""policy=surrogate: fit a model to the plays, solve it, and check the result on fresh plays."""

import math

import numpy as np

from nashflock_solver.core.method import Method, Problem, Unsuited
from nashflock_solver.core.settings import Settings
from nashflock_solver.methods.plays.table import MOST_INPUTS
from nashflock_solver.methods.replies.method import is_crowded
from nashflock_solver.methods.surrogate.stage import SurrogateStage

# Shares of the plays for the first pass, at most, and for the last, which only checks.
_FIRST_SHARE, _LAST_SHARE = 0.28, 0.3
_FIRST_PLAYS_PER_INPUT, _LEAST_GROWTH = 150, 1.4
_FEWEST_PASSES, _MOST_PASSES = 4, 11
_FEWEST_PLAYS_PER_ACTION = 6
# States that are dealt for each play, at most, and the most that a game deals in batches and one by one.
_STATES_PER_PLAY, _POOL, _SLOW_POOL = 128, 2**19, 2**17
_MOST_SCOUTING, _MOST_STATISTIC_CALLS = 5000, 2**16
# A first model's errors, as shares of the payoffs' spread, and the plays that are ample for each strategy.
_POOR, _POOR_IN_A_CROWD, _AMPLE = 0.2, 0.05, 100_000


class SurrogateMethod(Method):
    policy = "surrogate"
    stage_type = SurrogateStage
    auto_rank = 0
    checks_itself = True
    most_plays = 100_000

    def joins_auto(self, settings: Settings, tuned: frozenset[str]) -> bool:
        return not tuned and settings.evaluator == "search"

    def plan(self, problem: Problem) -> SurrogateStage:
        from nashflock_solver.methods.plays.states import columns_of

        simulator = problem.simulator
        columns, hidden = columns_of(simulator)
        if columns.inputs > MOST_INPUTS:
            raise Unsuited(
                f"A surrogate takes up to {MOST_INPUTS} observed and chosen numbers in all, not {columns.inputs}. "
                "Use policy=pure or atoms."
            )
        plays = self.most_plays if problem.budget is None else problem.budget
        if plays < (fewest := _FEWEST_PLAYS_PER_ACTION * sum(columns.actions)):
            raise Unsuited(f"A surrogate of this game needs {fewest:,} plays besides the check's. Raise max_payoffs.")
        scouting = 0 if problem.started else _scouting(problem, plays)
        passes = _passes(plays - scouting // 2, columns.inputs, problem.known_plays)
        stage = SurrogateStage(
            name="surrogate",
            iterations=1,
            shared=problem.scales.symmetric,
            columns=columns,
            passes=(*passes[:-1], plays - sum(passes[:-1])),
            scouting=scouting,
            searching=_searching(problem, passes[-1] + scouting // 2),
            pool=min(_STATES_PER_PLAY * plays, _POOL if getattr(simulator.game, "batched", True) else _SLOW_POOL),
            hidden=hidden,
            handover=problem.handover,
            most_error=_most_error(problem) if scouting + passes[0] <= problem.to_try else None,
            statistics=simulator.game.statistics is not None,
            statistic_calls=_statistic_calls(problem) if simulator.game.statistics else 0,
            warm=problem.started,
        )
        return stage.model_copy(update={"iterations": stage.pass_rounds[-1].checked})


def _most_error(problem: Problem) -> float:
    """Averaged replies do well in a crowd. With ample plays they take seconds, where fitting networks takes minutes.

    Players who observe nothing must often mix, and for that the replies need a model's countless plays.
    """
    if not is_crowded(problem.scales):
        return _POOR
    ample = (problem.settings.max_payoffs or 0) >= _AMPLE * len(set(problem.scales.representatives))
    return 0.0 if ample and any(problem.scales.observation_sizes) else _POOR_IN_A_CROWD


def _statistic_calls(problem: Problem) -> int:
    """Only a budget that the user has set shows that so many can be afforded."""
    return min((problem.settings.max_payoffs or 0) // 16, _MOST_STATISTIC_CALLS)


def _scouting(problem: Problem, plays: int) -> int:
    """The most plays for finding the scale of actions. Bounds are taken at their word if plays are very few."""
    boxes = [space for space in problem.scales.spaces if space.scalable.any()]
    if not boxes or plays < (500 if all(space.bounded for space in boxes) else 150) * len(boxes):
        return 0
    return min(plays // 4, _MOST_SCOUTING)


def _searching(problem: Problem, last_pass: int) -> int:
    """On a line, the plays of a check lie close enough. With chance, a search would need far more."""
    if problem.simulator.has_chance or max(space.continuous_dimensions for space in problem.scales.spaces) < 2:
        return 0
    return last_pass


def _passes(plays: int, inputs: int, known: int) -> list[int]:
    """The number of plays that have been made grows by one factor from pass to pass. Some may be `known` already."""
    first, fitted = min(_FIRST_SHARE * plays, _FIRST_PLAYS_PER_INPUT * inputs), (1 - _LAST_SHARE) * plays
    first = max(first - known, min(first, 2))
    count = int(np.clip(math.log((known + fitted) / (known + first), _LEAST_GROWTH), _FEWEST_PASSES, _MOST_PASSES))
    # Each pass must let every player deviate a little.
    count = max(min(count, int((fitted - first) / (2 * inputs))), 1)
    totals = np.geomspace(known + first, known + fitted, count + 1).round().astype(int) - known
    return np.diff([0, *totals, plays]).tolist()
