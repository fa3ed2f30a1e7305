"""Finds the values at which one number makes the payoffs jump, as a bid does at a reserve price.

The plays are split at each value of the number in turn, and a simple model is fitted to each side.
"""

import itertools
import math

import numpy as np

_MOST_THRESHOLDS, _MOST_TERMS, _MOST_PLAYS = 6, 96, 8192
_SPLITS, _LEAST_PLAYS_PER_TERM = 32, 3
# A split must bring some player's squared errors down to this share.
_CLEARLY_BETTER = 0.5


def _terms(numbers: np.ndarray, steps: np.ndarray) -> np.ndarray | None:
    """A quadratic if there is room for it, or else a plane, on each side of each step."""
    linear = np.column_stack([np.ones(len(numbers)), numbers])
    sides = np.column_stack([np.ones(len(steps)), steps])
    rows, columns = np.triu_indices(linear.shape[1])
    for own in (linear[:, rows] * linear[:, columns], linear):
        if own.shape[1] * sides.shape[1] <= min(_MOST_TERMS, len(own) / (4 * _LEAST_PLAYS_PER_TERM)):
            return (own[:, :, None] * sides[:, None]).reshape(len(own), -1)
    return None


def _errors(moments: np.ndarray, count: int) -> np.ndarray:
    """Each target's sum of squared errors, from the products of `count` terms and the targets."""
    gram, mixed = moments[:count, :count], moments[:count, count:]
    fitted = np.linalg.solve(gram + 1e-9 * np.trace(gram) / count * np.eye(count), mixed)
    return np.diag(moments)[count:] - (mixed * fitted).sum(0)


def _best_split(values: np.ndarray, terms: np.ndarray, targets: np.ndarray) -> tuple[float, float]:
    """The share of the errors that is left, and the value. Each scan looks closely around the best of the last."""
    order, count = np.argsort(values, kind="stable"), terms.shape[1]
    values, rows = values[order], np.hstack([terms, targets])[order]
    whole = rows.T @ rows
    before = np.maximum(_errors(whole, count), 1e-6 * len(rows))
    places = np.flatnonzero(np.diff(values)) + 1
    places = places[(places >= count) & (places <= len(rows) - count)]
    while len(places):
        chosen = np.unique(np.linspace(0, len(places) - 1, _SPLITS).astype(int))
        parts = (rows[start:stop] for start, stop in itertools.pairwise([0, *places[chosen]]))
        below = itertools.accumulate(part.T @ part for part in parts)
        left = [(_errors(own, count) + _errors(whole - own, count)) / before for own in below]
        shares = np.where(before > 1e-6 * len(rows), left, 1).min(1)
        best = int(shares.argmin())
        if len(chosen) == len(places):
            return float(shares[best]), _roundest(*values[places[best] - 1 : places[best] + 1].tolist())
        places = places[chosen[max(best - 1, 0)] : chosen[min(best + 1, len(chosen) - 1)] + 1]
    return 1.0, 0.0


def _roundest(low: float, high: float) -> float:
    """Above `low` and up to `high`. The plays cannot tell those apart, and rules are written in round numbers."""
    for digits in itertools.count(-math.ceil(math.log10(max(abs(low), abs(high))))):
        if low < (value := float(np.float32(round((low + high) / 2, digits)))) <= high or digits > 45:
            return value if low < value <= high else high
    raise AssertionError("the count has no end")


def find_thresholds(
    inputs: np.ndarray, columns: np.ndarray, numbers: np.ndarray, steps: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """(count, 2): one of the `columns` of the inputs, and the value from which on it is past the jump."""
    inputs, numbers, steps, targets = (array[-_MOST_PLAYS:] for array in (inputs, numbers, steps, targets))
    found: list[tuple[int, float]] = []
    while len(found) < _MOST_THRESHOLDS and (terms := _terms(numbers, steps)) is not None:
        share, value, column = min((*_best_split(inputs[:, own], terms, targets), own) for own in columns.tolist())
        if share > _CLEARLY_BETTER or (column, value) in found:
            break
        found.append((column, value))
        past = inputs[:, [column]] >= np.float32(value)
        steps = np.hstack([steps, past, past * steps[:, :1]])
    return np.array(found, np.float32).reshape(-1, 2)
