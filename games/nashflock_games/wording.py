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


def span(low: float, high: float) -> str:
    """With more digits for a narrow range, since one of no width would claim a complete search."""
    digits = next((count for count in range(3, 7) if amount(low, count) != amount(high, count)), 3)
    return f"{amount(low, digits)} to {amount(high, digits)}"


def numbers(values: np.ndarray | Sequence[float], most: int = 3, digits: int = 2) -> str:
    """An action or an observation."""
    parts = [amount(float(value), digits) for value in values[:most]] + ["…"] * (len(values) > most)
    return parts[0] if len(values) == 1 else f"({('; ' if any(',' in part for part in parts) else ', ').join(parts)})"
