"""Newton's method from start to verdict, and what it needs of a game and a budget."""

from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nashflock_games.playing.simulator import Simulator
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Verdict
from nashflock_solver.methods.newton.differences import hessian_plays, jacobian_plays
from nashflock_solver.methods.newton.iteration import KINKED, MOST_NUMBERS, MOST_STALLS, MOST_STEPS, GaveUp, Iteration
from nashflock_solver.methods.newton.layout import Layout
from nashflock_solver.methods.newton.plays import Plays
from nashflock_solver.methods.newton.smoothness import SEGMENT_PLAYS, breaks_along
from nashflock_solver.methods.newton.verdict import verdict_of
from nashflock_solver.methods.newton.check import Check, check_plays

# A budget must allow so many steps by central differences, besides a verdict.
_FEWEST_STEPS = 6
# It starts again from a far deviation that pays, so many times.
_MOST_RESTARTS = 2
# The verdict's share of the budget, unless it needs more or can use less.
_VERDICT_SHARE = 0.4


class Iterate(NamedTuple):
    # One action for each player.
    profile: list[np.ndarray]
    # The last iterate has a verdict, or the reason for giving up. Run `alone`, it always has a verdict.
    verdict: Verdict | None = None
    reason: str | None = None


def _least_plays(layout: Layout, has_chance: bool) -> int:
    steps = _FEWEST_STEPS * (2 * int(layout.dimensions.sum()) + 1)
    return steps * (4 if has_chance else 1) + check_plays(layout, has_chance, full=False)


def refusal(scales: GameScales, budget: int | None, has_chance: bool = False) -> str | None:
    """Why the game or the budget does not suit the method, with a remedy."""
    if any(scales.observation_sizes):
        return "policy=newton is for games in which nobody observes anything. Use policy=auto."
    if any(space.choices > 1 for space in scales.spaces):
        return "policy=newton needs continuous actions, and this game has discrete ones. Use policy=auto."
    layout = Layout(scales)
    if not layout.dimensions.any():
        return "policy=newton needs a player who has a choice. Use policy=auto."
    if hessian_plays(layout.dimensions) * sum(space.size for space in scales.spaces) > MOST_NUMBERS:
        return "The actions have too many numbers for policy=newton. Declare `roles`, or use policy=auto."
    if budget is not None and budget < (least := _least_plays(layout, has_chance)):
        return f"policy=newton needs {least:,} plays here, and has {budget:,}. Raise max_payoffs, or use policy=auto."
    return None


def most_plays(scales: GameScales, budget: int, has_chance: bool) -> int:
    """The most that `solve` spends, whether it gives up or not. A kink or a jump usually ends it far sooner."""
    if has_chance:
        return budget
    layout = Layout(scales)
    steps = MOST_STEPS * (2 * int(layout.dimensions.sum()) + 2 + SEGMENT_PLAYS)
    checks = (_MOST_RESTARTS + 2) * (check_plays(layout, False, full=True) + SEGMENT_PLAYS)
    return min(budget, steps + MOST_STALLS * jacobian_plays(layout.dimensions, layout.copies) + checks)


def solve(
    simulator: Simulator,
    scales: GameScales,
    budget: int,
    entropy: Sequence[int],
    start: list[np.ndarray] | None,
    alone: bool,
) -> Iterator[Iterate]:
    """For a game and a budget that meet no `refusal`. Unless it runs `alone`, it gives up without a verdict."""
    layout = Layout(scales)
    plays = Plays(simulator, layout, budget, np.random.default_rng(entropy))
    iteration = Iteration(plays, layout.start(start))

    points = _find(plays, iteration, alone)
    try:
        while True:
            yield Iterate(layout.profile(next(points)))
    except StopIteration as end:
        yield Iterate(layout.profile(iteration.point), end.value)
    except GaveUp as reason:
        iteration.point, verdict = iteration.best, None
        if alone:
            check = Check(plays, iteration, _allowed(plays))
            check.screen()
            check.finish()
            verdict = verdict_of(check, trusted=False)
        yield Iterate(layout.profile(iteration.point), verdict, f"Newton's method gave up, because {reason}.")


def _allowed(plays: Plays) -> int:
    """For a verdict. With chance it needs about as many plays as the steps did, to be as precise."""
    layout = plays.layout
    if not plays.has_chance:
        return check_plays(layout, False, full=True)
    return min(check_plays(layout, True, full=True), max(2 * plays.used, 32 * check_plays(layout, False, True)))


def _find(plays: Plays, iteration: Iteration, alone: bool) -> Generator[np.ndarray, None, Verdict]:
    layout, share, restarts = plays.layout, int(_VERDICT_SHARE * plays.left), 0
    while True:
        least = check_plays(layout, plays.has_chance, full=False)
        reserve = max(least, min(share, check_plays(layout, plays.has_chance, full=True)))
        yield from iteration.run(reserve)
        if not iteration.done and not alone and iteration.is_too_noisy(plays.left - reserve):
            raise GaveUp("the payoffs are too noisy for finite differences on this budget")
        if not iteration.done and plays.left < reserve + 4 * least:
            continue
        had_chance = plays.has_chance
        check = Check(plays, iteration, _allowed(plays) if iteration.done else least)
        if plays.has_chance != had_chance:
            iteration.restart(iteration.point)
            continue
        can_go_on = not alone or plays.left >= 2 * least
        if check.is_rough and can_go_on:
            raise GaveUp(KINKED)
        check.screen()
        if iteration.done and (check.surprise() is None or not can_go_on):
            check.finish()
        if (better := check.surprise()) is None:
            if iteration.done:
                return verdict_of(check, trusted=not check.is_rough)
            continue
        if alone and plays.left < least:
            return verdict_of(check, trusted=False)
        if restarts == _MOST_RESTARTS or plays.left < _least_plays(layout, plays.has_chance) + SEGMENT_PLAYS:
            raise GaveUp("a far deviation pays where the slopes are zero, so there may be no pure equilibrium")
        if not plays.has_chance and breaks_along(plays, iteration.point, layout.everyone(better - iteration.point)):
            raise GaveUp("a deviation pays beyond a kink or a jump")
        restarts += 1
        iteration.restart(better)
