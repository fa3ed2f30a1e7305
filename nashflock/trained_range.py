"""The observations that a strategy was trained on. Beyond them its actions mean nothing."""

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from nashflock_solver.calibration.scales import PlayerScales

_ROUNDING = 0.04
# In standard deviations. Training sees many more states than calibration, which gave the range.
_SLACK = 0.1


class RangeWarning(UserWarning):
    """Actions were drawn at observations unlike any that the strategy was trained on."""


def trained_ranges(scales: PlayerScales) -> list[tuple[float, float]]:
    """For each number observed, in round figures."""
    ranges = zip(scales.observation_low, scales.observation_high, strict=True)
    return [
        (_rounded(low, high - low), _rounded(high, high - low)) if low < high else (low, high) for low, high in ranges
    ]


def out_of_range(scales: PlayerScales, observations: np.ndarray, place: Callable[[int], str]) -> str | None:
    """A warning that names the first row outside the range, if there is one."""
    if not observations.size:
        return None
    low, high = np.transpose(trained_ranges(scales))
    slack = np.where(low < high, _SLACK * np.array(scales.observation_scale), 1e-6 * abs(low))
    least, most = np.minimum(low, scales.observation_low) - slack, np.maximum(high, scales.observation_high) + slack
    outside = (observations < least) | (observations > most)
    if not outside.any():
        return None
    row, column = map(int, np.unravel_index(outside.argmax(), outside.shape))
    which = f" in observation_{column}" if len(low) > 1 else ""
    return (
        f"{place(row)}: {observations[row, column]:g}{which} is outside the range that the strategy was trained on, "
        f"about {low[column]:g} to {high[column]:g}. The actions for {outside.any(1).sum():,} of "
        f"{len(observations):,} observations are extrapolated, and may be far from an equilibrium. Check the units, "
        "or solve a game that deals such values."
    )


def _rounded(end: float, span: float) -> float:
    """The roundest number near an end, so that observations seen from 0.003 to 0.98 range from 0 to 1."""
    candidates = (round(end, digits) + 0.0 for digits in count(-math.ceil(math.log10(span))))
    return next(candidate for candidate in candidates if abs(candidate - end) <= _ROUNDING * span)
