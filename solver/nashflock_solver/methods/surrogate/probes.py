"""Plays that share a state and the rivals' actions, so that their differences need no model.

They come first among a player's deviations in a pass: lines that show a kink, and then pairs that measure the gain of
the model's most profitable deviation.
"""

from typing import NamedTuple

import numpy as np

from nashflock_games.spaces import Space
from nashflock_solver.evaluation.kinks import LINE, Kink, find_kink, line_through

# Of a player's deviations.
_PAIR_SHARE, _LAST_PAIR_SHARE = 0.08, 0.16
_MOST_LINES, _MOST_PAIRS, _FEWEST_PAIRS = 5, 512, 4
# The pairs' states are the nearest in this many to the deviation's observation.
NEARNESS = 32


class Counts(NamedTuple):
    lines: int
    pairs: int

    @property
    def plays(self) -> int:
        return len(LINE) * self.lines + 2 * self.pairs


def probe_counts(space: Space, deviations: int, certain: bool, last: bool) -> Counts:
    room = deviations // len(LINE) * bool(space.scalable.any())
    if certain:
        return Counts(int(room >= (2 if last else 3)), 0)
    # With chance, one line could meet a jump that most plays do not have.
    lines = 0 if room < (6 if last else 8) else int(np.clip(room // 16, 2, _MOST_LINES))
    pairs = np.clip(deviations * (_LAST_PAIR_SHARE if last else _PAIR_SHARE) / 2, _FEWEST_PAIRS, _MOST_PAIRS)
    return Counts(lines, min(int(pairs), deviations // 4))


def _steps(space: Space, actions: np.ndarray) -> np.ndarray:
    return np.where(space.scalable, actions - space.anchor, 0)


def lines_through(space: Space, actions: np.ndarray) -> np.ndarray:
    """One line after another, with `LINE` actions in each."""
    actions = actions.astype(np.float32).astype(float)
    return line_through(space, actions, _steps(space, actions)).swapaxes(0, 1).reshape(-1, space.size)


def kink_in(space: Space, actions: np.ndarray, payoffs: np.ndarray) -> Kink:
    """From a player's deviations, in the order in which they were made."""
    count, played = 0, actions[: len(actions) // len(LINE) * len(LINE)].reshape(-1, len(LINE), space.size).astype(float)
    while count < min(len(played), _MOST_LINES) and np.allclose(played[count], lines_through(space, played[count, :1])):
        count += 1
    lines, paid = played[:count].swapaxes(0, 1), payoffs[: count * len(LINE)].reshape(count, len(LINE)).T
    return find_kink(paid, lines, _steps(space, lines[0]))


def nearest(observations: np.ndarray, wanted: tuple[float, ...]) -> np.ndarray:
    """The rows of the one in `NEARNESS` that are most like the `wanted` observation."""
    distances = (((observations - wanted) / (observations.std(0) + 1e-30)) ** 2).sum(1)
    return np.argsort(distances, kind="stable")[: max(len(observations) // NEARNESS, 1)]


def paired_rows(inputs: np.ndarray, own: slice, deviation: tuple[float, ...]) -> np.ndarray:
    """The second row of each pair, among a player's deviations."""
    alike = np.delete(inputs[1:] == inputs[:-1], own, axis=1).all(1)
    deviates = (inputs[:, own] == np.array(deviation, np.float32)).all(1)
    seconds = np.flatnonzero(alike & deviates[1:]) + 1
    # Where the strategy itself takes that action, a pair's first row also looks like a second.
    return seconds[np.append(True, np.diff(seconds) > 1)[: len(seconds)]]
