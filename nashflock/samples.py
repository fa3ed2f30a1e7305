"""Tables of actions drawn from a solution, at a grid of observations or at those that the user gives."""

import json
import logging
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nashflock.agents import place_of
from nashflock.observations import MAX_ROWS, Observations, read_observations
from nashflock.solution import Solution
from nashflock.table_output import text_cell
from nashflock.trained_range import RangeWarning, out_of_range, trained_ranges
from nashflock_games.errors import InputError
from nashflock_games.names import Names

logger = logging.getLogger("nashflock")

_GRID_POINTS = 11
_SAMPLES_WITHOUT_OBSERVATIONS = 100
_NO_NAMES = Names()


class Drawn(NamedTuple):
    player: int
    observations: np.ndarray
    actions: np.ndarray


def draw(
    solution: Solution,
    players: list[int] | None,
    given: Observations | Path | None,
    grid: int | None,
    samples: int | None,
    seed: int,
    move: str | None = None,
) -> list[Drawn]:
    """Without `players`, given observations are for all who observe that many numbers.

    In a game with several moves, a `Drawn.player` is a place among the solution's moves.
    """
    if any(number is not None and number < 1 for number in (grid, samples)):
        raise InputError("--grid and --samples must be at least 1.")
    scales, sizes = solution._scales.players, solution.observation_sizes
    for player in players or ():
        if not 0 <= player < solution.players:
            raise InputError(f"There is no player {player}: players are numbered 0 to {solution.players - 1}.")
    among = _places(solution, players, move)
    if solution.moves:
        players = among if len(among) == 1 else None
    if isinstance(given, Path):
        chosen = players or among
        headings = [solution._strategy_names.columns("observation", player, sizes[player]) for player in chosen]
        given = _read(given, headings, samples or 1)
    if players is None:
        players = [player for player in among if not given or sizes[player] == given.values.shape[1]] or among[:1]

    plans, room = [], MAX_ROWS
    for player in players:
        if given and (width := given.values.shape[1]) != sizes[player]:
            who = "Player {} at the move {!r}".format(*solution.moves[player]) if solution.moves else f"Player {player}"
            raise InputError(f"{who} observes {sizes[player]} numbers, but {width} were given.")
        axes = [(low, high, grid or _GRID_POINTS if low < high else 1) for low, high in trained_ranges(scales[player])]
        each = samples or (1 if sizes[player] else _SAMPLES_WITHOUT_OBSERVATIONS)
        room -= each * (len(given.values) if given else math.prod(points for _, _, points in axes))
        if room < 0:
            remedy = "Give fewer observations, or one --player, or lower" if given else "Lower --grid or"
            raise InputError(f"That is more than the limit of {MAX_ROWS:,} rows. {remedy} --samples.")
        plans.append((player, np.repeat(given.values if given else _grid(axes), each, axis=0)))
    if given:
        _warn_of_range(solution, players, given)
    with warnings.catch_warnings(action="ignore", category=RangeWarning):
        seats: list[tuple[int, str | None]] = [*solution.moves] or [(player, None) for player in among]
        return [Drawn(p, seen, solution.sample(seats[p][0], seen, move=seats[p][1], seed=seed)) for p, seen in plans]


def _places(solution: Solution, players: list[int] | None, move: str | None) -> list[int]:
    """The strategies that may be meant."""
    agents = solution._scales.agents
    if not agents:
        return [place_of(agents, player, move) for player in range(solution.players)]
    if players and move is not None:
        return [place_of(agents, player, move) for player in players]
    places = [
        p
        for p, agent in enumerate(agents)
        if agent.player in (players or [agent.player]) and move in (None, agent.move)
    ]
    if not places:
        known = ", ".join(f"player {player} at {name!r}" for player, name in agents[:12])
        raise InputError(f"The solution has no strategy for that player and move. It has: {known}.")
    return places


def _read(path: Path, headings: list[list[str]], samples: int) -> Observations:
    """`headings` has the names of what is observed, for each player whom the file may be for."""
    sizes = list(map(len, headings))
    possible = set(sizes) - {0}
    if not possible:
        raise InputError("There is nothing to observe, for the players asked for. Leave out --observations.")
    return read_observations(path, possible, draws=samples * min(map(sizes.count, possible)), headings=headings)


def _warn_of_range(solution: Solution, players: list[int], given: Observations) -> None:
    """Once for all players who share a range, and with the user's own line in place of a row's number."""
    concerned: dict[str, list[int]] = {}
    for player in players:
        if warning := out_of_range(solution._scales.players[player], given.values, given.place):
            concerned.setdefault(warning, []).append(player)
    for warning, some in concerned.items():
        who = ", ".join("{} at {!r}".format(*solution.moves[own]) if solution.moves else str(own) for own in some)
        whom = "" if some == players else f" This is for player{'s' * (len(some) > 1)} {who}."
        logger.warning("%s%s", warning, whom)


def _grid(axes: list[tuple[float, float, int]]) -> np.ndarray:
    if not axes:
        return np.zeros((1, 0))
    mesh = np.meshgrid(*(np.linspace(*axis) for axis in axes), indexing="ij")
    return np.stack(mesh, axis=-1).reshape(-1, len(axes))


def as_csv(drawn: list[Drawn], names: Names = _NO_NAMES) -> str:
    """Where players differ, the cells that one of them lacks are empty."""
    seen = [names.columns("observation", part.player, part.observations.shape[1]) for part in drawn]
    done = [names.columns("action", part.player, part.actions.shape[1]) for part in drawn]
    columns = list(dict.fromkeys(name for own in (*seen, *done) for name in own))

    def lines() -> Iterator[list[str]]:
        yield ["player", *["move"] * (names.move(0) is not None), *map(text_cell, columns)]
        for (player, observations, actions), sees, does in zip(drawn, seen, done, strict=True):
            places, key = {name: place for place, name in enumerate(sees + does)}, text_cell(names.player_key(player))
            move = [text_cell(own) for own in [names.move(player)] if own is not None]
            order = [places.get(name) for name in columns]
            for observation, action in zip(observations, actions, strict=True):
                values = observation.tolist() + action.tolist()
                yield [key, *move, *("" if place is None else f"{values[place]:.12g}" for place in order)]

    return "".join(",".join(line) + "\n" for line in lines())


def as_json(drawn: list[Drawn], names: Names = _NO_NAMES) -> str:
    players = [{"player": p, "observations": seen.tolist(), "actions": done.tolist()} for p, seen, done in drawn]
    for entry, (player, seen, done) in zip(players, drawn if names != _NO_NAMES else (), strict=False):
        if agent := names.agent(player):
            entry["player"], entry["move"] = agent
        entry["name"] = names.player(player)
        entry["observation_names"] = names.columns("observation", player, seen.shape[1])
        entry["action_names"] = names.columns("action", player, done.shape[1])
    return json.dumps({"players": players}) + "\n"
