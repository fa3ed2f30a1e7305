"""Gains along a ray from a player's action, and what may hide between them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nashflock_solver.methods.newton.sampling import margin, mean

# Shares of a ray just behind its start, where the local model stands in for plays.
BEHIND = np.array([-2e-3, -1e-3])


def jump_estimates(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The height of a jump in each gap between sorted `places`, by each of the three cubic stencils that span it.

    This is polynomial annihilation, with the minmod rule left to the caller: the estimates agree at a jump, and differ
    in sign where the values are smooth. It gives (3, gaps, states), with NaN for a stencil that would pass an end.
    """
    estimates = np.full((3, len(places) - 1, values.shape[1]), np.nan)
    if len(places) >= 4:
        nodes = sliding_window_view(places, 4)
        weights = 1 / (nodes[:, :, None] - nodes[:, None] + np.eye(4)).prod(2)
        divided = np.einsum("wn,wsn->ws", weights, sliding_window_view(values, 4, axis=0))
        for gap in range(3):
            estimates[gap, gap : gap + len(nodes)] = divided / weights[:, gap + 1 :].sum(1, keepdims=True)
    return estimates


class Ray:
    """With the local model's gains `behind` its start, so that the first gap has as many stencils as the others."""

    def __init__(self, move: np.ndarray, states: int, behind: np.ndarray) -> None:
        self._behind = np.tile(behind[:, None], states)
        # Sorted shares of the move to its end, and their gains on each state.
        self.move, self.shares, self.gains = move, np.zeros(1), np.zeros((1, states))

    def add(self, shares: np.ndarray, gains: np.ndarray) -> None:
        self.shares, kept = np.unique(np.append(self.shares, shares).round(12), return_index=True)
        self.gains = np.vstack([self.gains, gains])[kept]

    def hidden(self, dimensions: int) -> np.ndarray:
        """For each gap, what a jump in it or a second hill around it could pay, if the gains show one.

        The best direction may lose less on the way there than a ray does, by a factor of the `dimensions`.
        """
        estimates, rises = self._jump_estimates(), np.diff(self.gains, axis=0)
        stencils = (~np.isnan(estimates[..., 0])).sum(0)
        jumps = np.nan_to_num(np.fmin.reduce(mean(estimates) - margin(estimates))) * (stencils > 1)
        gains = np.nan_to_num(mean(self.gains)).clip(max=0)
        # A hill's top lies in the gap in which the gains rise, or in the next.
        rising = (mean(rises) > margin(rises)) & (gains[:-1] < 0)
        hill = rising | np.append(False, rising[:-1])
        unresolved = np.nan_to_num(np.fmax.reduce(abs(mean(estimates)) - margin(estimates)))
        tops = hill * (np.maximum(gains[:-1], gains[1:]) + unresolved)
        return np.maximum((jumps + gains[:-1] / dimensions) * (jumps > 0), tops).clip(0)

    def suspicion(self) -> np.ndarray:
        """How far each gap could rise, as a share of the loss that it would have to make up."""
        gains = np.nan_to_num(mean(self.gains))
        rough = np.nan_to_num(np.fmax.reduce(abs(mean(self._jump_estimates()))))
        loss = abs(np.maximum(gains[1:], gains[:-1])) + abs(np.diff(gains)) / 2
        return (rough + np.diff(gains).clip(0)) / np.where(loss > 0, loss, np.inf)

    def _jump_estimates(self) -> np.ndarray:
        return jump_estimates(np.append(BEHIND, self.shares), np.vstack([self._behind, self.gains]))[:, len(BEHIND) :]
