"""A sparse polynomial in the numbers and the comparisons, grown term by term as Friedman's MARS is.

Many economic games are polynomials wherever the order of the actions is fixed. Those are then found exactly.
"""

from itertools import combinations_with_replacement

import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_solver.core.method import Arrays

_MOST_DEGREE, _MOST_TERMS, _MOST_TERMS_IN_ALL = 7, 64, 480
# The plays that terms are chosen on, and that their coefficients are fitted to.
_CHOOSING_PLAYS, _FITTING_PLAYS = 2048, 16384
# A mean square error that float32 inputs alone would cause, with payoffs of variance 1.
_EXACT = 1e-12
# So many terms may fail to pay before the growing stops, since a product may pay only with the next.
_PATIENCE = 10

Term = tuple[int, ...]


def _factors(numbers: np.ndarray, steps: np.ndarray) -> list:
    """The numbers; for each comparison, being ahead, then being behind, then a tie."""
    return [*numbers, *steps, *(1 - steps), *(4 * steps * (1 - steps))]


def _values(factors: np.ndarray, terms: list[Term]) -> np.ndarray:
    return np.array([factors[list(term)].prod(0) for term in terms])


def _grown(factors: np.ndarray, numbers: int, target: np.ndarray, most: int) -> list[Term]:
    """Orthogonal least squares, up to the terms with the best information criterion."""
    n, usable = len(target), [index for index, factor in enumerate(factors) if np.ptp(factor)]
    terms: list[Term] = []
    known: set[Term] = set()
    candidates: list[Term] = []
    seeds = list(combinations_with_replacement(usable, 2)) if len(usable) <= 32 else []
    values, sizes, left = np.empty((1 + len(seeds) + most * len(usable), n)), np.empty(0), np.empty(0)
    basis, residual, scores = np.empty((0, n)), target, []
    new: list[Term] = [()]
    for _ in range(most):
        new = [term for term in dict.fromkeys(new) if term not in known and _is_sensible(term, numbers)]
        if new:
            added = values[len(candidates) : len(candidates) + len(new)] = _values(factors, new)
            sizes = np.append(sizes, squares := (added**2).sum(1))
            left = np.append(left, squares - ((added @ basis.T) ** 2).sum(1))
            candidates += new
            known.update(new)
        offered = values[: len(candidates)]
        gains = np.divide((offered @ residual) ** 2, left, out=np.full(len(left), -1.0), where=left > 1e-9 * sizes)
        if gains[best := int(gains.argmax())] < 0:
            break
        direction = offered[best] - (basis @ offered[best]) @ basis
        direction /= np.linalg.norm(direction)
        basis, residual = np.vstack([basis, direction]), residual - (direction @ residual) * direction
        left -= (offered @ direction) ** 2
        terms.append(candidates[best])
        scores.append(n * np.log(max(np.mean(residual**2), _EXACT)) + len(terms) * _penalty(n, len(terms)))
        if np.mean(residual**2) < _EXACT or len(scores) - 1 - np.argmin(scores) >= _PATIENCE:
            break
        new = [tuple(sorted((*terms[-1], factor))) for factor in usable] + seeds * (len(terms) == 1)
    return terms[: np.argmin(scores) + 1]


def _is_sensible(term: Term, numbers: int) -> bool:
    """A comparison's square would differ from it only at a tie."""
    steps = [factor for factor in term if factor >= numbers]
    return len(term) <= _MOST_DEGREE and len(set(steps)) == len(steps)


def _penalty(n: int, terms: int) -> float:
    """For each term. It is above Schwarz's, since a term is the best of many."""
    return (np.log(n) + 4) * n / max(n - 1.5 * terms, 1)


def _pruned(values: np.ndarray, target: np.ndarray) -> list[int]:
    """The terms that are still needed now that later ones have come."""
    kept, n = list(range(len(values))), len(target)
    while len(kept) > 1:
        inverse = np.linalg.pinv(values[kept].T)
        coefficients = inverse @ target
        error = max(np.mean((target - coefficients @ values[kept]) ** 2), _EXACT)
        losses = coefficients**2 / (inverse**2).sum(1)
        if losses.min() > error * _penalty(n, len(kept)):
            break
        del kept[losses.argmin()]
    return kept


def fit(numbers: np.ndarray, steps: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> Arrays:
    rows = rng.permutation(len(targets))[:_FITTING_PLAYS]
    factors, arrays = np.array(_factors(numbers[rows].T, steps[rows].T), float), {}
    most = max(min(_MOST_TERMS, _MOST_TERMS_IN_ALL // targets.shape[1], len(rows) // 2), 1)
    for player, target in enumerate(targets[rows].T):
        few, wanted = factors[:, :_CHOOSING_PLAYS], target[:_CHOOSING_PLAYS]
        terms = _grown(few, numbers.shape[1], wanted, most)
        terms = [terms[index] for index in _pruned(_values(few, terms), wanted)]
        arrays[f"{player}/coefficients"] = np.linalg.lstsq(_values(factors, terms).T, target)[0].astype(np.float32)
        arrays[f"{player}/terms"] = np.array([[*term, *[-1] * (_MOST_DEGREE - len(term))] for term in terms])
    return arrays


def _terms(arrays: Arrays, player: int) -> list[Term]:
    """Without their padding."""
    return [tuple(factor for factor in term if factor >= 0) for term in arrays[f"{player}/terms"].tolist()]


def predict_precisely(arrays: Arrays, numbers: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For many plays, in float64. Most fits are only scored, and compiling one would take far longer."""
    factors = np.array(_factors(numbers.T, steps.T), float)

    def payoff(player: int) -> np.ndarray:
        values = _values(factors, _terms(arrays, player))
        return np.einsum("t,tn->n", arrays[f"{player}/coefficients"].astype(float), values)

    return np.stack([payoff(player) for player in range(len(arrays) // 2)], axis=1)


def predict(arrays: Arrays, numbers: Array, steps: Array) -> Array:
    factors, products = _factors(numbers, steps), {(): 1.0}  # type: ignore[arg-type]

    def product(term: Term) -> Array:
        if term not in products:
            products[term] = product(term[:-1]) * factors[term[-1]]  # type: ignore[index]
        return products[term]  # type: ignore[index, return-value]

    def payoff(player: int) -> Array:
        weighted = zip(arrays[f"{player}/coefficients"], _terms(arrays, player), strict=True)
        return sum((weight * product(term) for weight, term in weighted), jnp.zeros(()))

    return jnp.stack([payoff(player) for player in range(len(arrays) // 2)])
