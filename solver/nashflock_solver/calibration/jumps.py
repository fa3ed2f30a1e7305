"""Finds by bisection where a player's payoff jumps in every state alike, as it does at a reserve price.

A jump at a rival's action lies elsewhere in each state, so it drops out as the interval shrinks.
"""

import math
from collections.abc import Sequence

import numpy as np

from nashflock_games.playing.simulator import Simulator
from nashflock_games.spaces import Bounds

# A number of the action, and the values on the two sides of the jump.
Jump = tuple[int, float, float]

# The states that are scanned, their kinds, and how many of one kind must share a jump.
_SCANNED, _KINDS, _WITNESSES = 9, 3, 2
_FEWEST_NODES, _MOST_NODES, _MOST_NUMBERS, _MOST_JUMPS = 12, 96, 2, 4
_HALVINGS, _GAPS = 22, 6
# A gap is dropped once the jump has shrunk to this share.
_FADED = 0.25
# A jump below this share of the payoffs' range does not count.
_SMALL = 1e-3
# In one kind of state the rivals keep within this share of the window from its low end, and in one from its high
# end. Among many random rivals, a reserve price would hardly ever matter.
_CROWDING = (1 / 64, 1 / 8)


def _shared(sizes: np.ndarray) -> np.ndarray:
    """The size that enough states reach."""
    return np.sort(abs(sizes), axis=0)[-_WITNESSES]


class _Scan:
    """Of one number of one player's action."""

    def __init__(
        self, simulator: Simulator, windows: Sequence[Bounds], player: int, number: int, rng: np.random.Generator
    ) -> None:
        self._simulator, self._player, self._number = simulator, player, number
        self._states, self._actions = simulator.deal(rng, _SCANNED), []
        sides, reach = np.arange(_SCANNED)[:, None] % _KINDS, np.geomspace(*_CROWDING, _SCANNED)[:, None]
        for other, (space, (low, high)) in enumerate(zip(simulator.game.actions, windows, strict=True)):
            drawn = space.sample(rng, _SCANNED, (low, high))
            crowded = np.choose(sides, [drawn, low + reach * (drawn - low), high + reach * (drawn - high)])
            self._actions.append(np.where(space.scalable & (other != player), crowded, drawn))

    def payoffs(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(rows, values)"""
        repeated = rows.repeat(len(values))
        actions = [own[repeated] for own in self._actions]
        actions[self._player][:, self._number] = np.tile(values, len(rows))
        paid = self._simulator.payoffs(self._simulator.take(self._states, repeated), actions)
        return paid[:, self._player].reshape(len(rows), -1)

    def confirms(self, jump: Jump) -> bool:
        """Whether the payoffs change far more across it than over as short a way just below."""
        _, below, above = jump
        space = self._simulator.game.actions[self._player]
        values = np.array([2 * below - above, below, above]).clip(space.lower[self._number], space.upper[self._number])
        beside, across = abs(np.diff(self.payoffs(np.arange(_SCANNED), values))).T
        return bool(_shared(across * (beside < _SMALL * across)) > 0)

    def search(self, nodes: np.ndarray) -> list[Jump]:
        paid = self.payoffs(np.arange(_SCANNED), nodes)
        changes = np.diff(paid)
        # Of the changes in the two neighbouring gaps, the nearer stands for the smooth part.
        beside = np.array([np.roll(changes, shift, axis=1) for shift in (1, -1)])
        trends = np.take_along_axis(beside, abs(changes - beside).argmin(0)[None], 0)[0]
        # (states of one kind, kinds, gaps)
        sizes = np.sort(abs(changes - trends).reshape(-1, _KINDS, len(nodes) - 1), axis=0)
        scores, least = sizes[0] + sizes[-_WITNESSES] / 8, _SMALL * np.median(np.ptp(paid, axis=1))
        found: list[Jump] = []
        for gap in np.argsort(-scores.max(0), kind="stable")[:_GAPS].tolist():
            if sizes[-_WITNESSES, kind := scores[:, gap].argmax(), gap] > least and len(found) < _MOST_JUMPS:
                rows = np.arange(kind, _SCANNED, _KINDS)
                jump = self._bisect(rows, nodes[gap : gap + 2], paid[rows, gap : gap + 2], trends[rows, gap])
                found += [self._rounded(jump, rows, *nodes[[0, -1]])] if jump and self.confirms(jump) else []
        return found

    def _rounded(self, jump: Jump, rows: np.ndarray, low: float, high: float) -> Jump:
        """To about seven digits, so that all players find the same sides, and no rounding takes one across."""
        number, *sides = jump
        digits = 6 - math.floor(math.log10(3 * max(*map(abs, sides), (high - low) / 4)))
        before, place, after = (round(sum(sides) / 2 + step * 10.0**-digits, digits) for step in (-1, 0, 1))
        points = np.clip([before, place, float(np.float32(place)), after], low, high)
        paid = self.payoffs(rows, points)
        past = _shared(paid[:, 1:3] - paid[:, :1]) > _shared(paid[:, 1:3] - paid[:, 3:])
        return number, float(points[0 if past.any() else 1]), float(points[1 if past.all() else 3])

    def _bisect(self, rows: np.ndarray, ends: np.ndarray, paid: np.ndarray, trend: np.ndarray) -> Jump | None:
        first = _shared(np.diff(paid)[:, 0] - trend)
        for _ in range(_HALVINGS):
            points = np.array([ends[0], ends.mean(), ends[1]])
            # Single precision could not tell the two sides apart.
            if len(np.unique(points.astype(np.float32))) < 3:
                break
            halves, trend = np.hstack([paid[:, :1], self.payoffs(rows, points[1:2]), paid[:, 1:]]), trend / 2
            sizes = _shared(np.diff(halves) - trend[:, None])
            if sizes[upper := int(sizes.argmax())] < _FADED * first:
                return None
            ends, paid = points[upper : upper + 2], halves[:, upper : upper + 2]
        return self._number, float(ends[0]), float(ends[1])


def find_jumps(
    simulator: Simulator, rng: np.random.Generator, windows: Sequence[Bounds], budget: int
) -> dict[int, list[Jump]]:
    """By learner. Those whose search the `budget` does not cover are tested for the others' jumps."""
    spaces, learners, stop = simulator.game.actions, simulator.game.learners, simulator.payoffs_used + budget
    scanned = [p for p in learners if spaces[p].separable and spaces[p].continuous_dimensions <= _MOST_NUMBERS]
    lines = [(p, number) for p in scanned for number in np.flatnonzero(spaces[p].scalable).tolist()]
    count = int(np.clip(budget / (4 * _SCANNED * max(len(lines), 1)), _FEWEST_NODES, _MOST_NODES))
    test = 3 * _SCANNED
    search = _SCANNED * count + _GAPS * (_SCANNED // _KINDS * (_HALVINGS + 4) + test)
    found: dict[int, list[Jump]] = {player: [] for player in learners}
    scans = [_Scan(simulator, windows, player, number, rng) for player, number in lines]
    for (player, number), scan in zip(lines, scans, strict=True):
        if simulator.payoffs_used + search + test * len(lines) <= stop:
            found[player] += scan.search(np.linspace(windows[player][0][number], windows[player][1][number], count))
    known = [(spaces[player], jump) for player in learners for jump in found[player]]
    for (player, number), scan in zip(lines, scans, strict=True):
        tested = list(found[player])
        for space, jump in known:
            is_new = not any(other[0] == number and other[1] < jump[2] and jump[1] < other[2] for other in tested)
            if space == spaces[player] and jump[0] == number and is_new and simulator.payoffs_used + test <= stop:
                tested.append(jump)
                found[player] += [jump] * (len(found[player]) < _MOST_JUMPS and scan.confirms(jump))
    return {player: sorted(own) for player, own in found.items()}
