"""Numbers as people read them."""

import math
from collections.abc import Sequence

import numpy as np

# Beyond these a number has too many digits to be read in full.
_SMALLEST, _LARGEST = 1e-4, 1e15


def amount(value: float, digits: int = 4) -> str:
    """To so many significant digits, but with every digit before the point: 11,450 and not 1.145e+04."""
    if math.isnan(value):
        return "undefined"
    if not _SMALLEST <= abs(value) < _LARGEST:
        return f"{value + 0.0:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def with_error(value: float, error: float | None) -> str:
    """The standard error is left out if it is zero or unknown."""
    return f"{amount(value)} ± {amount(error, 2)}" if error and not math.isnan(error) else amount(value)


def _digits_apart(low: float, high: float, fewest: int) -> int:
    return next((count for count in range(fewest, fewest + 4) if amount(low, count) != amount(high, count)), fewest)


def span(low: float, high: float) -> str:
    """With more digits for a narrow range, since one of no width would claim a complete search."""
    digits = _digits_apart(low, high, 3)
    return f"{amount(low, digits)} to {amount(high, digits)}"


def with_range(value: float, low: float, high: float) -> tuple[str, str]:
    """A value and its range, rounded alike so that the one still lies in the other."""
    middle, first, last = (amount(own, _digits_apart(low, high, 4)) for own in (value, low, high))
    return middle, first if first == last else f"{first} to {last}"


def numbers(values: np.ndarray | Sequence[float], most: int = 3, digits: int = 2) -> str:
    """An action or an observation."""
    parts = [amount(float(value), digits) for value in values[:most]] + ["…"] * (len(values) > most)
    return parts[0] if len(values) == 1 else f"({('; ' if any(',' in part for part in parts) else ', ').join(parts)})"
