"""Drives every player's slope to zero, or against a bound, by quasi-Newton steps in a trust region.

The model of the Jacobian starts as the curvatures, and learns the rest from secants. It is measured in full when
progress stalls, as it does where best replies spiral outward. With chance, the sample doubles whenever the slopes are
lost in its noise, and the steps then average over the samples.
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
from nashflock_solver.methods.newton.steps import box_step, concave, with_secants

# Lengths are in units. A number's unit is about four times its distance from the anchor, and at most its range.
_WIDTH, _WIDTH_WITH_CHANCE = 1e-3, 0.04
_FIRST_RADIUS, _TOLERANCE = 0.25, 1e-6
# A residual that is worth a verdict, if no more progress can be made.
_NEAR = 1e-3
# Curvatures are measured again at this distance.
_STALE = 0.05
# Secants that are kept, and steps without progress that make a stall.
_MEMORY, _PATIENCE = 12, 4
MOST_STEPS, MOST_STALLS, MOST_KINKS = 60, 3, 2
# With chance, it stops when noise costs this share of the stake.
_NEGLIGIBLE = 1e-4
# The most numbers that the plays of one Jacobian may hold.
MOST_NUMBERS = 2**24

KINKED = "the payoffs have a kink or a jump near where it was heading"


class GaveUp(Exception):
    """Its text completes "Newton's method gave up, because"."""


class _Visit(NamedTuple):
    chart: Chart
    slopes: np.ndarray
    errors: np.ndarray
    # Each slope's rate of change, kept away from zero.
    stiffness: np.ndarray


class Iteration:
    def __init__(self, plays: Plays, point: np.ndarray) -> None:
        self._plays, self._layout = plays, plays.layout
        self.point = self.best = point
        widths = self._layout.upper - self._layout.lower
        self._widths = np.where(self._layout.discrete, 1.0, widths)
        window = np.maximum(np.ptp(self._layout.window, axis=0), 4 * abs(point - self._layout.anchor))
        self.units = np.where(np.isfinite(widths), self._widths, window)
        self._narrowing, self._steps, self._stalls, self._kinks = 1.0, 0, 0, 0
        self.restart(point)

    def restart(self, point: np.ndarray) -> None:
        self.point, self._radius, self._last = point, _FIRST_RADIUS, None
        self._secants: list[tuple[np.ndarray, np.ndarray]] = []
        self._jacobian: np.ndarray | None = None
        self._curvatures, self._curvature_states, self._measured_at = np.zeros(0), 0.0, point
        self._least = self._target = self._residual = np.inf
        self._idle, self._states, self._averaged = 0, 1, 0
        self._checked = self.done = False

    def stencil(self, chart: Chart, multiple: float = 1) -> Stencil:
        width = (_WIDTH_WITH_CHANCE if self._plays.has_chance else _WIDTH) * self._narrowing
        return Stencil(self._plays, chart, multiple * width * self.units[chart.free])

    def run(self, reserve: int) -> Iterator[np.ndarray]:
        """Yields each new point, and leaves `reserve` plays.

        With chance it also returns, before it is `done`, when it first nears a solution. It may then be run again.
        """
        while True:
            last, plays = self._last, self._plays
            chart = self._layout.chart(self.point, last and last.chart)
            if last and (chart.free != last.chart.free).any():
                last, self._secants, self._jacobian, self._curvatures = None, [], None, np.zeros(0)
            affordable = (plays.left - reserve) // (2 * len(chart.free) + 2)
            if affordable < plays.fewest_states or self._steps == MOST_STEPS:
                return self._finish("it had not converged when its steps or its share of the plays ran out")
            self._steps += 1
            self._states = min(max(self._states, plays.fewest_states), affordable)
            had_chance, here = plays.has_chance, self._visit(chart)
            if plays.has_chance != had_chance:
                self.restart(self.point)
                continue
            if here is None or (last and self._overshot(last, here)):
                self._retreat(last, reserve)
                continue

            noise = self._length(chart, here.errors / here.stiffness * self._is_loose(here))
            self._residual = self._length(chart, (here.slopes / here.stiffness).clip(-chart.below, chart.above))
            in_noise = self._residual < 2 * noise
            if self._residual < self._least or in_noise:
                self._least, self.best = self._residual, self.point
            if last and not in_noise:
                self._learn(last, here, reserve)
            if self._idle >= _PATIENCE and not in_noise:
                if self._least < _NEAR / 10 or self._stalls == MOST_STALLS:
                    return self._finish("its steps stopped making progress, so there may be no pure equilibrium")
                self._stalls += 1
                self._measure_jacobian(chart, reserve)

            step = self._step(here)
            converged = max(self._residual, self._length(chart, step) / 10) < _TOLERANCE
            if converged and self._measured_at is not self.point:
                self._curvatures, self._last = np.zeros(0), None
                continue
            if (converged or in_noise) and not self._checked:
                if not self._stencils_agree(chart, reserve):
                    continue
                if plays.has_chance:
                    self._checked = True
                    return None
            if converged:
                self.best, self.done = self.point, True
                return None
            self._averaged = self._averaged * in_noise + self._states
            self._last, self.point = here, self._moved(chart, step * self._states / self._averaged)
            yield self.point
            if in_noise:
                self.best, self._least, self._idle, self._target = self.point, 0.0, 0, np.inf
                if self._noise_share(here) * self._states / self._averaged < _NEGLIGIBLE:
                    self.done = True
                    return None
                self._states *= 2

    def is_too_noisy(self, plays: int) -> bool:
        """Whether so many more plays would leave the result short of `close`."""
        last = self._last
        return bool(last and self._noise_share(last) * self._states * (2 * len(last.slopes) + 1) > CLOSE * plays)

    def _finish(self, reason: str) -> None:
        if self._least > _NEAR and not self._checked:
            raise GaveUp(reason)
        self.point, self.done = self.best, True

    def _length(self, chart: Chart, step: np.ndarray) -> float:
        return float(np.sqrt(np.mean((step / self.units[chart.free]).clip(-1, 1) ** 2)))

    def _visit(self, chart: Chart) -> _Visit | None:
        """None if most of its plays failed."""
        states, units = self._plays.deal(self._states), self.units[chart.free]
        moved = abs((self.point - self._measured_at) / self.units).max()
        # A stale curvature biases a forward difference, which matters once the residual is as small.
        if len(self._curvatures) and not self._plays.has_chance and moved < min(_STALE, self._residual / _WIDTH / 100):
            found = self.stencil(chart).forward(states, self._curvatures)
        else:
            found = self.stencil(chart).central(states, repeat=self._steps == 1)
            self._take_curvatures(chart, found, moved)
        slopes = mean(found.slopes)
        if np.isnan(slopes).mean() > 1 / 2:
            return None
        slopes = np.nan_to_num(slopes)
        stiffness = np.maximum(abs(self._curvatures), abs(slopes) / units / 4)
        # A number that does not matter here borrows a little from the others.
        stiffness = np.maximum(stiffness, (1e-12 * (stiffness * units**2).max() or 1.0) / units**2)
        return _Visit(chart, slopes, standard_error(found.slopes), stiffness)

    def _take_curvatures(self, chart: Chart, found: Derivatives, moved: float) -> None:
        """Also fits the units to the point, so that loose or infinite bounds do no harm."""
        curvatures, count = np.nan_to_num(mean(found.curvatures)), self._states
        # Noise must not make a payoff look straight, which would send the step far off.
        curvatures = np.copysign(np.hypot(curvatures, standard_error(found.curvatures)), curvatures)
        if self._plays.has_chance and len(self._curvatures) and moved < 2 * _STALE:
            count += self._curvature_states
            curvatures = self._curvatures + (curvatures - self._curvatures) * self._states / count
        self._curvatures, self._curvature_states, self._measured_at = curvatures, count, self.point
        units, sizes = self.units[chart.free], abs(self.point - self._layout.anchor)[chart.free]
        # Below this length, differences would be lost in the payoff's rounding.
        resolved = np.sqrt(np.nan_to_num(abs(mean(found.payoffs)))[chart.roles] / (abs(curvatures) + 1e-200))
        least = np.where(sizes > 0, resolved.clip(units / 4, units), units)
        self.units = self.units.copy()
        self.units[chart.free] = (4 * sizes).clip(least, self._widths[chart.free])

    @staticmethod
    def _is_loose(visit: _Visit) -> np.ndarray:
        """Which coordinates no slope surely holds against a bound."""
        chart, doubt = visit.chart, 2 * visit.errors
        return ((chart.below > 0) | (visit.slopes > -doubt)) & ((chart.above > 0) | (visit.slopes < doubt))

    def _noise_share(self, visit: _Visit) -> float:
        """What the errors of one sample's slopes would cost, as a share of what the curvatures put at stake."""
        sizes = self._layout.sizes(visit.chart.point, self.units)[visit.chart.free]
        return float((visit.errors**2 / visit.stiffness) @ self._is_loose(visit) / (visit.stiffness @ sizes**2))

    def _taken(self, last: _Visit) -> np.ndarray:
        return (self.point - last.chart.point)[last.chart.free]

    def _overshot(self, last: _Visit, here: _Visit) -> bool:
        """Whether the slopes now point back along the step, and far more steeply than they pointed forward."""
        along = self._taken(last) / self.units[last.chart.free] ** 2 / last.stiffness
        back = -(here.slopes @ along) - 3 * np.linalg.norm(here.errors * along)
        return bool(back > 4 * abs(last.slopes) @ abs(along) > 0)

    def _retreat(self, last: _Visit | None, reserve: int) -> None:
        if last is None:
            raise GaveUp("the game failed in most of the plays around its point")
        self._look_for_a_kink(last, reserve)
        step = self._taken(last) / 2
        self._radius = abs(step / self.units[last.chart.free]).max()
        self.point, self._curvatures = self._moved(last.chart, step), np.zeros(0)

    def _look_for_a_kink(self, last: _Visit, reserve: int) -> None:
        if not self._plays.has_chance and self._plays.left - reserve >= SEGMENT_PLAYS and self._least > _NEAR / 10:
            move = self._layout.everyone(last.chart.point - self.point)
            self._count_kink(breaks_along(self._plays, self.point, move))

    def _count_kink(self, found: bool) -> None:
        """One may have been met only on the way."""
        self._kinks += found
        if self._kinks >= MOST_KINKS:
            raise GaveUp(KINKED)

    def _stencils_agree(self, chart: Chart, reserve: int) -> bool:
        """If they do not, later ones are narrower."""
        narrow, wide, states = self.stencil(chart), self.stencil(chart, 2), self._plays.deal(self._states)
        if not self._plays.has_chance or self._plays.left - reserve < 2 * len(states) * len(narrow.moves()):
            return True
        rough = is_rough(*disagreement(narrow.central(states), wide.central(states), narrow.widths), chart.roles)
        self._count_kink(rough)
        if rough:
            self._narrowing /= 4
            self.restart(self.point)
        return not rough

    def _learn(self, last: _Visit, here: _Visit, reserve: int) -> None:
        """From the last step: a secant, the trust radius, and whether it made progress."""
        chart, taken = here.chart, self._taken(last)
        units, change = self.units[chart.free], last.slopes - here.slopes
        aim = (here.slopes / here.stiffness).clip(-chart.below, chart.above) / units
        length = abs(taken / units).max()
        turn = aim @ (taken / units) / (np.linalg.norm(aim) * np.linalg.norm(taken / units) + 1e-300)
        was_cut = length > 0.99 * self._radius or self._was_cut
        errors = np.hypot(last.errors, here.errors)
        if length > 2 * _STALE and self._jacobian is None:
            self._secants = []
        if self._length(chart, change / here.stiffness) > 3 * self._length(chart, errors / here.stiffness):
            self._secants = [*self._secants[1 - _MEMORY :], (taken, change)]
        if self._residual < self._target:
            self._idle, self._target = 0, 0.7 * self._residual
        elif was_cut and turn > 0.8:
            self._target = 0.7 * self._residual
        else:
            self._idle += 1
        if turn < -0.5 and abs(aim).max() > length / 2 and self._residual > self._least:
            self._radius = length / 2
            self._look_for_a_kink(last, reserve)
        elif was_cut and turn > 0:
            self._radius = min(2 * self._radius, 1.0)

    def _measure_jacobian(self, chart: Chart, reserve: int) -> None:
        layout, states = self._layout, self._plays.deal(self._states)
        cost = jacobian_plays(layout.dimensions, layout.copies)
        self._secants, self._idle, self._target = [], 0, self._residual
        if cost * len(states) > (self._plays.left - reserve) * 3 / 4 or cost * len(self.point) > MOST_NUMBERS:
            self._radius /= 2
            return
        samples = self.stencil(chart).second_order(states, whole=True)[1]
        jacobian = np.nan_to_num(mean(samples))
        jacobian *= abs(jacobian) >= 2 * standard_error(samples)
        np.fill_diagonal(jacobian, np.where(jacobian.diagonal(), jacobian.diagonal(), -abs(self._curvatures)))
        for role in np.flatnonzero((layout.copies == 1) & (layout.dimensions > 0)):
            block = np.ix_(chart.roles == role, chart.roles == role)
            jacobian[block] = concave(jacobian[block])
        self._jacobian, self._radius = jacobian, max(self._radius, 2 * _FIRST_RADIUS)

    def _step(self, here: _Visit) -> np.ndarray:
        chart, units = here.chart, self.units[here.chart.free]
        rows = here.stiffness * units
        matrix = np.eye(len(rows)) if self._jacobian is None else -self._jacobian * units / rows[:, None]
        learned = with_secants(matrix, [(step / units, change / rows) for step, change in self._secants])
        low, high = -np.minimum(chart.below / units, self._radius), np.minimum(chart.above / units, self._radius)
        step = box_step(here.slopes / rows, learned, low, high)
        # Secants from where payoffs are convex lead downhill.
        if self._jacobian is None and step @ (here.slopes / rows) <= 0:
            self._secants, step = [], box_step(here.slopes / rows, matrix, low, high)
        self._was_cut = abs(step).max() >= self._radius
        return step * units

    def _moved(self, chart: Chart, step: np.ndarray) -> np.ndarray:
        point = self._layout.project(chart.point + step @ chart.basis)
        if (abs(point) > FARTHEST_REACH)[np.isinf(self._widths)].any():
            raise GaveUp("a player's payoff seems to rise without end")
        return point
