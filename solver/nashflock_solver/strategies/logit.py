"""A choice among cells of actions, whose log-odds are linear in functions of the observation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nashflock_games.spaces import Space
from nashflock_solver.strategies.basis import Basis
from nashflock_solver.strategies.profile import Probabilities, Quantiles, StrategyProfile

# Logits that are held at once.
_BATCH = 2**16
# It keeps the weights clear of subnormal numbers, which are slow.
_LEAST_LOGIT = -60


def softmax(logits: np.ndarray) -> np.ndarray:
    weights = np.exp(np.maximum(logits - logits.max(1, keepdims=True), _LEAST_LOGIT))
    return weights / weights.sum(1, keepdims=True)


class Logit(NamedTuple):
    """One player's strategy. An action is drawn evenly within its cell."""

    space: Space
    basis: Basis
    # For each free coordinate, its cells' two ends (2, count). The cells are their product, and the last runs fastest.
    cells: Sequence[np.ndarray]
    # (functions, cells)
    logits: np.ndarray

    @classmethod
    def only_action(cls, space: Space) -> "Logit":
        return cls(space, Basis(), [np.zeros((2, 1))] * space.dimensions, np.zeros((1, 1)))

    def odds(self, observations: np.ndarray) -> np.ndarray:
        """The probabilities of the cells, (n, cells)."""
        # Not by BLAS, whose threads may change the order of sums.
        return softmax(np.einsum("nf,fc->nc", self.basis(observations), self.logits))

    def at(self, observations: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Actions (n, size) at the quantiles (free coordinates, n)."""
        chosen, within = self._cells_at(observations, uniform[0])
        places = np.unravel_index(chosen, [line.shape[1] for line in self.cells])
        ends = (line[:, place] for line, place in zip(self.cells, places, strict=True))
        points = [low + share * (high - low) for (low, high), share in zip(ends, [within, *uniform[1:]], strict=True)]
        return self.space.from_coordinates(np.column_stack(points))

    def choice_probabilities(self, observations: np.ndarray) -> np.ndarray:
        corners = np.stack(np.meshgrid(*(line[0] for line in self.cells), indexing="ij"), -1)
        choices = self.space.choice_of(self.space.from_coordinates(corners.reshape(-1, len(self.cells))))
        return np.array([np.bincount(choices, row, self.space.choices) for row in self.odds(observations)])

    def _cells_at(self, observations: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the share of the way through each."""
        n, count = len(observations), self.logits.shape[1]
        chosen, within = np.zeros(n, np.intp), np.zeros(n)
        changes = np.append(True, (observations[1:] != observations[:-1]).any(1))[:n] & bool(self.basis.terms)
        changes[:1] = True
        # An observation often comes in runs, each of which needs one softmax.
        starts, rows = np.append(np.flatnonzero(changes), n), changes.cumsum() - 1
        for first in range(0, len(starts) - 1, step := max(_BATCH // count, 1)):
            runs = starts[first : first + step + 1]
            here, rising = slice(runs[0], runs[-1]), np.append(0, self.odds(observations[runs[:-1]]).cumsum())
            offsets = (rows[here] - first) * count
            levels = rising[offsets] + uniform[here] * (1 - 1e-9)
            found = (np.searchsorted(rising, levels, side="right") - 1).clip(offsets, offsets + count - 1)
            chosen[here] = found - offsets
            within[here] = (levels - rising[found]) / np.maximum(rising[found + 1] - rising[found], 1e-300)
        return chosen, within.clip(0, 1)


class LogitProfile(StrategyProfile):
    def __init__(self, players: Sequence[Logit], exact_choices: bool = False) -> None:
        """With `exact_choices`, no cell holds several values of a discrete number."""
        self._players, self._exact_choices = players, exact_choices

    def __call__(self, player: int, observations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        strategy = self._players[player]
        return strategy.at(observations, rng.random((len(strategy.cells), len(observations))))

    @property
    def at_quantiles(self) -> Quantiles:
        return lambda player, observations, uniform: self._players[player].at(observations, uniform)

    @property
    def probabilities(self) -> Probabilities | None:
        return self._probabilities if self._exact_choices else None

    def _probabilities(self, player: int, observations: np.ndarray) -> np.ndarray:
        return self._players[player].choice_probabilities(observations)
