"""Plays around a point, on common random numbers and within a budget."""

import numpy as np

from nashflock_games.playing.corners import HAIRS, at_an_edge
from nashflock_games.playing.simulator import Simulator, States
from nashflock_solver.methods.newton.layout import Layout

# The most numbers that the actions of one call hold.
_CALL_NUMBERS = 2**22
# The fewest states from which a standard error is taken.
FEWEST_STATES = 4


class Plays:
    def __init__(self, simulator: Simulator, layout: Layout, budget: int, rng: np.random.Generator) -> None:
        self.simulator, self.layout, self.rng = simulator, layout, rng
        self._first, self._budget = simulator.payoffs_used, budget
        # Whether two plays on one state pay differently.
        self.has_own_noise, self._largest = False, 0.0
        # Without chance, what each move from the latest point has paid.
        self._point, self._known = b"", dict[bytes, np.ndarray]()

    @property
    def used(self) -> int:
        return self.simulator.payoffs_used - self._first

    @property
    def left(self) -> int:
        return self._budget - self.used

    @property
    def has_chance(self) -> bool:
        return self.simulator.has_chance or self.has_own_noise

    @property
    def fewest_states(self) -> int:
        return FEWEST_STATES if self.has_chance else 1

    def deal(self, count: int) -> States:
        return self.simulator.deal(self.rng, count)

    def pay(self, point: np.ndarray, moves: np.ndarray, states: States, repeat: bool = False) -> np.ndarray:
        """The roles' payoffs (moves, states, roles) after moves of all players' numbers. NaN if a play is missing.

        With `repeat` the point itself is played once more, which reveals chance that no seed controls.
        """
        here, count, roles = self.layout.everyone(point), len(states), len(self.layout.leaders)
        if self.has_chance or count > 1:
            rows = np.arange(len(moves) * count)
            return self._play(here + moves, rows // count, states, rows % count).reshape(len(moves), count, roles)
        if point.tobytes() != self._point:
            self._point, self._known = point.tobytes(), {}
        keys = [move.tobytes() for move in moves + 0.0]
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        profiles = here + np.vstack([moves[list(new.values())], np.zeros((int(repeat), len(here)))])
        paid = self._play(profiles, np.arange(len(profiles)), states, np.zeros(len(profiles), int))
        self._known.update(zip(new, paid, strict=False))
        self._largest = np.fmax.reduce(abs(paid), axis=None, initial=self._largest)
        if repeat:
            first = self._known[np.zeros(len(here)).tobytes()]
            # A batched game may round differently from one row to the next.
            rounding = np.maximum(2.0**-22 * abs(first), 1e-12 * self._largest)
            self.has_own_noise = bool((abs(paid[-1] - first) > rounding).any())
        return np.array([self._known[key] for key in keys]).reshape(len(keys), 1, roles)

    def _play(self, profiles: np.ndarray, rows: np.ndarray, states: States, dealt: np.ndarray) -> np.ndarray:
        profiles = profiles.clip(self.layout.everyone(self.layout.lower), self.layout.everyone(self.layout.upper))
        paid = np.full((len(rows), len(self.layout.leaders)), np.nan)
        # The simulator makes a play again if it is undefined on an edge, and the budget must cover that too.
        edges = at_an_edge(self.simulator.game.actions, self.layout.split(profiles), HAIRS[-1])
        most = 1 + len(HAIRS) * edges[rows]
        # A play that was left out gets a second chance.
        for _ in range(2):
            waiting = np.flatnonzero(np.isnan(paid[:, 0]))
            while count := int((most[waiting[: _CALL_NUMBERS // profiles.shape[1]]].cumsum() <= self.left).sum()):
                now, waiting = waiting[:count], waiting[count:]
                actions = self.layout.split(profiles[rows[now]])
                values = self.simulator.payoffs(self.simulator.take(states, dealt[now]), actions)
                paid[now] = values[:, self.layout.leaders]
                if self.simulator.left_out is not None:
                    paid[now[self.simulator.left_out]] = np.nan
        return paid
