"""One player's averaged payoffs, and its reply to them.

This is optimistic dual averaging (Nesterov; Rakhlin and Sridharan) with an entropic regulariser: smooth fictitious play
that cools. Round t counts t^2, so that early play is forgotten, and the latest round counts twice, which damps cycles.
The payoff of each cell is regressed on functions of the observation. The logits are the weighted sum of payoffs, over
the root of the summed squares of its surprises, as in AdaGrad.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nashflock_solver.core.method import Arrays
from nashflock_solver.methods.replies.lines import Line, interpolated
from nashflock_solver.methods.replies.shares import with_shares
from nashflock_solver.simulation.least_squares import FOLDS, coefficients, product, shrinkage, variances, whitening
from nashflock_solver.strategies.basis import Basis
from nashflock_solver.strategies.logit import softmax

_RIDGE = 1e-4
# Observations at which nothing is lost still count for this share of the average.
_LEAST_NEED = 0.2
# The reply of round t is so many t-ths of the recent ones.
_RECENT = 6
# One offset moves a logit by 46 at most.
_OFFSETS = 3


class Sample(NamedTuple):
    """The normal equations of a round's regression: (functions, cells) and (functions, functions)."""

    moments: np.ndarray
    gram: np.ndarray


class Learner(NamedTuple):
    lines: tuple[Line, ...]
    # The weighted sums of the `Sample`s in each fold, and of the squared surprises.
    moments: np.ndarray
    grams: np.ndarray
    surprise: np.ndarray
    # By function and cell: the average payoffs, the reply's logits, and the sum of those of the late rounds.
    values: np.ndarray
    logits: np.ndarray
    late: np.ndarray
    # What the reply loses at an observation, by function. States are dealt in proportion to it.
    need: np.ndarray
    # The probabilities of the recent replies, over observations that are dealt so.
    weights: np.ndarray
    # The part of the logits that carries earlier replies over to the present cells.
    prior: np.ndarray
    # The sum, over the late rounds, of how often the reply plays each cell.
    shares: np.ndarray

    @classmethod
    def new(cls, lines: Sequence[Line], functions: int) -> "Learner":
        cells = int(np.prod([len(line.centres) for line in lines]))
        blank, grams = np.zeros((functions, cells)), np.zeros((FOLDS, functions, functions))
        even, need = np.full(cells, 1 / cells), np.eye(functions)[0]
        moments = np.zeros((FOLDS, *blank.shape))
        return cls(tuple(lines), moments, grams, np.zeros(1), blank, blank, blank, need, even, 0 * even, 0 * even)

    def to_arrays(self) -> Arrays:
        arrays = {name: array for name, array in self._asdict().items() if name != "lines"}
        if not self.shares.any():
            del arrays["shares"]  # A run that was stored without them keeps its digest.
        for index, line in enumerate(self.lines):
            arrays |= {f"segments/{index}": line.segments, f"cells/{index}": line.cells}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Learner":
        count = sum(name.startswith("cells/") for name in arrays)
        lines = tuple(Line(arrays[f"segments/{index}"], arrays[f"cells/{index}"]) for index in range(count))
        arrays = {"shares": np.zeros_like(arrays["weights"])} | arrays
        return cls(lines, *(arrays[name] for name in cls._fields[1:]))

    @property
    def centres(self) -> list[np.ndarray]:
        return [line.centres for line in self.lines]

    @property
    def margins(self) -> list[np.ndarray]:
        """The `weights` along each line."""
        weights, axes = self.weights.reshape([len(own) for own in self.centres]), range(len(self.lines))
        return [weights.sum(tuple(other for other in axes if other != axis)) for axis in axes]

    def importance(self, features: np.ndarray) -> np.ndarray:
        return (features * self.need).sum(1).clip(_LEAST_NEED)

    def taught(self, sample: Sample, round: int, basis: Basis, is_late: bool) -> "Learner":
        """`round` counts from 1."""
        weight, moments, grams = float(round) ** 2, self.moments.copy(), self.grams.copy()
        moments[round % FOLDS] += weight * sample.moments
        grams[round % FOLDS] += weight * sample.gram
        total, white = grams[:, 0, 0].sum(), whitening(grams.sum(0), _RIDGE / round)
        kept = basis.linear if round < 2 * FOLDS else shrinkage(moments, grams, white, self.weights)
        values = coefficients(moments.sum(0), white, kept)
        unforeseen = product(white, sample.moments - product(sample.gram, self.values))
        surprise = self.surprise + weight**2 * total * variances(unforeseen[basis.linear], self.weights).sum()
        latest = values + total * product(white.T * kept, unforeseen)
        logits = (total * values + weight * latest) / np.sqrt(surprise + 1e-200)
        logits[0] += self.prior
        late = self.late + is_late * logits
        return self._replace(moments=moments, grams=grams, surprise=surprise, values=values, logits=logits, late=late)

    def surveyed(self, features: np.ndarray, round: int, is_late: bool = False) -> "Learner":
        """With the `need`, `weights` and `shares` that its reply has on a sample of observations."""
        values, odds = product(features, self.values), softmax(product(features, self.logits))
        losses = values.max(1) - (odds * values).sum(1)
        wanted = _LEAST_NEED + (losses / losses.mean() if losses.mean() > 0 else np.ones(len(losses)))
        white, share = whitening(product(features.T, features), _RIDGE), min(_RECENT / round, 1)
        need = coefficients(product(features.T, wanted[:, None]), white)[:, 0]
        weights = (1 - share) * self.weights + share * (wanted[:, None] * odds).sum(0) / wanted.sum()
        return self._replace(need=need, weights=weights, shares=self.shares + is_late * odds.mean(0))

    def mean_logits(self, count: int) -> np.ndarray:
        """Of so many late rounds, or the present ones before there are any."""
        return self.late / count if count > 0 else self.logits

    def averaged(self, count: int, features: np.ndarray) -> np.ndarray:
        """The mean logits would play only what a cycle's replies have in common, so they are offset to the `shares`."""
        logits = self.mean_logits(count)
        if not self.shares.any():
            return logits
        shares = self.shares / self.shares.sum()
        for _ in range(_OFFSETS):
            logits = with_shares(logits, features, shares)
        return logits

    def moved_to(self, lines: Sequence[Line], features: np.ndarray) -> "Learner":
        def moved(array: np.ndarray) -> np.ndarray:
            return interpolated(array, self.centres, [line.centres for line in lines])

        priors = map(Line.prior, self.lines, self.margins, lines)
        prior, logits = np.sum(np.meshgrid(*priors, indexing="ij"), axis=0).ravel(), moved(self.logits)
        logits[0] += prior - moved(self.prior)
        sums = moved(self.moments), self.grams, self.surprise, moved(self.values), logits, moved(self.late)
        return Learner(tuple(lines), *sums, self.need, 0 * prior, prior, 0 * prior).surveyed(features, 1)
