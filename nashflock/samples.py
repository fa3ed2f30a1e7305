"""Tables of actions drawn from a solution, at a grid of observations or at those that the user gives."""

import json
import logging
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nashflock.observations import MAX_ROWS, Observations, read_observations
from nashflock.solution import Solution
from nashflock.trained_range import RangeWarning, out_of_range, trained_ranges
from nashflock_games.errors import InputError

logger = logging.getLogger("nashflock")

_GRID_POINTS = 11
_SAMPLES_WITHOUT_OBSERVATIONS = 100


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
) -> list[Drawn]:
    """Without `players`, given observations are for all who observe that many numbers."""
    if any(number is not None and number < 1 for number in (grid, samples)):
        raise InputError("--grid and --samples must be at least 1.")
    scales, sizes = solution._record.spec.plan.scales.players, solution.observation_sizes
    for player in players or ():
        if not 0 <= player < len(scales):
            raise InputError(f"There is no player {player}: players are numbered 0 to {len(scales) - 1}.")
    if isinstance(given, Path):
        given = _read(given, [sizes[player] for player in players or range(len(sizes))], samples or 1)
    if players is None:
        players = [player for player, size in enumerate(sizes) if not given or size == given.values.shape[1]] or [0]

    plans, room = [], MAX_ROWS
    for player in players:
        if given and (width := given.values.shape[1]) != sizes[player]:
            raise InputError(f"Player {player} observes {sizes[player]} numbers, but {width} were given.")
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
        return [Drawn(player, seen, solution.sample(player, seen, seed=seed)) for player, seen in plans]


def _read(path: Path, sizes: list[int], samples: int) -> Observations:
    """`sizes` has an entry for each player whom the file may be for."""
    possible = set(sizes) - {0}
    if not possible:
        raise InputError("There is nothing to observe, for the players asked for. Leave out --observations.")
    return read_observations(path, possible, draws=samples * min(map(sizes.count, possible)))


def _warn_of_range(solution: Solution, players: list[int], given: Observations) -> None:
    """Once for all players who share a range, and with the user's own line in place of a row's number."""
    concerned: dict[str, list[int]] = {}
    for player in players:
        if warning := out_of_range(solution._record.spec.plan.scales.players[player], given.values, given.place):
            concerned.setdefault(warning, []).append(player)
    for warning, some in concerned.items():
        whom = "" if some == players else f" This is for player{'s' * (len(some) > 1)} {', '.join(map(str, some))}."
        logger.warning("%s%s", warning, whom)


def _grid(axes: list[tuple[float, float, int]]) -> np.ndarray:
    if not axes:
        return np.zeros((1, 0))
    mesh = np.meshgrid(*(np.linspace(*axis) for axis in axes), indexing="ij")
    return np.stack(mesh, axis=-1).reshape(-1, len(axes))


def as_csv(drawn: list[Drawn]) -> str:
    """Where players differ in size, the cells that one of them lacks are empty."""
    seen = max(part.observations.shape[1] for part in drawn)
    done = max(part.actions.shape[1] for part in drawn)

    def lines() -> Iterator[list[str]]:
        yield ["player", *(f"observation_{i}" for i in range(seen)), *(f"action_{i}" for i in range(done))]
        for player, observations, actions in drawn:
            for observation, action in zip(observations, actions, strict=True):
                yield [str(player), *_cells(observation.tolist(), seen), *_cells(action.tolist(), done)]

    return "".join(",".join(line) + "\n" for line in lines())


def _cells(values: list[float], width: int) -> list[str]:
    return [f"{value:.12g}" for value in values] + [""] * (width - len(values))


def as_json(drawn: list[Drawn]) -> str:
    players = [{"player": p, "observations": seen.tolist(), "actions": done.tolist()} for p, seen, done in drawn]
    return json.dumps({"players": players}) + "\n"
