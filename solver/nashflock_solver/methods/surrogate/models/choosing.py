"""Fits each kind of model that suits the plays, and keeps the one that errs least on plays that it has not seen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nashflock_games.spaces import Bounds
from nashflock_solver.methods.plays.table import PlayTable
from nashflock_solver.methods.surrogate.models import kernel, kinks, network, polynomial
from nashflock_solver.methods.surrogate.models.encoding import Encoding, encoding_for
from nashflock_solver.methods.surrogate.models.model import Model
from nashflock_solver.methods.surrogate.models.thresholds import find_thresholds

# An error below this share of the payoffs' spread is rounding: on held-out plays, and as fresh ones confirm it.
EXACT, CONFIRMED = 2e-5, 2e-4
_MOST_KERNEL_PLAYS, _MOST_KERNEL_NUMBERS, _FEWEST_NETWORK_PLAYS = 320, 12, 120
# A part of many plays is enough for a kernel if a polynomial comes this near.
_SOME_KERNEL_PLAYS, _SMOOTH = 200, 0.02
_MOST_HELD_OUT = 1024
_BEYOND_NETWORKS = 3e-4
# A later kind, which is dearer to solve, must bring the error down to this share.
_CLEARLY_BETTER = 0.85
# Hinges also bend a polynomial towards a smooth payoff, where they would only add false kinks.
_CLEARLY_KINKED = 0.1
# With a greater error, the state's numbers may be more noise than help.
_POOR = 0.3


class Fit(NamedTuple):
    model: Model
    # On held-out plays, as a share of the payoffs' spread.
    error: float


def fit_model(
    plays: PlayTable, window: Bounds, noisy: bool, effort: float, rng: np.random.Generator, exact_only: bool = False
) -> Fit:
    """`noisy` says that a play's inputs do not fix its payoffs. With `exact_only`, only a polynomial is tried."""
    # The newest plays lie where the model will be used.
    order = np.lexsort((rng.random(len(plays)), plays.passes))
    count = min(max(len(plays) // 8, min(len(plays) // 3, 8)), _MOST_HELD_OUT)
    held_out = np.zeros(len(plays), bool)
    held_out[rng.permutation(order[-3 * count :])[:count]] = True
    fitting = _Fitting(plays, window, held_out, True, noisy, rng)
    if exact_only:
        return next(fitting.fits(effort))
    best = _best(fitting, effort)
    known = {column.tobytes() for column in plays.inputs.T[plays.columns.state :]}
    if best.error > _POOR and any(column.tobytes() not in known for column in plays.inputs.T[: plays.columns.state]):
        blind = _best(_Fitting(plays, window, held_out, False, True, rng), effort)
        squares = [np.mean((fit.model(plays.inputs[held_out]) - plays.payoffs[held_out]) ** 2) for fit in (best, blind)]
        return blind if squares[1] < squares[0] else best
    return best


def _best(fitting: "_Fitting", effort: float) -> Fit:
    fits = fitting.fits(effort)
    best = next(fits)
    while best.error > (EXACT if best.model.kind == "polynomial" else _BEYOND_NETWORKS) and (fit := next(fits, None)):
        # Under noise the errors are nearly equal, however much better one model is.
        margin = 1 - (1 - _CLEARLY_BETTER) * (fitting.noise_free or 3 / fitting.held_out.sum() ** 0.5)
        best = fit if fit.error < margin * best.error else best
    return best


class _Fitting:
    def __init__(
        self,
        plays: PlayTable,
        window: Bounds,
        held_out: np.ndarray,
        with_state: bool,
        noisy: bool,
        rng: np.random.Generator,
    ) -> None:
        self.held_out, self.noise_free, self._rng = held_out, not noisy, rng
        self._inputs, self._payoffs = plays.inputs, plays.payoffs
        self._encoding = encoding_for(plays.columns, self._inputs, window, with_state)
        self._means = self._payoffs.mean(0)
        flat = np.ptp(self._payoffs, axis=0) == 0
        self._spreads = np.where(flat, 1e-30, self._payoffs.std(0))
        # Flat payoffs give no scale, nor do those of a player without a choice, which may be rounding alone.
        varying = np.ptp(self._inputs, axis=0) > 0
        idle = [not varying[plays.columns.action(player)].any() for player in range(plays.columns.players)]
        self._spreads = np.where(flat | idle, self._spreads.max(), self._spreads)
        targets = (self._payoffs - self._means) / self._spreads
        self._data = self._encoding.numbers(self._inputs), self._encoding.steps(self._inputs), targets

    def fits(self, effort: float) -> Iterator[Fit]:
        """Cheapest first."""
        numbers, _, targets = self._data
        seen, unseen = (tuple(array[rows] for array in self._data) for rows in (~self.held_out, self.held_out))
        fit = self._scored("polynomial", polynomial.fit(seen[0], seen[1], seen[2], self._rng))
        if len(targets) <= _MOST_KERNEL_PLAYS and fit.error > EXACT:
            fit = fit._replace(model=self._model("polynomial", polynomial.fit(*self._data, self._rng)))
        yield fit
        if self.noise_free and numbers.shape[1] <= kinks.MOST_NUMBERS and (stepped := self._stepped()):
            yield stepped if stepped.error < _CLEARLY_KINKED * fit.error else fit
        if self.noise_free and numbers.shape[1] <= kinks.MOST_NUMBERS and (kinked := self._kinked(*seen)):
            yield kinked if kinked.error < _CLEARLY_KINKED * fit.error else fit
        if len(targets) <= _MOST_KERNEL_PLAYS and numbers.shape[1] <= _MOST_KERNEL_NUMBERS:
            weights, errors = kernel.fit(numbers, targets)
            yield Fit(self._model("kernel", weights), self._size(errors[self.held_out]))
        elif self.noise_free and numbers.shape[1] <= _MOST_KERNEL_NUMBERS and fit.error < _SMOOTH:
            rows = self._rng.permutation(len(seen[0]))[:_SOME_KERNEL_PLAYS]
            yield self._scored("kernel", kernel.fit(seen[0][rows], seen[2][rows])[0])
        if len(targets) >= _FEWEST_NETWORK_PLAYS:
            steps = int(np.clip(effort * 200 * len(targets) ** 0.5, 2500, 16_000))
            for gated in (False, True):
                weights = network.fit(seen, unseen, self._rng, steps=steps, gated=gated, noisy=not self.noise_free)
                yield self._scored("network", weights)

    def _stepped(self) -> Fit | None:
        numbers, steps, targets = self._data
        if not len(thresholds := find_thresholds(self._inputs, self._encoding.kept, numbers, steps, targets)):
            return None
        encoding, seen = self._encoding._replace(thresholds=thresholds), ~self.held_out
        # A stream of its own, as for kinks, and one that leaves theirs as it is.
        rng = np.random.default_rng(len(targets))
        weights = polynomial.fit(numbers[seen], encoding.steps(self._inputs[seen]), targets[seen], rng)
        return self._scored("polynomial", weights, encoding)

    def _kinked(self, numbers: np.ndarray, steps: np.ndarray, targets: np.ndarray) -> Fit | None:
        # A stream of its own, so that the other kinds are fitted alike whether or not this one is tried.
        rng = self._rng.spawn(1)[0]
        if not len(planes := kinks.find_planes(numbers, steps, targets, rng)):
            return None
        encoding = self._encoding._replace(planes=planes.astype(np.float32))
        hinged = encoding.numbers(self._inputs[~self.held_out])
        return self._scored("polynomial", polynomial.fit(hinged, steps, targets, rng), encoding)

    def _model(self, kind: str, weights: dict[str, np.ndarray], encoding: Encoding | None = None) -> Model:
        return Model(kind, encoding or self._encoding, weights, self._means, self._spreads)

    def _scored(self, kind: str, weights: dict[str, np.ndarray], encoding: Encoding | None = None) -> Fit:
        model = self._model(kind, weights, encoding)
        errors = (model(self._inputs[self.held_out]) - self._payoffs[self.held_out]) / self._spreads
        return Fit(model, self._size(errors))

    def _size(self, errors: np.ndarray) -> float:
        """A slightly misplaced jump has a few large errors, which would rule a mean square."""
        size = float(abs(errors).mean() if self.noise_free else np.sqrt(np.mean(errors**2)))
        return size if np.isfinite(size) else np.inf
