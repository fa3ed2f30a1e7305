"""Drives every player's slope to zero, or against a bound, by quasi-Newton steps in a trust region.

The model of the Jacobian starts as the curvatures, and learns the rest from secants. It is measured in full where that
is cheap, and when progress stalls, as it does where best replies spiral outward. With chance, the sample grows once the
slopes are lost in its noise, and the points are then averaged (Polyak and Ruppert).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nashflock_solver.calibration.magnitudes import FARTHEST_REACH
from nashflock_solver.evaluation.quality import CLOSE
from nashflock_solver.methods.newton.differences import Derivatives, Stencil, jacobian_plays
from nashflock_solver.methods.newton.layout import Chart
from nashflock_solver.methods.newton.plays import Plays
from nashflock_solver.methods.newton.sampling import mean, standard_error
from nashflock_solver.methods.newton.smoothness import SEGMENT_PLAYS, breaks_along, disagreement, is_rough
from nashflock_solver.methods.newton.steps import LinearModel

# Lengths are in units. A number's unit is about four times its distance from the anchor, and at most its range.
_WIDTH, _WIDTH_WITH_CHANCE = 1e-3, 0.05
_FIRST_RADIUS, _TOLERANCE = 0.25, 3e-6
# Residuals: one that is worth a verdict if no more steps can be taken, and one that rounding may explain.
_NEAR, _ROUNDED = 1e-2, 1e-4
# Curvatures, secants and kinks are taken to say something only within this distance.
_LOCAL = 0.1
# Steps without progress that make a stall.
_PATIENCE = 4
MOST_STEPS, MOST_STALLS, _MOST_KINKS = 60, 3, 3
# With chance: the sample's growth in each step, and the share of the stake that noise may cost in the end.
_GROWTH, _NEGLIGIBLE = 1.2, 1e-4
# The most numbers that the plays of one Jacobian may hold.
MOST_NUMBERS = 2**24

KINKED = "the payoffs seem to have a kink or a jump near where it was heading"
UNCONVERGED = "it had not converged when its steps or its share of the plays ran out"


class GaveUp(Exception):
    """Its text completes "Newton's method gave up, because"."""


class _Curvatures(NamedTuple):
    point: np.ndarray
    means: np.ndarray
    # With their errors added. Noise must not make a payoff look straight, which would send a step far off.
    sizes: np.ndarray
    states: int


class Visit(NamedTuple):
    """What was measured at a point, by coordinate."""

    chart: Chart
    units: np.ndarray
    slopes: np.ndarray
    # Which slopes surely hold their number against a bound, and the errors of the others.
    held: np.ndarray
    errors: np.ndarray
    # Each slope's rate of change, kept away from zero.
    stiffness: np.ndarray
    is_central: bool
    # Most of its plays were left out.
    failed: bool
    # For each role and state.
    payoffs: np.ndarray

    @property
    def aim(self) -> np.ndarray:
        """Each number's own Newton step within its bounds, in units: the natural residual."""
        return (self.slopes / self.stiffness).clip(-self.chart.below, self.chart.above) / self.units

    def length(self, slopes: np.ndarray) -> float:
        return _size(slopes / self.stiffness / self.units)


def _size(step: np.ndarray) -> float:
    return float(np.sqrt(np.mean(step.clip(-1, 1) ** 2)))


class Iteration:
    def __init__(self, plays: Plays, point: np.ndarray) -> None:
        self._plays, self._layout = plays, plays.layout
        self._ranges = np.where(self._layout.discrete, 1.0, self._layout.upper - self._layout.lower)
        window = np.maximum(np.ptp(self._layout.window, axis=0), 4 * abs(point - self._layout.anchor))
        self.units = np.where(np.isfinite(self._ranges), self._ranges, window)
        self._jacobian_plays = jacobian_plays(self._layout.dimensions, self._layout.copies)
        self._narrowing, self._steps, self._stalls, self._kinks = 1.0, 0, 0, 0
        # The length over which a payoff changes by its own size. Far below it, differences are lost in rounding.
        self._resolved, self._reserve = np.zeros(0), 0
        # What a check has found against one of its points.
        self.deviations: list[np.ndarray] | None = None
        self.restart(point)

    def restart(self, point: np.ndarray) -> None:
        self.point = self.best = point
        self.done = self.converged = False
        self._last: Visit | None = None
        self._model, self._radii = LinearModel(), _FIRST_RADIUS * self.units
        self._growth, self._heading = np.full(len(point), 2), np.zeros(len(point))
        self._curvatures: _Curvatures | None = None
        self._jacobian_at: np.ndarray | None = None
        # The least residual so far, the one that would count as progress, and the steps since the last did.
        self._least, self._target, self._idle = np.inf, np.inf, 0
        # The size of a sample, and the points to average with theirs.
        self._states = 1
        self._noisy_points: list[tuple[np.ndarray, int]] = []

    def stencil(self, chart: Chart, multiple: float = 1) -> Stencil:
        return Stencil(self._plays, chart, multiple * self._width * self.units[chart.free])

    def run(self, reserve: int) -> Iterator[tuple[np.ndarray, Visit]]:
        """Yields each new point with the visit that led to it, and leaves `reserve` plays.

        It returns before it is `done` when chance first shows, and when the slopes are first lost in noise.
        It may then be run again.
        """
        plays, self._reserve = self._plays, reserve
        while not self.done:
            chart = self._layout.chart(self.point, self._last.chart if self._last else None)
            if self._last and (chart.free != self._last.chart.free).any():
                self._model, self._idle = self._model.recharted(self._last.chart, chart), self._idle + 1
                self._last = self._curvatures = None
            affordable = self._spare // (2 * len(chart.free) + 2)
            if affordable < plays.fewest_states or self._steps == MOST_STEPS:
                # The last step was not measured, but followed one that made progress.
                self.best = self.best if self._idle or self._noisy_points or self._least > _NEAR else self.point
                return self._finish(UNCONVERGED)
            self._steps += 1
            self._states = min(max(self._states, plays.fewest_states), affordable)
            had_chance, last, here = plays.has_chance, self._last, self._visit(chart)
            if plays.has_chance != had_chance:
                return self.restart(self.point)
            if self._retreated(last, here):
                continue

            residual = _size(here.aim)
            in_noise = residual < 2 * here.length(here.errors)
            if last and not in_noise:
                self._learn(last, here)
            if residual < self._least and not self._noisy_points:
                self._least, self.best = residual, self.point
            if self._idle >= _PATIENCE:
                if self._least < _ROUNDED or self._stalls == MOST_STALLS:
                    return self._finish("its steps stopped making progress, so there may be no pure equilibrium")
                self._stalls, self._idle, self._target = self._stalls + 1, 0, residual
                if self._measure_jacobian(chart, here.stiffness):
                    self._radii = np.maximum(self._radii, 4 * residual * self.units).clip(max=self.units / 4)

            # Half steps keep noise from throwing the point about.
            slopes = here.slopes / 2 if in_noise else here.slopes
            step = self._model.step(chart, here.units, slopes, here.stiffness, self._radii[chart.free])
            converged = max(residual, _size(step / here.units) / 10) < _TOLERANCE
            if converged and not here.is_central:
                self._curvatures = self._last = None
            elif plays.has_chance and (converged or in_noise) and not self._noisy_points:
                if self._stencils_agree(chart):
                    self._last, self._noisy_points, self.best = here, [(self.point, self._states)], self.point
                    return self._move(chart, step)
            elif converged:
                self.best, self.done, self.converged = self.point, True, True
                yield self.point, here
            else:
                self._last = here
                self._move(chart, step)
                yield self._average(here, in_noise) if self._noisy_points else self.point, here
        self.point = self.best
        return None

    def is_too_noisy(self, plays: int) -> bool:
        """Whether so many more plays would leave the result short of `close`."""
        if self._last is None:
            return False
        costs, stakes = self._noise_costs(self._last)
        return bool(costs.sum() * (2 * len(self._last.slopes) + 1) > CLOSE * plays * stakes.sum())

    @property
    def _width(self) -> float:
        return (_WIDTH_WITH_CHANCE if self._plays.has_chance else _WIDTH) * self._narrowing

    @property
    def _spare(self) -> int:
        return self._plays.left - self._reserve

    def _finish(self, reason: str) -> None:
        if self._least > _NEAR and not self._noisy_points:
            raise GaveUp(reason)
        self.point, self.done = self.best, True

    def _move(self, chart: Chart, step: np.ndarray) -> None:
        """Also fits the units to the new point, so that loose or infinite bounds do no harm."""
        self.point = self._layout.project(chart.point + step @ chart.basis)
        if (abs(self.point) > FARTHEST_REACH)[np.isinf(self._ranges)].any():
            raise GaveUp("a player's payoff seems to rise without end")
        units, sizes = self.units[chart.free], abs(self.point - self._layout.anchor)[chart.free]
        least = np.where(sizes > 0, self._resolved.clip(units / 4, units), units)
        self.units[chart.free] = (4 * sizes).clip(least, self._ranges[chart.free])
        self._radii = np.minimum(self._radii, self.units)

    def _visit(self, chart: Chart) -> Visit:
        plays, units, known = self._plays, self.units[chart.free], self._curvatures
        moved = abs((self.point - known.point) / self.units).max() if known else np.inf
        states, has_chance = plays.deal(self._states), plays.has_chance
        # A stale curvature biases a forward difference, which matters once the residual is as small.
        if known and self._last and not has_chance and moved < min(_LOCAL / 2, _size(self._last.aim) / _WIDTH / 100):
            found = self.stencil(chart).forward(states, known.means)
        else:
            found = self.stencil(chart).central(states, repeat=self._steps == 1)
            is_near = moved < _LOCAL or self._noisy_points
            known = self._curvatures = self._pooled(chart, found, known if has_chance and is_near else None)
            if not plays.has_chance and moved > _LOCAL / 2 and self._jacobian_plays <= 4 * len(units) + 1:
                self._measure_jacobian(chart, known.sizes)
        slopes, errors = mean(found.slopes), standard_error(found.slopes)
        failed, slopes = bool(np.isnan(slopes).mean() > 1 / 2), np.nan_to_num(slopes)
        held = ((chart.below == 0) & (slopes < -2 * errors)) | ((chart.above == 0) & (slopes > 2 * errors))
        stiffness = np.max([known.sizes, abs(slopes) / units / 4, self._model.coupling(units)], axis=0)
        # A number that does not matter here borrows a little from the others.
        stiffness = np.maximum(stiffness, (1e-12 * (stiffness * units**2).max() or 1.0) / units**2)
        return Visit(
            chart, units, slopes, held, errors * ~held, stiffness, known.point is self.point, failed, found.payoffs
        )

    def _pooled(self, chart: Chart, found: Derivatives, earlier: _Curvatures | None) -> _Curvatures:
        """With those measured `earlier` on other states, which count for less as they age."""
        means, count = np.nan_to_num(mean(found.curvatures)), self._states
        if earlier:
            count += earlier.states * 3 // 4
            means = earlier.means + (means - earlier.means) * self._states / count
        sizes = np.sqrt(means**2 + standard_error(found.curvatures) ** 2 * self._states / count)
        payoffs, slopes = np.nan_to_num(abs(mean(found.payoffs)))[chart.roles], np.nan_to_num(abs(mean(found.slopes)))
        self._resolved = payoffs / (slopes + np.sqrt(payoffs * sizes) + 1e-200)
        return _Curvatures(self.point, means, sizes, count)

    def _measure_jacobian(self, chart: Chart, stiffness: np.ndarray) -> bool:
        """If the plays allow it."""
        cost = self._jacobian_plays
        if cost * self._states > self._spare * 3 / 4 or cost * len(self._layout.everyone(self.point)) > MOST_NUMBERS:
            return False
        samples = self.stencil(chart).second_order(self._plays.deal(self._states), whole=True)[1]
        jacobian = np.nan_to_num(mean(samples))
        jacobian *= abs(jacobian) >= 2 * standard_error(samples)
        np.fill_diagonal(jacobian, np.where(jacobian.diagonal(), jacobian.diagonal(), -stiffness))
        self._model, self._jacobian_at = LinearModel.measured(jacobian, chart.roles), self.point
        return True

    def _retreated(self, last: Visit | None, here: Visit) -> bool:
        """Takes back part of a step that led where the game fails, or where the slopes point steeply back."""
        if last is None:
            if here.failed:
                raise GaveUp("the game failed in most of the plays around its point")
            return False
        taken = (self.point - last.chart.point)[last.chart.free]
        along = taken / last.units**2 / last.stiffness
        back = -(here.slopes @ along) - 3 * np.linalg.norm(here.errors * along)
        # Contests and markets are often singular where nobody acts, so slopes there are no guide.
        idle = (self.point == self._layout.anchor).all() and here.aim.any() and taken.any()
        if not (here.failed or idle or back > 4 * abs(last.slopes) @ abs(along) > 0):
            return False
        if not idle:
            self._look_for_a_kink(last)
        self._move(last.chart, taken * (3 / 4 if idle else 1 / 2))
        self._curvatures = None
        self._radii = np.minimum(self._radii, abs(taken / last.units).max() / 2 * self.units)
        self._growth[:] = 1
        return True

    def _learn(self, last: Visit, here: Visit) -> None:
        """From the last step: a secant, the trust radii, and whether it made progress."""
        free, residual = here.chart.free, _size(here.aim)
        taken, fall = (self.point - last.chart.point)[free], last.slopes - here.slopes
        lengths = abs(taken / last.units)
        if lengths.max() > _LOCAL:
            self._model.forget_secants()
        if self._jacobian_at is not self.point and here.length(fall) > 3 * here.length(last.errors + here.errors):
            self._model.add_secant(taken, fall)

        # As in Rprop, a number's radius halves if it overshot, and grows ever faster while it holds the number back.
        onward, radii, growth = here.slopes * taken > 0, self._radii[free], self._growth[free]
        overshot = (last.slopes * taken > 0) & ~onward & (abs(here.slopes) - 2 * here.errors > abs(last.slopes) / 2)
        overshot &= lengths > lengths.max() / 4
        held_back = onward & (abs(taken) > 0.99 * radii)
        self._radii[free] = np.select([overshot, held_back], [abs(taken) / 2, growth * radii], radii)
        self._growth[free] = np.where(overshot, 1, np.minimum(growth + held_back, 3))

        # On a long way in one direction the residual need not fall.
        long, turned = lengths > lengths.max() / 4, taken * self._heading[free] < 0
        travelling = lengths.max() > _LOCAL / 2 and (onward & ~turned)[long].all()
        self._heading[free] = np.where(long, taken, self._heading[free])
        self._idle = 0 if residual < self._target or travelling else self._idle + 1
        if not self._idle:
            self._target = 0.7 * residual
        elif overshot.any():
            self._look_for_a_kink(last)

    def _look_for_a_kink(self, last: Visit) -> None:
        """On the last step. One that is near counts double. Without plays to look, the setback itself counts."""
        move = last.chart.point - self.point
        length = abs(move / self.units).max()
        if self._least <= _ROUNDED or self._noisy_points or not length:
            return
        if self._spare < 2 * SEGMENT_PLAYS * self._plays.fewest_states:
            return self._count_kink(1)
        # A stencil feels a kink from as far away as it is wide.
        beyond = move * self._width / length
        start, end = self._layout.project(self.point - beyond), self._layout.project(last.chart.point + beyond)
        if breaks_along(self._plays, start, self._layout.everyone(end - start)):
            self._count_kink(2 if length < _LOCAL else 1)

    def _count_kink(self, weight: int) -> None:
        """One may have been met only on the way."""
        self._kinks += weight
        if self._kinks >= _MOST_KINKS:
            raise GaveUp(KINKED)

    def _stencils_agree(self, chart: Chart) -> bool:
        """If they do not, it starts again with narrower ones."""
        narrow, wide, states = self.stencil(chart), self.stencil(chart, 2), self._plays.deal(self._states)
        if self._spare < 2 * len(states) * len(narrow.moves()):
            return True
        rough = is_rough(*disagreement(narrow.central(states), wide.central(states), narrow.widths), chart.roles)
        self._count_kink(2 * rough)
        if rough:
            self._narrowing /= 4
            self.restart(self.point)
        return not rough

    def _noise_costs(self, visit: Visit) -> tuple[np.ndarray, np.ndarray]:
        """For each role: what the errors of its slopes on one state would cost, and its stake by the curvatures."""
        sizes, roles = self._layout.sizes(visit.chart.point, self.units)[visit.chart.free], visit.chart.roles
        costs = self._states * visit.errors**2 / visit.stiffness
        return np.bincount(roles, costs), np.bincount(roles, visit.stiffness * sizes**2)

    def _average(self, here: Visit, in_noise: bool) -> np.ndarray:
        """Of the points that rest on the last three quarters of the states."""
        self._noisy_points.append((self.point, self._states))
        points, counts = map(np.array, zip(*self._noisy_points, strict=True))
        weights = counts * (counts.cumsum() > counts.sum() / 4)
        average, held = weights @ points / weights.sum(), here.chart.free[here.held]
        # Any distance from a bound that binds would cost in proportion.
        average[held] = self.point[held]
        self.best = self._layout.project(average)
        if in_noise:
            costs, stakes = self._noise_costs(here)
            # A small player is judged by its own stake, unless that is next to nothing.
            stakes = np.maximum(stakes, CLOSE * stakes.mean())
            self.done = len(counts) > _PATIENCE and bool((costs <= _NEGLIGIBLE * weights.sum() * stakes).all())
            self._states, self._idle, self._target = int(np.ceil(_GROWTH * self._states)), 0, np.inf
        return self.best
