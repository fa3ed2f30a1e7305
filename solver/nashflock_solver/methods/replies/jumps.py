"""Finds by bisection where a player's payoff jumps in every state alike, as it does at a reserve price.

A jump at a rival's action lies elsewhere in each state, so it drops out as the interval shrinks.
"""

from collections.abc import Callable

import numpy as np

# The states that are scanned, those that are then followed, and those that must share the jump.
SCANNED, _FOLLOWED, _WITNESSES = 6, 3, 2
_HALVINGS = 18
# A search is dropped once the jump has shrunk to this share.
_FADED = 0.25
# A jump below this share of the payoffs' range is not worth a segment.
_SMALL = 1e-3

# The player's payoffs in some of the states, each at its own value of the coordinate.
Payoffs = Callable[[np.ndarray, np.ndarray], np.ndarray]


def most_plays(nodes: int) -> int:
    return SCANNED * nodes + _FOLLOWED * (2 * _HALVINGS + 2)


def interval_of(nodes: np.ndarray, gap: int, place: int) -> np.ndarray:
    """The two sides of a jump that `find_jump` has named."""
    return np.array([_point(nodes, gap, place), _point(nodes, gap, place + 1)])


def _point(nodes: np.ndarray, gap: int, place: int) -> float:
    return float(np.interp(place, [0, 2**_HALVINGS], nodes[gap : gap + 2]))


def _shared(sizes: np.ndarray) -> np.ndarray:
    """The size that enough states reach."""
    return np.sort(abs(sizes), axis=0)[-_WITNESSES]


def _trends(changes: np.ndarray, widths: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Of the changes that the slopes on the two sides of each gap foretell, the nearer."""
    widths = np.where(inside, widths, 1)
    slopes = np.pad(np.where(inside, changes / widths, np.inf), ((0, 0), (1, 1)), constant_values=np.inf)
    foretold = np.array([slopes[:, :-2], slopes[:, 2:]]) * widths
    nearer = np.take_along_axis(foretold, abs(changes - foretold).argmin(0)[None], 0)[0]
    return np.where(np.isfinite(nearer), nearer, 0)


def find_jump(payoffs: Payoffs, nodes: np.ndarray, inside: np.ndarray) -> tuple[int, int] | None:
    """The gap between two `nodes`, of those `inside` a segment, and the place within it. Both fit into a scalar."""
    paid = payoffs(np.arange(SCANNED).repeat(len(nodes)), np.tile(nodes, SCANNED)).reshape(SCANNED, -1)
    trends = _trends(np.diff(paid), np.diff(nodes), inside)
    steps = (np.diff(paid) - trends) * inside
    scores, left = np.median(abs(steps), axis=0) + _shared(steps) / 4, 2 * _HALVINGS
    for gap in np.argsort(-scores, kind="stable").tolist():
        if left < _HALVINGS or _shared(steps[:, gap]) <= _SMALL * np.median(np.ptp(paid, axis=1)):
            return None
        followed = np.argsort(-abs(steps[:, gap]), kind="stable")[:_FOLLOWED]
        ends, trend, place = paid[followed, gap : gap + 2], trends[followed, gap], 0
        for span in (2**power for power in reversed(range(_HALVINGS))):
            middle, left = payoffs(followed, np.full(_FOLLOWED, _point(nodes, gap, place + span))), left - 1
            halves = np.column_stack([ends[:, 0], middle, ends[:, 1]])
            sizes = _shared(np.diff(halves) - (trend := trend / 2)[:, None])
            upper = int(sizes[1] > sizes[0])
            ends, place = halves[:, upper : upper + 2], place + upper * span
            if sizes[upper] < _FADED * _shared(steps[:, gap]):
                break
        else:
            # Noise would not repeat itself.
            again = payoffs(followed.repeat(2), np.tile(interval_of(nodes, gap, place), _FOLLOWED)).reshape(-1, 2)
            return (gap, place) if abs(again - ends).max() < _FADED * sizes[upper] else None
    return None
