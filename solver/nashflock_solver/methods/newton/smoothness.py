"""Tells kinks and jumps from smooth payoffs, by how differences change with their spacing."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nashflock_solver.methods.newton.differences import Derivatives
from nashflock_solver.methods.newton.plays import Plays
from nashflock_solver.methods.newton.sampling import margin, mean

# A segment is cut into so many parts, and then the three around its sharpest bend are, and so on.
_PARTS, _ZOOMS = 9, 3
SEGMENT_PLAYS = _ZOOMS * (_PARTS + 1)
# Many coordinates are tested at once, so each test must err rarely.
RISK = 0.001
# Two stencils that disagree by this share of the payoff's bend straddle a kink, or are too wide.
_MOST_DISAGREEMENT = 0.15


def breaks_along(plays: Plays, point: np.ndarray, move: np.ndarray) -> bool:
    """Whether a payoff has a kink or a jump on a segment, in a game without chance.

    A third of the spacing leaves 1/27 of a smooth third difference, about a third of a kink's, and all of a jump's.
    """
    states, shares, before = plays.deal(1), np.linspace(0, 1, _PARTS + 1), None
    # Smooth games are often singular where the segment ends on a bound.
    shares = (1 + 30 * shares) / 32
    for _ in range(_ZOOMS):
        paid = plays.pay(point, shares[:, None] * move, states)[:, 0]
        if before is None:
            spreads, rounding = np.ptp(paid, axis=0) + 1e-300, 1e-12 * abs(paid).max(0)
        bends = np.nan_to_num((abs(np.diff(paid, 3, axis=0)) - rounding) / spreads).max(1)
        if bends.max() <= (1e-4 if before is None else before / 10):
            return False
        before, start = bends.max(), bends.argmax()
        shares = np.linspace(shares[start], shares[start + 3], _PARTS + 1)
    return True


def disagreement(narrow: Derivatives, wide: Derivatives, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each coordinate, in payoffs: how far two stencils' parabolas surely differ, and how much the first bends."""
    parts = np.array([(wide.curvatures - narrow.curvatures) * widths[:, None], (wide.slopes - narrow.slopes) / 2])
    sure = np.maximum(abs(mean(parts)) - margin(parts, RISK), 0).sum(0)
    # A straight payoff bends by rounding alone, so its slope counts a little.
    bend = abs(mean(narrow.curvatures)) * widths + abs(mean(narrow.slopes)) / 16
    return np.nan_to_num(sure * widths), np.nan_to_num(bend * widths)


def is_rough(differ: np.ndarray, bends: np.ndarray, roles: np.ndarray) -> bool:
    return bool((np.bincount(roles, differ) > _MOST_DISAGREEMENT * np.bincount(roles, bends)).any())


def jump_estimates(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The height of a jump in each gap between sorted `places`, by each of the three cubic stencils that span it.

    This is polynomial annihilation (Archibald, Gelb and Yoon, 2005): the estimates agree at a jump, and differ in
    sign where the values are smooth. It gives (3, gaps, states), with NaN for a stencil that would pass an end.
    """
    estimates = np.full((3, len(places) - 1, values.shape[1]), np.nan)
    if len(places) >= 4:
        nodes = sliding_window_view(places, 4)
        weights = 1 / (nodes[:, :, None] - nodes[:, None] + np.eye(4)).prod(2)
        divided = np.einsum("wn,wsn->ws", weights, sliding_window_view(values, 4, axis=0))
        for gap in range(3):
            estimates[gap, gap : gap + len(nodes)] = divided / weights[:, gap + 1 :].sum(1, keepdims=True)
    return estimates
