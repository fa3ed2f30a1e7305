"""Plays a run of a table's entries. An entry is the mean payoff of actions that are spread evenly over their cells."""

import math

import numpy as np

from nashflock_solver.core.method import Setup
from nashflock_solver.methods.table.cases import Cases
from nashflock_solver.methods.table.grids import Grids
from nashflock_solver.methods.table.layout import Layout

# Square roots of primes, whose multiples spread evenly modulo 1.
_STRIDES = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53])


def cell_offsets(samples: int, numbers: int) -> np.ndarray:
    """Where in its cell each number is played, (samples, numbers), from 0 to 1.

    Samples come in mirrored pairs, so of two numbers in one cell each is the higher in exactly half of them.
    """
    if samples == 1:
        return np.full((1, numbers), 0.5)
    half = (np.arange(1, samples // 2 + 1)[:, None] * _STRIDES[:numbers]) % 1
    return np.stack([half, 1 - half], axis=1).reshape(samples, numbers)


class TablePlayer:
    def __init__(self, setup: Setup, layout: Layout, grids: Grids, cases: Cases) -> None:
        self._simulator = setup.simulator
        self._spaces = setup.scales.spaces
        self._layout = layout
        self._grids = grids
        self._cases = cases
        self._offsets = np.split(cell_offsets(layout.samples, sum(layout.dimensions)), np.cumsum(layout.dimensions), 1)
        # Taken off before payoffs are rounded to float32, so that their differences are kept.
        self._payoff_offsets = np.array([player.payoff_offset for player in setup.scales.players[: layout.learners]])

    def count(self, pass_index: int, entries: range) -> int:
        """The plays in these entries, which are numbered through all parts. A case that never came up has none."""
        size = math.prod(self._layout.actions(pass_index))
        borders = (np.arange(len(self._cases.counts) + 1) * size).clip(entries.start, entries.stop)
        return int(np.diff(borders)[self._cases.counts > 0].sum()) * self._layout.samples

    def play(self, pass_index: int, edges: np.ndarray, entries: range) -> np.ndarray:
        """(entries, learners), given every part's edges."""
        layout, actions = self._layout, self._layout.actions(pass_index)
        means = np.zeros((len(entries), layout.learners))
        cases, flat = np.divmod(np.arange(entries.start, entries.stop), math.prod(actions))
        if not len(live := np.flatnonzero(self._cases.counts[cases])):
            return means
        cases, cells = cases[live], np.unravel_index(flat[live], actions)
        distinct, which = np.unique(cases, return_inverse=True)
        states = np.array([self._cases.states_of(case) for case in distinct.tolist()]).T
        parts = cases // math.prod(layout.types)
        points = [self._points(edges[parts[0] : parts[-1] + 1], player) for player in range(layout.players)]
        rows = [(parts - parts[0]) * count + own for count, own in zip(actions, cells, strict=True)]
        total = np.zeros((len(live), layout.learners))
        for sample in range(layout.samples):
            played = [own[sample].take(row, axis=0) for own, row in zip(points, rows, strict=True)]
            dealt = self._simulator.take(self._cases.pool.states, states[sample].take(which))
            total += self._simulator.payoffs(dealt, played)[:, : layout.learners]
        means[live] = total / layout.samples - self._payoff_offsets
        return means

    def _points(self, edges: np.ndarray, player: int) -> np.ndarray:
        """The player's action in each sample, part and cell: (samples, parts * actions, size)."""
        own, space = self._grids.of_player(edges, player), self._spaces[player]
        if space.finite:
            return np.tile(space.all_actions(), (self._layout.samples, len(edges), 1))
        lines = own[..., :-1] + self._offsets[player][:, None, :, None] * np.diff(own)
        cells = np.indices([lines.shape[3]] * lines.shape[2]).reshape(lines.shape[2], -1)
        points = np.stack([lines[:, :, number, index] for number, index in enumerate(cells)], axis=-1)
        points = points[:, :, None].repeat(space.choices, axis=2)
        return space.from_choice(np.arange(space.choices)[:, None], points).reshape(len(points), -1, space.size)
