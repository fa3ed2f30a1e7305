"""Functions of a player's observation, from coarse to fine: a sparse grid of hat functions (Zenger; Smolyak)."""

import itertools
from functools import cached_property

import numpy as np

from nashflock_solver.record import Record

_KNOTS = 17
# How far knots are drawn from equal probabilities toward equal widths, so that a long tail has some.
_EVENNESS = 0.4
# A term is left out if those before it explain all but this share of its size.
_DEPENDENT = 1e-4

# An observed number, and the knots at which a function of it leaves 0, peaks and returns. A line has no peak: -1.
Factor = tuple[int, int, int, int]


class Basis(Record):
    """A constant, and then the `terms`, each a product of factors."""

    knots: tuple[tuple[float, ...], ...] = ()
    terms: tuple[tuple[Factor, ...], ...] = ()

    def __len__(self) -> int:
        return 1 + len(self.terms)

    @cached_property
    def linear(self) -> np.ndarray:
        """Which functions are constant or linear."""
        return np.array([True, *(len(term) == 1 and term[0][2] < 0 for term in self.terms)])

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        """(n, functions)"""
        factors = {factor: self._factor(factor, observations) for factor in set(itertools.chain(*self.terms))}
        values = np.ones((len(self), len(observations)))
        for row, term in zip(values[1:], self.terms, strict=True):
            for factor in term:
                row *= factors[factor]
        return values.T

    def _factor(self, factor: Factor, observations: np.ndarray) -> np.ndarray:
        number, first, peak, last = factor
        values, knots = observations[:, number].astype(float), self.knots[number]
        if peak < 0:
            return (values - knots[len(knots) // 2]) / (knots[last] - knots[first])
        return np.interp(values, [knots[first], knots[peak], knots[last]], [0, 1, 0])

    @classmethod
    def of(cls, observations: np.ndarray, most: int) -> "Basis":
        """The coarsest `most` functions that are independent on this sample."""
        knots = tuple(map(_knots, observations.T))
        factors = [found for number, own in enumerate(knots) for found in _factors(number, len(own))]
        terms: list[tuple[int, tuple[Factor, ...]]] = [(level, (factor,)) for level, factor in factors]
        pairs = itertools.combinations([(level, factor) for level, factor in factors if level <= 2], 2)
        terms += [(one + other, (a, b)) for (one, a), (other, b) in pairs if a[0] != b[0]]
        ordered = tuple(term for _, term in sorted(terms, key=lambda term: term[0])[: 4 * most])
        values = cls(knots=knots, terms=ordered)(observations)
        kept: list[tuple[Factor, ...]] = []
        spanned = values[:, :1] / len(values) ** 0.5
        for term, column in zip(ordered, values.T[1:], strict=True):
            rest = column - np.einsum("nk,k->n", spanned, np.einsum("nk,n->k", spanned, column))
            if len(kept) + 1 < most and np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(column):
                kept.append(term)
                spanned = np.column_stack([spanned, rest / np.linalg.norm(rest)])
        return cls(knots=knots, terms=tuple(kept))


def _knots(values: np.ndarray) -> tuple[float, ...]:
    if len(distinct := np.unique(values)) <= _KNOTS:
        return tuple(distinct.tolist())
    quantiles = np.quantile(values, np.linspace(0.001, 0.999, _KNOTS))
    low, high = quantiles[[0, -1]] if quantiles[0] < quantiles[-1] else distinct[[0, -1]]
    return tuple(((1 - _EVENNESS) * quantiles + _EVENNESS * np.linspace(low, high, _KNOTS)).tolist())


def _factors(number: int, knots: int) -> list[tuple[int, Factor]]:
    """With their levels: a line, and then hats that halve its span again and again."""
    found, spans, level = [(1, (number, 0, -1, knots - 1))] * (knots > 1), [(0, knots - 1)], 2
    while hats := [(first, (first + last) // 2, last) for first, last in spans if last - first > 1]:
        found += [(level, (number, *hat)) for hat in hats]
        spans, level = [span for hat in hats for span in itertools.pairwise(hat)], level + 1
    return found
