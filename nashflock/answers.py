"""A strategy in numbers, where a few will do: a pure action, or probabilities, for each of a few types."""

from typing import NamedTuple

import numpy as np

from nashflock_games.names import Names
from nashflock_games.wording import amount, numbers
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.strategies.tabulated import choice_probabilities, draws_at, observation_grid, varies

_MOST_TYPES, _MOST_NUMBERS, _MOST_CHOICES = 12, 12, 12
_NEGLIGIBLE = 5e-5


class Answer(NamedTuple):
    who: str
    # Empty for a player who observes nothing.
    sees: str
    plays: str


def who(strategy: Strategy, names: Names, player: int) -> str:
    if (move := names.move(player)) is not None:
        alike = strategy.representatives.count(player)
        everyone = alike == len(strategy.scales.seats) > 1
        whose = f"every {names.role}" if everyone else names.player(player) + f" and {alike - 1} alike" * (alike > 1)
        return whose if move == whose else f"{move}: {whose}"
    return f"every {names.role}" if strategy.shared and len(strategy.spaces) > 1 else names.player(player)


def described(captions: list[str], values: np.ndarray) -> str:
    if len(values) > _MOST_NUMBERS:
        return numbers(values, _MOST_NUMBERS, 4)
    return ", ".join(f"{name} = {amount(value)}" for name, value in zip(captions, values.tolist(), strict=True))


def answers(strategy: Strategy, names: Names) -> list[Answer]:
    """None for a player who mixes over a continuum, or who has many types."""
    rng, found = np.random.default_rng(0), []
    for player, scales in enumerate(strategy.scales.players[: 1 if strategy.shared else None]):
        if strategy.scales.agents:
            if strategy.representatives[player] != player:
                continue
            # What it does on the path of play.
            scales = scales.model_copy(update={"observation_types": scales.typical})
        if scales.observation_size and not 0 < len(scales.observation_types) <= _MOST_TYPES:
            continue
        space, (seen, _) = scales.space, observation_grid(scales, _MOST_TYPES, _MOST_TYPES)
        captions = names.captions("action", player, space.size)
        if space.finite:
            weights = choice_probabilities(strategy, player, space, seen, rng)
            plays = [_mixture(captions, space.all_actions(), own) for own in weights]
        elif not varies(strategy, player, seen, rng):
            plays = [described(captions, own[0]) for own in draws_at(strategy, player, space, seen, 1, rng)]
        else:
            continue
        sees = names.captions("observation", player, scales.observation_size)
        label = who(strategy, names, player)
        found += [Answer(label, described(sees, at), own) for at, own in zip(seen, plays, strict=True)]
    return found


def answer_table(found: list[Answer]) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Headings and rows."""
    if any(answer.sees for answer in found):
        return ("who", "on seeing", "plays"), [(own.who, own.sees or "nothing", own.plays) for own in found]
    return ("who", "plays"), [(own.who, own.plays) for own in found]


def _mixture(captions: list[str], actions: np.ndarray, weights: np.ndarray) -> str:
    likeliest = np.sort(np.argsort(-weights, kind="stable")[:_MOST_CHOICES])
    shown = [choice for choice in likeliest if weights[choice] > _NEGLIGIBLE]
    if len(shown) == 1:
        return described(captions, actions[shown[0]])
    parts = [f"{described(captions, actions[choice])} ({amount(100 * weights[choice])}%)" for choice in shown]
    return "; ".join(parts + ["…"] * bool((weights > _NEGLIGIBLE).sum() > len(shown)))
