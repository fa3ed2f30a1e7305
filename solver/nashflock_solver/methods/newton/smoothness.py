"""Tells kinks and jumps from smooth payoffs, by how differences change with their spacing."""

import numpy as np

from nashflock_solver.methods.newton.differences import Derivatives
from nashflock_solver.methods.newton.plays import Plays
from nashflock_solver.methods.newton.sampling import margin, mean

# A segment is cut into nine parts, then the three around its sharpest bend are, and so on. These are the spacings.
_SPACINGS = (9, 3, 1)
SEGMENT_PLAYS = 10 * len(_SPACINGS)
# What single precision may leave in a third difference, as a share of the payoffs.
_ROUNDING = 1e-6
# Many coordinates are tested at once, so each test must err rarely.
RISK = 0.001
# Two stencils that disagree by this share of the payoff's bend straddle a kink, or are too wide.
_MOST_DISAGREEMENT = 0.15


def breaks_along(plays: Plays, point: np.ndarray, move: np.ndarray) -> bool:
    """Whether an expected payoff surely has a kink or a jump on a segment.

    A third of the spacing leaves 1/27 of a smooth third difference, about a third of a kink's, and all of a jump's.
    """
    states, start, least = plays.deal(plays.fewest_states), 0, 1e-4
    for spacing in _SPACINGS:
        # The ends are left out, since smooth games are often singular on a bound.
        shares = (2 + start + spacing * np.arange(10)) / 85
        paid = plays.pay(point, shares[:, None] * move, states).swapaxes(1, 2)
        if spacing == _SPACINGS[0]:
            spreads, rounding = np.ptp(mean(paid), axis=0) + 1e-300, _ROUNDING * abs(mean(paid)).max(0)
        thirds = np.diff(paid, 3, axis=0)
        bends = np.nan_to_num((abs(mean(thirds)) - margin(thirds, RISK) - rounding) / spreads).max(1)
        if bends.max() <= least:
            return False
        start, least = start + spacing * int(bends.argmax()), bends.max() / 10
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
