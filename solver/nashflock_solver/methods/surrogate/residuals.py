"""How far the truth may lie from a model, near each of a player's possible deviations.

A residual is a fresh play's payoff less the model's. Against the rivals' strategies, the mean residual around an
observation and an action is what the model gets wrong of that deviation.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import stdtrit

# Each end may be wrong at about this share of the places.
_RISK = 0.005
_FEWEST_NEIGHBOURS = 6
# In standard errors.
_PEAK = 4.5
# This quantile of the residuals stands for the greatest. A misplaced jump leaves a few of its full height.
_EXTREME = 0.95


class Errors(NamedTuple):
    """At each place."""

    low: np.ndarray
    likely: np.ndarray
    high: np.ndarray


def mean_error(residuals: np.ndarray) -> Errors:
    """Along the last axis. A mean that may be chance alone is taken for no error."""
    count, mean = residuals.shape[-1], residuals.mean(-1)
    if count == 1:
        return Errors(mean, mean, mean)
    error = residuals.std(-1, ddof=1) / count**0.5
    margin = stdtrit(count - 1, 1 - _RISK) * error
    return Errors(mean - margin, mean - mean.clip(-1.5 * error, 1.5 * error), mean + margin)


def averaged_errors(played: np.ndarray, residuals: np.ndarray, places: np.ndarray, losses: np.ndarray) -> Errors:
    """From the nearest plays. Fewer of them count instead where they clearly show a peak that more would hide.

    `losses` say how far below its best the model puts each place. Beside a slightly misplaced jump, a great residual
    only makes up for such a loss, and is no peak.
    """
    count = min(max(round(1.5 * len(played) ** 0.65), _FEWEST_NEIGHBOURS), len(played), 512)
    nearest = KDTree(played).query(places, np.arange(1, count + 1))[1]
    near, net = residuals[nearest], (residuals - losses[KDTree(places).query(played)[1]])[nearest]
    low, likely, high = mean_error(near)
    # The best of many places will be taken, and a lucky one must not pass for a gain.
    low = low - (high - low) / 8
    # Great losses widen the margin, yet cannot hide a gain.
    high = np.minimum(high, mean_error(np.maximum(near, np.quantile(near, 0.25, axis=1, keepdims=True))).high)
    # A mean hides what varies among the neighbours, and in many dimensions they lie all over the window.
    # The best direction also gains more than a random one, by the root of their number.
    hidden = (count / len(played)) ** (2 / played.shape[1]) * played.shape[1] ** 0.5
    least, most = np.quantile(near, [1 - _EXTREME, _EXTREME], axis=1)
    low, high = low - hidden * (likely - least).clip(0), high + hidden * (most - likely).clip(0)
    while (count := count // 3) >= _FEWEST_NEIGHBOURS:
        mean, margin = net[:, :count].mean(1), _PEAK * near.std(1) / count**0.5
        # A misplaced jump also leaves lone residuals of its full height, so two plays make no peak.
        peak = np.sort(net[:, :count])[:, :-2].mean(1) - margin > likely
        low, likely = np.where(peak, mean - margin, low), np.where(peak, mean - margin / 3, likely)
        high = np.where(peak, mean + margin, high)
    return Errors(low, np.minimum(likely, high), high)


def interpolated_errors(played: np.ndarray, residuals: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The most that exact residuals may reach between the plays, unless they are far steeper than was seen."""
    count = min(2 * played.shape[1] + 1, len(played))
    distances, nearest = KDTree(played).query(places, np.arange(1, count + 1))
    near, gaps = residuals[nearest], np.linalg.norm(played[nearest] - played[nearest[:, :1]], axis=2)
    slopes = (abs(near - near[:, :1]) / np.where(gaps > 0, gaps, np.inf)).max(1)
    # The steepest direction is this many times as steep as a random one.
    steeper = played.shape[1] ** 0.5
    ceiling = 2 * near.max(1) - np.median(near, axis=1) + (steeper - 1) * np.ptp(near, axis=1)
    return np.minimum(near[:, 0] + 1.5 * steeper * slopes * distances[:, 0], ceiling)


def roughness(actions: np.ndarray, residuals: np.ndarray) -> float:
    """The spread of the part of the residuals that follows the action, but changes faster than the plays resolve.

    An action that was played twice shares that part with its twin, and not with the next action.
    """
    twins = np.flatnonzero((actions[1:] == actions[:-1]).all(1))
    if len(twins) < 8:
        return 0.0
    first, second = residuals[twins], residuals[twins + 1]
    beside = KDTree(actions[twins]).query(actions[twins], [2])[1][:, 0]
    shared = mean_error((first - first[beside]) * (second - second[beside]) / 2)
    return float(np.sqrt(shared.high)) if shared.low > 0 else 0.0
