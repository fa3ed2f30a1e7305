"""What a jump in the payoff may hide between a few plays, for an action of one number and a game without chance.

The window has closed in on a peak by then, and its model knows nothing of a jump a little way off.
"""

import numpy as np

from nashflock_games.spaces import Bounds, Space
from nashflock_solver.evaluation.quality import CLOSE

# Shares of the action's own size. Further off, a jump must be a good part of the stake to pay.
_REACH, _NEAREST = 0.4, 1 / 64
# Shares of the reach, in the order in which they are played.
_RUNGS = np.array([1, -1, 0.4, -0.4, 0.7, -0.7, 0.2, -0.2])
# Near its peak, a payoff may curve so many times as sharply as the stake suggests.
_CURVATURE = 2
# Of the stake. A smaller gain cannot be told from the fit's own error.
_FAINT = CLOSE / 4


def reach_of(space: Space, action: np.ndarray) -> Bounds:
    reach = _REACH * abs(action - space.anchor) * space.scalable
    return (action - reach).clip(space.lower), (action + reach).clip(max=space.upper)


def has_ladder(space: Space, action: np.ndarray) -> bool:
    return space.size == 1 and bool(np.ptp(reach_of(space, action)))


def ladder(space: Space, action: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` actions on both sides of `action`, as far as the bounds leave room."""
    low, high = reach_of(space, action)
    steps = _RUNGS * np.where(_RUNGS > 0, high - action, action - low)
    return action + steps[abs(steps) > _NEAREST * abs(action - space.anchor)][:count, None]


def hidden_gain(space: Space, played: np.ndarray, gains: np.ndarray, stake: float) -> float:
    """The most that a jump just past one of the plays would gain. The first play is the strategy's own."""
    size = abs(played[0] - space.anchor).item()
    ends = np.concatenate(reach_of(space, played[0]) - played[0]) / size
    places = (played - played[0])[:, 0] / size
    used = (abs(places) > _NEAREST) & (places > ends[0] - _NEAREST) & (places < ends[1] + _NEAREST)
    places, first = np.unique(places[used], return_index=True)
    gains, most = gains[used][first], 0.0
    for end in ends[abs(ends) > _NEAREST]:
        side = np.flatnonzero(places * end > 0)[:: int(np.sign(end))]
        near, near_gain = 0.0, 0.0
        for far, far_gain in zip(places[side], gains[side], strict=True):
            # The jump is no higher than the fall that it made up for, nor than a fit says.
            fall = max(_CURVATURE * stake, -near_gain / (near**2 or 1)) * (far**2 - near**2)
            most = max(most, min(far_gain + fall, near_gain + _height(places, gains, far, bool(ends.all()))))
            near, near_gain = far, far_gain
        most = max(most, stake * (end**2 - _CURVATURE * near**2))
    return float(most) if most > _FAINT * stake else 0.0


def _height(places: np.ndarray, gains: np.ndarray, step: float, two_sided: bool) -> float:
    """Of a jump just before `step`, on a curve with as many terms as the nearest plays allow. It may kink at 0."""
    if len(places) < 3:
        return np.inf
    nearest = np.argsort(abs(places - step), kind="stable")[: len(_RUNGS)]
    x = places[nearest]
    terms = [x / step >= 1, x, x**2, *[abs(x)] * two_sided, x**3, x**4][: len(x)]
    return float(np.linalg.lstsq(np.column_stack(terms), gains[nearest])[0][0])
