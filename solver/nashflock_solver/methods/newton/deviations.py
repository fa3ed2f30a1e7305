"""One player's search for a better action, near or far. A zero slope rules out none.

It plays along rays from the player's action and at scattered points, climbs any other hill that shows, and bisects the
rays wherever a jump could hide a gain. The search is a generator, so that all players' plays can share each call.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from nashflock_solver.evaluation.ordering import quasi_random
from nashflock_solver.methods.newton.layout import Chart, Layout
from nashflock_solver.methods.newton.sampling import margin, mean
from nashflock_solver.methods.newton.smoothness import jump_estimates

# Yields actions (n, size), and is sent their gains (n, states).
Rounds = Generator[np.ndarray, np.ndarray, None]

# Shares of the way to the anchor, or as far away from it, at which the stake is read.
_STAKE_STEPS = np.array([1 / 4, 1 / 2, 1])
_RAY_POINTS, _BISECTIONS = 4, 4
_CLIMB_STEPS, _MOST_CLIMBS = 5, 4


@dataclass
class _Ray:
    # To its end.
    move: np.ndarray
    # Sorted shares of that move, from 0, and their gains (shares, states).
    shares: np.ndarray
    gains: np.ndarray

    def jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """For each gap: the rise that a jump in it surely has, and the most that the stencils suggest."""
        estimates = jump_estimates(self.shares, self.gains)
        sure = np.fmin.reduce(mean(estimates) - margin(estimates)) * ((~np.isnan(estimates[..., 0])).sum(0) > 1)
        return np.nan_to_num(sure).clip(0), np.nan_to_num(np.fmax.reduce(abs(mean(estimates))))


class DeviationSearch:
    def __init__(
        self, layout: Layout, chart: Chart, role: int, units: np.ndarray, states: int, rng: np.random.Generator
    ) -> None:
        places, self._space, self._rng = layout.places[role], layout.spaces[role], rng
        self.action, self._units = chart.point[places], units[places]
        self._basis = chart.basis[chart.roles == role][:, places]
        self._sizes = layout.sizes(chart.point, units)[places]
        self._rivals = [
            chart.point[layout.places[other]]
            for other, space in enumerate(layout.spaces)
            if space.form == self._space.form and (other != role or layout.copies[role] > 1)
        ]
        lower, upper = self._space.lower, self._space.upper
        reach = np.maximum(self._units, units.max(where=np.isinf(layout.upper - layout.lower), initial=0) / 4)
        self._window = (
            np.where(np.isfinite(lower), lower, self.action - reach),
            np.where(np.isfinite(upper), upper, self.action + reach),
        )
        # All that was tried, after the player's own action.
        self.tried, self.gains = self.action[None], np.zeros((1, states))
        self._rays: list[_Ray] = []
        self._stake_rays: list[tuple[_Ray, float]] = []

    def screen(self, count: int, hints: np.ndarray) -> Rounds:
        """The likeliest places. `hints` are the local model's best move, and its least concave direction."""
        space, here = self._space, self.action
        outward = np.where(here < space.anchor, -self._sizes, self._sizes)
        if not outward.any():
            outward = self._units / 2
        for side in (-1, 1):
            # Parts of a total cannot all grow, so they step toward some other division.
            step = np.where(space.scalable, side * outward, self._scattered(1)[0] - here)
            move = space.tidy(here + step) - here
            if (room := np.linalg.norm(move / self._units) / np.linalg.norm(step / self._units)) >= 1 / 16:
                self._stake_rays.append((_Ray(move, np.zeros(1), self.gains[:1]), float(room)))
        plans = [(ray, _STAKE_STEPS) for ray, _ in self._stake_rays]
        directions = [*self._basis, hints[1]] if len(self._basis) > 1 else self._basis
        beside = [rival + side * 1e-6 * self._units for rival in self._rivals for side in (1, -1)]
        points = [here + hints[0], *self._rng.permutation(beside)[: count // 16 * 2]]
        spare = count - len(points) - len(plans) * len(_STAKE_STEPS)
        yield from self._play([*plans, *self._new_rays(directions, spare)], np.array(points))

    def explore(self, count: int) -> Rounds:
        """Goes on until about `count` actions have been tried in all."""
        spare, dimensions = max(count + 1 - len(self.tried), 0), len(self._basis)
        if dimensions > 1:
            directions = self._rng.standard_normal((spare // (10 * _RAY_POINTS), dimensions)) @ self._basis
            corners = self._space.sample_corners(self._rng, spare // 16, self._window, np.arange(2)[: spare // 16])
            points = np.vstack([corners, self._scattered(spare // 3)])
            yield from self._play(self._new_rays(directions * self._units, spare), points)
            yield from self._climb(max(count + 1 - len(self.tried), 0) * 2 // 3)
        for rounds_left in range(_BISECTIONS, 0, -1):
            yield from self._play(self._bisections((count + 1 - len(self.tried)) // rounds_left), self.tried[:0])

    def beyond(self, count: int) -> Rounds:
        """Past the window, where a bound is infinite."""
        signs = self._rng.choice([-1, 0, 1], (count, len(self.action)))
        signs[:2] = np.array([[1], [-1]])[:count]
        upward, downward = np.isinf(self._space.upper), np.isinf(self._space.lower)
        signs = np.where(upward & downward, signs, abs(signs) * (upward * 1 - downward))
        lengths = 64 ** quasi_random(self._rng, 1, count, 1)[0] * np.ptp(self._window, axis=0)
        yield from self._play([], (self.action + signs * lengths)[signs.any(1)])

    def stake(self, slopes: np.ndarray, hessian: np.ndarray) -> float:
        """The payoff's change over a step of the action's own size, on the milder side, as in `evaluation.stakes`.

        Twice the local model's reading caps it, so that fines on both sides do not count.
        """
        readings = []
        for ray, room in self._stake_rays:
            changes = np.maximum.accumulate(abs(np.nan_to_num(mean(ray.gains[1:]))))
            step = np.linalg.lstsq(self._basis.T, ray.move / room)[0]
            local = abs(slopes @ step) + abs(step @ hessian @ step) / 2
            readings += [*(changes / (room * _STAKE_STEPS) ** 2), 2 * local]
        return float(min(readings, default=0.0))

    def behind_jumps(self) -> float:
        """What a jump that was seen may pay where it comes nearest."""
        return max(
            (
                float((ray.jumps()[0] + self._way_there(ray)).max(initial=0, where=ray.jumps()[0] > 0))
                for ray in self._rays
            ),
            default=0.0,
        )

    def _way_there(self, ray: _Ray) -> np.ndarray:
        """The gain at the start of each gap. The best direction may lose less than a ray, by the dimensions."""
        return np.nan_to_num(mean(ray.gains[:-1])).clip(max=0) / len(self._basis)

    def _scattered(self, count: int) -> np.ndarray:
        uniform = quasi_random(self._rng, 1, count, self._space.dimensions)[0]
        return self._space.spread(uniform, *self._window).reshape(count, len(self.action))

    def _new_rays(self, directions: np.ndarray | list[np.ndarray], most: int) -> list[tuple[_Ray, np.ndarray]]:
        """Both ways to the window's edge. Points are evenly spaced near the action, and geometrically further out."""
        moves = []
        for direction in (side * direction for direction in directions for side in (1, -1)):
            rooms = np.where(direction > 0, *self._window[::-1]) - self.action
            # A ray slides along the bounds that the action is on.
            moving = (direction != 0) & ((rooms != 0) | ~self._space.scalable)
            if moving.any() and (length := (rooms[moving] / direction[moving]).min()) > 0:
                moves.append(length * direction * moving)
        plans = []
        for move in moves[: max(most, 0) // _RAY_POINTS]:
            stretch = np.arcsinh(16 * abs(move / self._units).max())
            even = np.append(np.arange(1, _RAY_POINTS) - self._rng.random() / 2, _RAY_POINTS) / _RAY_POINTS
            self._rays.append(_Ray(move, np.zeros(1), self.gains[:1]))
            plans.append((self._rays[-1], np.sinh(stretch * even) / np.sinh(stretch)))
        return plans

    def _bisections(self, count: int) -> list[tuple[_Ray, np.ndarray]]:
        """Half go to the gaps that could hide the greatest gain, and the rest evenly to the widest."""
        gaps = [(ray, gap) for ray in self._rays for gap in range(len(ray.shares) - 1)]
        if not gaps or count <= 0:
            return []
        hidden = np.concatenate([self._suspicion(ray) for ray in self._rays])
        widths = np.concatenate([np.diff(ray.shares) * abs(ray.move / self._units).max() for ray in self._rays])
        cuts = np.zeros(len(gaps), int)
        suspects = np.argsort(-hidden, kind="stable")[: (count + 1) // 2]
        cuts[suspects[hidden[suspects] > 0]] = 1
        for _ in range(count - cuts.sum()):
            cuts[(widths / (cuts + 1)).argmax()] += 1
        chosen = ((*gap, parts) for gap, parts in zip(gaps, cuts, strict=True) if parts)
        return [(ray, np.linspace(*ray.shares[gap : gap + 2], parts + 2)[1:-1]) for ray, gap, parts in chosen]

    def _suspicion(self, ray: _Ray) -> np.ndarray:
        """How far each gap could rise, as a share of the loss that it would have to make up. Peaks count too."""
        gains = np.nan_to_num(mean(ray.gains))
        rise = ray.jumps()[1] + np.diff(gains).clip(0)
        return rise / (abs(np.maximum(gains[1:], gains[:-1])) + abs(np.diff(gains)) / 2 + 1e-300)

    def _climb(self, count: int) -> Rounds:
        """By parabolas along the axes, from the good actions that are furthest from any better one."""
        size = len(self._basis)
        if not (climbs := min(count // (_CLIMB_STEPS * (2 * size + 1)) or count // (4 * size + 2), _MOST_CLIMBS)):
            return
        gains = np.nan_to_num(mean(self.gains) - margin(self.gains), nan=-np.inf)
        distances = cdist(self.tried / self._units, self.tried / self._units)
        isolation = distances.min(1, where=gains[None] > gains[:, None], initial=distances.max())
        isolation = np.minimum(isolation, distances[0] * np.where(gains > 0, 4, 1)) * (gains >= np.median(gains))
        starts = np.argsort(-isolation, kind="stable")[:climbs]
        centres, units = self.tried[starts], self._units[self._basis.argmax(1)]
        widths = isolation[starts, None] / (8 * size**0.5) * units
        for _ in range(min(count // (climbs * (2 * size + 1)), _CLIMB_STEPS)):
            probes = widths[:, :, None] * self._basis
            yield from self._play([], np.vstack(centres[:, None] + np.hstack([0 * probes[:, :1], probes, -probes])))
            paid = np.nan_to_num(mean(self.gains[-climbs * (2 * size + 1) :])).reshape(climbs, -1)
            up, down = np.split(paid[:, 1:] - paid[:, :1], 2, axis=1)
            steps = (up - down) / 2 / (np.maximum(-up - down, abs(up - down) / 4) + 1e-300)
            centres = self._space.project(centres + (steps * widths) @ self._basis)
            widths = widths * abs(steps).clip(1 / 2, 1)

    def _play(self, plans: list[tuple[_Ray, np.ndarray]], points: np.ndarray) -> Rounds:
        on_rays = [self.action + shares[:, None] * ray.move for ray, shares in plans]
        actions = self._space.tidy(self._space.project(np.vstack([*on_rays, points])))
        gains = yield actions
        self.tried, self.gains = np.vstack([self.tried, actions]), np.vstack([self.gains, gains])
        for ray, shares in plans:
            order = np.argsort(merged := np.append(ray.shares, shares))
            ray.shares, ray.gains = merged[order], np.vstack([ray.gains, gains[: len(shares)]])[order]
            gains = gains[len(shares) :]
