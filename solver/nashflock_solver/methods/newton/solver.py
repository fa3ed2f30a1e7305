"""Newton's method from start to verdict, and what it needs of a game and a budget."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nashflock_games.playing.simulator import Simulator
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Verdict
from nashflock_solver.evaluation.quality import CLOSE, FAR
from nashflock_solver.methods.newton.check import Check, check_plays
from nashflock_solver.methods.newton.differences import jacobian_plays
from nashflock_solver.methods.newton.iteration import (
    KINKED,
    MOST_NUMBERS,
    MOST_STALLS,
    MOST_STEPS,
    UNCONVERGED,
    GaveUp,
    Iteration,
)
from nashflock_solver.methods.newton.layout import Layout
from nashflock_solver.methods.newton.plays import Plays
from nashflock_solver.methods.newton.smoothness import SEGMENT_PLAYS, breaks_along
from nashflock_solver.methods.newton.verdict import reading_of, verdict_of

# A budget must allow so many steps by central differences, besides a verdict.
_FEWEST_STEPS = 6
# It starts again from a far deviation that pays, so many times.
_MOST_RESTARTS = 2
# The verdict's share of the budget, unless it needs more or can use less.
_CHECK_SHARE = 0.4
_FEW_NUMBERS = 8
# What the next method needs, for each number of the actions and in all.
_HANDOVER_PLAYS, _LEAST_HANDOVER = 10, 40

_GAVE_UP = "Newton's method gave up, because {}."
_MISLEADING = "its slopes are lost in noise while much is still to be gained, as where each play has jumps"
_FAR_GAIN = "a far deviation pays where the slopes are zero, so there may be no pure equilibrium"


class Iterate(NamedTuple):
    # One action for each player.
    profile: list[np.ndarray]
    # The last iterate has a verdict, or the reason for giving up. Run `alone`, it always has a verdict.
    verdict: Verdict | None = None
    reason: str | None = None
    # With a reason: the latest far deviations that paid, for each player. NaN for one who had none.
    deviations: list[np.ndarray] | None = None
    # The others have the last profile at which the slopes were measured, with what they showed.
    reading: tuple[list[np.ndarray], Verdict] | None = None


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
    if check_plays(layout, False, full=True) * sum(space.size for space in scales.spaces) > MOST_NUMBERS:
        return "The actions have too many numbers for policy=newton. Declare `roles`, or use policy=auto."
    if budget is not None and budget < (least := _least_plays(layout, has_chance)):
        return f"policy=newton needs {least:,} plays here, and has {budget:,}. Raise max_payoffs, or use policy=auto."
    return None


def most_plays(scales: GameScales, budget: int, has_chance: bool) -> int:
    """The most that `solve` spends, whether it gives up or not. A kink or a jump usually ends it far sooner.

    A game may turn out to have chance only once it is played.
    """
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
    """For a game and a budget that meet no `refusal`. If it gives up, it leaves the other plays to the next method.

    If there is none, because it runs `alone` or has too few plays left, it spends them on a verdict.
    """
    layout = Layout(scales)
    plays = Plays(simulator, layout, budget, np.random.default_rng(entropy))
    iteration = Iteration(plays, layout.start(start))
    try:
        yield from _attempt(plays, iteration, alone)
    except GaveUp as reason:
        iteration.point, verdict = iteration.best, None
        if not _can_hand_over(plays, alone):
            check = Check(plays, iteration, _allowed(plays))
            check.screen()
            check.finish(may_stop=lambda: False)
            verdict = verdict_of(check, trusted=False)
        yield Iterate(layout.profile(iteration.point), verdict, _GAVE_UP.format(reason), iteration.deviations)


def _can_hand_over(plays: Plays, alone: bool) -> bool:
    numbers = sum(space.size for space in plays.simulator.game.actions)
    return not alone and plays.left >= max(_HANDOVER_PLAYS * numbers, _LEAST_HANDOVER)


def _allowed(plays: Plays) -> int:
    """For a last check. With chance it needs more plays than the steps did, to be as precise."""
    full = check_plays(plays.layout, False, full=True)
    if not plays.has_chance:
        return full
    return min(check_plays(plays.layout, True, full=True), max(2 * plays.used, 32 * full))


def _attempt(plays: Plays, iteration: Iteration, alone: bool) -> Iterator[Iterate]:
    """Iterates and checks in turn. It raises `GaveUp` only while a verdict is still affordable."""
    layout, budget, restarts = plays.layout, plays.left, 0

    def may_stop() -> bool:
        return plays.left >= check_plays(layout, plays.has_chance, full=False)

    while True:
        if budget < _least_plays(layout, has_chance := plays.has_chance):
            raise GaveUp(f"a game of this size with chance needs {_least_plays(layout, has_chance):,} plays")
        if plays.has_own_noise and layout.dimensions.sum() <= _FEW_NUMBERS and _can_hand_over(plays, alone):
            raise GaveUp("differences cannot cancel the game's noise, which a model of so few numbers averages better")
        least, full = (check_plays(layout, has_chance, full) for full in (False, True))
        reserve = max(least, min(int(_CHECK_SHARE * budget), full))
        for point, visit in iteration.run(reserve):
            reading = layout.profile(visit.chart.point), reading_of(visit, layout)
            yield Iterate(layout.profile(point), reading=reading)
        if plays.has_chance != has_chance:
            continue
        allowed = _allowed(plays)
        if not iteration.done:
            # Averaging out the noise is dear, so a preview shows whether it can lead to an equilibrium.
            if _can_hand_over(plays, alone) and iteration.is_too_noisy(plays.left - reserve):
                raise GaveUp("the payoffs are too noisy for finite differences on this budget")
            if (allowed := min((plays.left - reserve) // 3, allowed // 4)) < least // 2:
                continue

        check = Check(plays, iteration, allowed)
        if plays.has_chance != has_chance and plays.left >= _least_plays(layout, True):
            iteration.restart(iteration.point)
            continue
        reason = _objection(check, iteration.done, may_stop)
        if not iteration.done and _can_hand_over(plays, alone) and _slopes_mislead(check, restarts):
            raise GaveUp(_MISLEADING)
        if reason is None and not iteration.done:
            continue
        better = check.surprise() if reason == _FAR_GAIN else None
        if better is not None:
            pairs = zip(layout.profile(better), layout.profile(iteration.point), strict=True)
            iteration.deviations = [np.where((new != old).any(), new, np.nan) for new, old in pairs]
        needed = _least_plays(layout, has_chance) + SEGMENT_PLAYS * plays.fewest_states
        if better is not None and restarts < _MOST_RESTARTS and plays.left >= needed:
            # Smooth payoffs are nowhere exactly flat.
            is_flat = not any(model.slopes.any() or model.hessian.any() for model in check.models.values())
            if is_flat or breaks_along(plays, iteration.point, layout.everyone(better - iteration.point)):
                raise GaveUp("a deviation pays beyond a kink or a jump")
            restarts += 1
            iteration.restart(better)
        elif reason and may_stop() and (plays.left >= least or not check.is_finished):
            raise GaveUp(reason)
        else:
            verdict = verdict_of(check, trusted=not reason and plays.has_chance == has_chance)
            yield Iterate(layout.profile(iteration.point), verdict, reason and _GAVE_UP.format(reason))
            return


def _slopes_mislead(check: Check, restarts: int) -> bool:
    """Whether a preview finds much to gain on rough payoffs, or even after it has followed a far deviation."""
    gain = sum(map(check.sure_gain, check.models))
    return gain > FAR * check.stake > 0 and (check.is_rough or (restarts > 0 and gain > check.stake / 2))


def _objection(check: Check, is_last: bool, may_stop: Callable[[], bool]) -> str | None:
    """Carries out a check, and says why its point is no solution. If it `may_stop`, it does so at the first reason."""
    reason = KINKED if check.is_rough and is_last else None
    if reason and may_stop():
        return reason
    check.screen()
    if not check.has_chance and check.local_gain > CLOSE * check.stake > 0:
        reason = reason or UNCONVERGED
    if (reason or check.surprise() is not None) and may_stop():
        return reason or _FAR_GAIN
    check.finish(may_stop)
    return reason or (None if check.surprise() is None else _FAR_GAIN)
