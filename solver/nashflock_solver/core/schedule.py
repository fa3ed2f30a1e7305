"""Which methods a run uses, in which order, and with what part of the budget."""

from dataclasses import replace
from typing import NamedTuple

from nashflock_games.errors import InputError
from nashflock_solver.core.method import Method, Problem, Stage, Unsuited
from nashflock_solver.core.registry import methods
from nashflock_solver.core.settings import Settings

# A stage with less of the budget would only take plays from the reviews.
_LEAST_SHARE = 0.1


class Schedule(NamedTuple):
    stages: tuple[Stage, ...]
    # For each stage, how many of its first milestones may end it.
    trials: tuple[int, ...]
    # `auto` chose the stages, and no setting tunes any of them.
    untuned: bool


def leading_methods(settings: Settings, custom_optimizer: bool) -> list[Method]:
    """The chosen methods that check themselves. The first that suits the game leads the run."""
    return [method for method in _choose(settings, tuned_settings(settings, custom_optimizer)) if method.checks_itself]


def uses_jumps(settings: Settings, custom_optimizer: bool) -> bool:
    return any(method.uses_jumps for method in _choose(settings, tuned_settings(settings, custom_optimizer)))


def plan_stages(problem: Problem) -> Schedule:
    """All but the leading method's. `problem` holds the whole budget and all the iterations that they share."""
    tuned = tuned_settings(problem.settings, problem.custom_optimizer)
    chosen = [method for method in _choose(problem.settings, tuned) if not method.checks_itself]
    if len(chosen) == 1:
        return Schedule((chosen[0].plan(problem),), (0,), untuned=False)
    counted = [method for method in chosen if "iterations" in method.tuned_by]
    planned, left, total = [], problem.budget, problem.budget or 0
    # The first in rank goes on from a start, and may meet a target long before a method that learns anew.
    by_rank = problem.started and problem.settings.target is not None
    for method in chosen if by_rank else sorted(chosen, key=lambda method: not method.goes_first(problem)):
        share = method.share_in_auto(problem)
        if not share or (left is not None and left < _LEAST_SHARE * total):
            continue
        budget = None if left is None else min(left, int(total * share))
        iterations = None
        if problem.iterations and method in counted:
            iterations = (problem.iterations + counted.index(method)) // len(counted)
        try:
            stage = method.plan(replace(problem, budget=budget, iterations=iterations, in_auto=True))
        except Unsuited:
            if method.own_settings and not method.own_settings.model_fields.keys().isdisjoint(tuned):
                raise
            continue
        planned.append((stage, 0 if tuned else method.trials))
        left = None if left is None else left - stage.most_plays
    stages, trials = zip(*planned, strict=True)
    return Schedule(stages, trials, untuned=not tuned)


def tuned_settings(settings: Settings, custom_optimizer: bool) -> list[str]:
    """The settings given that belong to some methods and not to the run as a whole."""
    given = [*settings.model_dump(exclude_none=True), *["optimizer"] * custom_optimizer]
    given += [f"preset={settings.preset}", f"directions={settings.directions}"]
    return [name for name in given if _owners(name)]


def _owners(setting: str) -> list[Method]:
    return [method for method in methods().values() if setting in method.setting_names]


def _choose(settings: Settings, tuned: list[str]) -> list[Method]:
    known = methods()
    in_auto = sorted((m for m in known.values() if m.auto_rank is not None), key=lambda m: m.auto_rank or 0)
    chosen, cause = in_auto, f"policy={settings.policy} was set"
    if settings.policy not in (None, "auto"):
        chosen = [known[settings.policy]]
    elif settings.policy is None and (stray := _stray(tuned, in_auto)):
        chosen = _owners(stray)[:1]
        cause = f"{stray} chooses policy={chosen[0].policy}"
    if stray := _stray(tuned, chosen):
        owners = " or ".join(method.policy for method in _owners(stray))
        raise InputError(f"{stray} belongs to policy={owners}, but {cause}. Drop one of the two.")
    return [m for m in in_auto if m.joins_auto(settings, frozenset(tuned))] if chosen is in_auto else chosen


def _stray(tuned: list[str], chosen: list[Method]) -> str | None:
    return next((name for name in tuned if not any(name in method.setting_names for method in chosen)), None)
