"""What a few plays say of a sharp peak, for an action of one number and a game without chance. Models round it off."""

import numpy as np

from nashflock_solver.evaluation.kinks import ONE_SIDED, SMOOTH_STAKES

# Actions that differ by less than this share are one action, rounded in two ways.
SAME = 1e-6
# Shares of the action's own size. Closer plays would show rounding, and not curvature.
_APART, _WHOLE = 1 / 32, 1.01
# Of the loss at the furthest play.
_ROUNDING = 1e-4


def gain_at_kink(actions: np.ndarray, gains: np.ndarray, residuals: np.ndarray) -> float:
    """The most beside the best play. A concave payoff stays below the secants from both sides, and a kink reaches them.

    It rises no faster than the model's errors change, so a well-modelled smooth peak is allowed next to nothing.
    """
    order = np.argsort(actions, kind="stable")
    order = order[np.append(True, np.diff(actions[order]) > SAME * abs(actions[order][1:]))]
    gains, widths = gains[order], np.diff(actions[order].astype(float))
    slopes, errors = np.diff(gains) / widths, abs(np.diff(residuals[order])) / widths
    best, most = gains.argmax(), gains.max()
    for gap in range(max(best - 1, 1), min(best + 1, len(widths) - 1)):
        before, across, after = slopes[gap - 1 : gap + 2]
        if before > across > after:
            crossing = gains[gap] + before * widths[gap] * (across - after) / (before - after)
            most = max(most, min(crossing, gains[best] + errors[gap - 1 : gap + 2].max() * widths[gap]))
    return float(most)


def stake_between_fines(actions: np.ndarray, gains: np.ndarray, anchor: float) -> float:
    """The most that is at stake, as `find_kink` gives it, from plays at any places. It is infinite on a round peak."""
    best = gains.argmax()
    if not (size := actions[best] - anchor):
        return np.inf
    places, losses = (actions.astype(float) - actions[best]) / size, gains[best] - gains
    slopes, bends = [], []
    for distances in (-places, places):
        if len(rows := _spaced(distances)) < 2:
            return np.inf
        x, loss = distances[rows], losses[rows]
        slopes.append(slope := (loss[1] - loss[0]) / (x[1] - x[0]))
        # Towards a round peak the slope fades, so the secant passes well above it.
        if not 0 < slope * x[0] < 1.5 * loss[0]:
            return np.inf
        if len(rows) > 2 and (excess := loss[-1] - loss[1] - slope * (x[-1] - x[1])) > _ROUNDING * loss[-1]:
            bends.append(excess / (x[-1] - x[0]) / (x[-1] - x[1]))
    down, up = slopes
    if ONE_SIDED * down < up:
        return np.inf
    # Between straight sides, a fine for missing a target adds the same to both slopes.
    tilt = abs(up - down) / 2 if abs(up - down) > _ROUNDING * up else np.inf
    return float(SMOOTH_STAKES * min(bends, default=tilt))


def _spaced(distances: np.ndarray) -> list[int]:
    """The rows on one side, from the nearest outwards."""
    rows, reached = [], 0.0
    for row in np.argsort(distances, kind="stable"):
        if reached + _APART <= distances[row] <= _WHOLE:
            rows.append(row)
            reached = distances[row]
    return rows
