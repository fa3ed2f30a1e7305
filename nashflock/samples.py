"""Tables of actions drawn from a solution, at a grid of observations or at those that the user gives."""

import csv
import json
import math
from itertools import count, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nashflock.solution import Solution
from nashflock.text_files import read_text
from nashflock_games.errors import InputError
from nashflock_solver.frame import PlayerFrame

MAX_ROWS = 5_000_000
MAX_MEGABYTES = 100
_GRID_POINTS = 11
_ROUNDING = 0.04
_SAMPLES_WITHOUT_OBSERVATIONS = 100


class Drawn(NamedTuple):
    player: int
    observations: np.ndarray
    actions: np.ndarray


def draw(
    solution: Solution,
    players: list[int] | None,
    given: np.ndarray | None,
    grid: int | None,
    samples: int | None,
    seed: int,
) -> list[Drawn]:
    """Without `players`, given observations are for all who observe that many numbers."""
    if any(number is not None and number < 1 for number in (grid, samples)):
        raise InputError("--grid and --samples must be at least 1.")
    frames, sizes = solution._record.spec.recipe.frame.players, solution.observation_sizes
    if players is None:
        players = [player for player, size in enumerate(sizes) if given is None or size == given.shape[1]] or [0]
    drawn, room = [], MAX_ROWS
    for player in players:
        if not 0 <= player < len(frames):
            raise InputError(f"There is no player {player}: players are numbered 0 to {len(frames) - 1}.")
        if given is not None and given.shape[1] != sizes[player]:
            raise InputError(f"Player {player} observes {sizes[player]} numbers, but {given.shape[1]} were given.")
        axes = _axes(frames[player], grid or _GRID_POINTS)
        each = samples or (1 if sizes[player] else _SAMPLES_WITHOUT_OBSERVATIONS)
        room -= each * (math.prod(points for _, _, points in axes) if given is None else len(given))
        if room < 0:
            raise InputError(f"That is more than the limit of {MAX_ROWS:,} rows. Lower --grid or --samples.")
        observations = np.repeat(_grid(axes) if given is None else given, each, axis=0)
        drawn.append(Drawn(player, observations, solution.sample(player, observations, seed=seed)))
    return drawn


def _axes(frame: PlayerFrame, points: int) -> list[tuple[float, float, int]]:
    ranges = zip(frame.observation_low, frame.observation_high, strict=True)
    return [
        (_rounded(low, high - low), _rounded(high, high - low), points) if low < high else (low, high, 1)
        for low, high in ranges
    ]


def _rounded(end: float, span: float) -> float:
    """The roundest number near an end, so that observations seen from 0.003 to 0.98 give a grid from 0 to 1."""
    candidates = (round(end, digits) + 0.0 for digits in count(-math.ceil(math.log10(span))))
    return next(candidate for candidate in candidates if abs(candidate - end) <= _ROUNDING * span)


def _grid(axes: list[tuple[float, float, int]]) -> np.ndarray:
    if not axes:
        return np.zeros((1, 0))
    mesh = np.meshgrid(*(np.linspace(*axis) for axis in axes), indexing="ij")
    return np.stack(mesh, axis=-1).reshape(-1, len(axes))


def as_csv(drawn: list[Drawn]) -> str:
    """Where players differ in size, the cells that one of them lacks are empty."""
    seen = max(part.observations.shape[1] for part in drawn)
    done = max(part.actions.shape[1] for part in drawn)
    lines = [["player", *(f"observation_{i}" for i in range(seen)), *(f"action_{i}" for i in range(done))]]
    for player, observations, actions in drawn:
        for observation, action in zip(observations.tolist(), actions.tolist(), strict=True):
            lines.append([str(player), *_cells(observation, seen), *_cells(action, done)])
    return "".join(",".join(line) + "\n" for line in lines)


def _cells(values: list[float], width: int) -> list[str]:
    return [f"{value:.12g}" for value in values] + [""] * (width - len(values))


def as_json(drawn: list[Drawn]) -> str:
    players = [{"player": p, "observations": seen.tolist(), "actions": done.tolist()} for p, seen, done in drawn]
    return json.dumps({"players": players}) + "\n"


def typed_observations(words: list[str] | None) -> np.ndarray | None:
    return _matrix([(f"--observation {word}", word.split(",")) for word in words]) if words else None


def read_observations(path: Path) -> np.ndarray:
    """Numbers between commas, semicolons or tabs, under an optional header."""
    lines = read_text(path, max_megabytes=MAX_MEGABYTES).split("\n")
    stated = lines[0].removeprefix("sep=") if lines[0].startswith("sep=") else None  # as Excel writes it
    numbered = [
        (number, line)
        for number, line in enumerate(lines[bool(stated) :], 1 + bool(stated))
        if line.strip(' \t,;"') and not line.lstrip().startswith("# ")
    ]
    if not numbered:
        raise InputError(f"{path} holds no observations. Write one on each line.")
    delimiter = (stated or "")[:1] or next((mark for mark in ";\t" if mark in numbered[-1][1].strip()), ",")
    try:
        rows = [(f"{path}, line {number}", _split(line, delimiter)) for number, line in numbered]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}.") from None
    if all(cell[:1].isalpha() and cell.lower() not in ("nan", "inf") for cell in rows[0][1]) and len(rows) > 1:
        (_, header), *rows = rows
        if len(header) != len(rows[0][1]):
            raise InputError(
                f"{rows[0][0]} has {len(rows[0][1])} numbers under a header of {len(header)}. "
                "Write decimals with a point, and put no title above the header."
            )
        return _matrix(_named_columns(header, rows))
    return _matrix(rows)


def _named_columns(header: list[str], rows: list[tuple[str, list[str]]]) -> list[tuple[str, list[str]]]:
    """Columns named observation_0, observation_1 and so on are taken by name, and the others left."""
    names = [name.lower() for name in header]
    wanted = [names.index(name) for name in takewhile(names.__contains__, (f"observation_{i}" for i in count()))]
    if not wanted:
        return rows
    return [(place, [cells[column] if column < len(cells) else "" for column in wanted]) for place, cells in rows]


def _split(line: str, delimiter: str) -> list[str]:
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _matrix(rows: list[tuple[str, list[str]]]) -> np.ndarray:
    width = len(rows[0][1])
    for place, cells in rows:
        if len(cells) != width:
            raise InputError(f"{place} has {len(cells)} numbers, but the first observation has {width}.")
    return np.array([[_number(place, cell) for cell in cells] for place, cells in rows])


def _number(place: str, cell: str) -> float:
    try:
        if math.isfinite(number := float(cell.replace("\u2212", "-"))):
            return number
    except ValueError:
        pass
    raise InputError(f"{place}: {cell!r} is not a finite number. Write it plainly, with a decimal point: 1234.5.")
