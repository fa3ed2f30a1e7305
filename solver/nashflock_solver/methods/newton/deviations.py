"""One player's search for a better action, near or far. A zero slope rules out none.

It plays along rays from the player's action and at scattered points, climbs any other hill that shows, and bisects the
rays wherever a jump could hide a gain. The search is a generator, so that all players' plays can share each call.
"""

from collections.abc import Generator
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from nashflock_solver.methods.newton.layout import Chart, Layout
from nashflock_solver.methods.newton.local_model import LocalModel
from nashflock_solver.methods.newton.rays import BEHIND, Ray
from nashflock_solver.methods.newton.sampling import margin, mean
from nashflock_solver.simulation.ordering import quasi_random

# Yields actions (n, size), and is sent their gains (n, states).
Rounds = Generator[np.ndarray, np.ndarray, None]

# Shares of the way to the anchor, or as far away from it, at which the stake is read.
_STAKE_STEPS = np.array([1 / 4, 1 / 2, 1])
_RAY_POINTS, _BISECTIONS = 4, 4
_CLIMB_STEPS, _MOST_CLIMBS = 5, 4


class DeviationSearch:
    def __init__(
        self, layout: Layout, chart: Chart, model: LocalModel, units: np.ndarray, states: int, rng: np.random.Generator
    ) -> None:
        role, self._model, self._rng = model.role, model, rng
        places, self._space = layout.places[role], layout.spaces[role]
        self.action, self._units = chart.point[places], units[places]
        self._basis, self._free = (
            chart.basis[chart.roles == role][:, places],
            chart.free[chart.roles == role] - places[0],
        )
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
        self._rays: list[Ray] = []
        self._stake_rays: list[tuple[Ray, float]] = []

    @property
    def tries(self) -> int:
        return len(self.tried) - 1

    @property
    def played(self) -> int:
        """The tries that were not left out, and at least one."""
        return max(int((~np.isnan(mean(self.gains[1:]))).sum()), 1)

    def screen(self, count: int) -> Rounds:
        """The likeliest places: along each axis, the local model's hints, and beside the rivals, where payoffs jump."""
        space, here = self._space, self.action
        outward = np.where(here < space.anchor, -self._sizes, self._sizes)
        if not outward.any():
            outward = self._units / 2
        for side in (-1, 1):
            # Parts of a total cannot all grow, so they step toward some other division.
            step = np.where(space.scalable, side * outward, self._scattered(1)[0] - here)
            move = space.tidy(here + step) - here
            if (room := np.linalg.norm(move / self._units) / np.linalg.norm(step / self._units)) >= 1 / 16:
                self._stake_rays.append((self._ray(move), float(room)))
        plans = [(ray, _STAKE_STEPS) for ray, _ in self._stake_rays]
        directions = [*self._basis, self._model.flattest @ self._basis] if len(self._basis) > 1 else self._basis
        hair = 1e-6 * self._units * np.where(space.scalable, 1, space.tangent(self._rng.standard_normal(len(here))))
        beside = [rival + side * hair for rival in self._rivals for side in (1, -1)]
        points = [here + self._model.step @ self._basis, *self._rng.permutation(beside)[: count // 16 * 2]]
        spare = count - len(points) - len(plans) * len(_STAKE_STEPS)
        yield from self._play([*plans, *self._new_rays(directions, spare)], np.array(points))
        # On a line, the stake's plays lie on the rays too.
        for (short, _), ray in product(self._stake_rays, self._rays if len(self._basis) == 1 else []):
            if 0 < (ratio := short.move @ ray.move / (ray.move @ ray.move)) <= 1 + 1e-9:
                ray.add(short.shares * ratio, short.gains)

    def explore(self, count: int) -> Rounds:
        """Goes on until about `count` actions have been tried in all."""
        spare, dimensions = max(count - self.tries, 0), len(self._basis)
        if dimensions > 1:
            directions = self._rng.standard_normal((spare // (10 * _RAY_POINTS), dimensions)) @ self._basis
            corners = self._space.sample_corners(self._rng, spare // 16, self._window, np.arange(2)[: spare // 16])
            points = np.vstack([corners, self._scattered(spare // 3)])
            yield from self._play(self._new_rays(directions * self._units, spare), points)
            yield from self._climb(max(count - self.tries, 0) * 2 // 3)
        # The last plays are spent slowly while a ray is unresolved.
        for done in range(2 * _BISECTIONS):
            spare = count - self.tries
            is_last = done >= _BISECTIONS - 1 and not self.hidden()
            yield from self._play(self._bisections(spare if is_last else -(-spare // 3)), self.tried[:0])

    def beyond(self, count: int) -> Rounds:
        """Past the window, where a bound is infinite."""
        signs = self._rng.choice([-1, 0, 1], (count, len(self.action)))
        signs[:2] = np.array([[1], [-1]])[:count]
        upward, downward = np.isinf(self._space.upper), np.isinf(self._space.lower)
        signs = np.where(upward & downward, signs, abs(signs) * (upward * 1 - downward))
        lengths = 64 ** quasi_random(self._rng, 1, count, 1)[0] * np.ptp(self._window, axis=0)
        yield from self._play([], (self.action + signs * lengths)[signs.any(1)])

    def stake(self) -> float:
        """The payoff's change over a step of the action's own size, on the milder side, as in `evaluation.stakes`.

        Twice the local model's reading caps it, so that fines on both sides do not count.
        """
        readings = []
        for ray, room in self._stake_rays:
            changes = np.maximum.accumulate(abs(np.nan_to_num(mean(ray.gains[1:]))))
            step = np.linalg.lstsq(self._basis.T, ray.move / room)[0]
            local = abs(self._model.slopes @ step) + abs(step @ self._model.hessian @ step) / 2
            readings += [*(changes / (room * _STAKE_STEPS) ** 2), 2 * local]
        return float(min(readings, default=0.0))

    def hidden(self) -> float:
        """What a jump or a hill may pay that the rays show, but do not resolve."""
        return max((float(ray.hidden(len(self._basis)).max()) for ray in self._rays), default=0.0)

    def _scattered(self, count: int) -> np.ndarray:
        uniform = quasi_random(self._rng, 1, count, self._space.dimensions)[0]
        return self._space.spread(uniform, *self._window).reshape(count, len(self.action))

    def _modelled(self, moves: np.ndarray) -> np.ndarray:
        steps = moves @ np.linalg.pinv(self._basis)
        return steps @ self._model.slopes + ((steps @ self._model.hessian) * steps).sum(1) / 2

    def _ray(self, move: np.ndarray) -> Ray:
        return Ray(move, self.gains.shape[1], self._modelled(BEHIND[:, None] * move))

    def _new_rays(self, directions: np.ndarray | list[np.ndarray], most: int) -> list[tuple[Ray, np.ndarray]]:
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
            self._rays.append(self._ray(move))
            plans.append((self._rays[-1], np.sinh(stretch * even) / np.sinh(stretch)))
        return plans

    def _bisections(self, count: int) -> list[tuple[Ray, np.ndarray]]:
        """Half go to the gaps that could hide a gain, and the rest evenly to the widest."""
        gaps = [(ray, gap) for ray in self._rays for gap in range(len(ray.shares) - 1)]
        if not gaps or count <= 0:
            return []
        hidden = np.concatenate([ray.hidden(len(self._basis)) for ray in self._rays])
        suspicion = np.concatenate([ray.suspicion() for ray in self._rays])
        widths = np.concatenate([np.diff(ray.shares) * abs(ray.move / self._units).max() for ray in self._rays])
        cuts = np.zeros(len(gaps), int)
        cuts[np.lexsort((-suspicion, -hidden))[: (count + hidden.any()) // 2]] = 1
        for _ in range(count - cuts.sum()):
            cuts[(widths / (cuts + 1)).argmax()] += 1
        chosen = ((*gap, parts) for gap, parts in zip(gaps, cuts, strict=True) if parts)
        return [(ray, np.linspace(ray.shares[gap], ray.shares[gap + 1], parts + 2)[1:-1]) for ray, gap, parts in chosen]

    def _trend(self, actions: np.ndarray) -> np.ndarray:
        """Terms for a least-squares fit of the gains: the local model, and a parabola in each number."""
        moves = actions - self.action
        scale = abs(self._model.hessian.diagonal()) @ self._units[self._free] ** 2 or 1
        return np.column_stack([self._modelled(moves) / scale, moves / self._units, (moves / self._units) ** 2])

    def _climb(self, count: int) -> Rounds:
        """By parabolas along the axes, from two kinds of start.

        One is an action that pays most above the trend, as at the foot of a distant hill, and climbs the gains less
        that trend. The other is a good action that is far from any better one (nearest-better clustering).
        """
        size = len(self._basis)
        cost = 2 * size + 1
        if not (climbs := min(count // (_CLIMB_STEPS * cost) or count // (2 * cost), _MOST_CLIMBS)):
            return
        within = ((self.tried >= self._window[0]) & (self.tried <= self._window[1])).all(1)
        known = within & ~np.isnan(mean(self.gains))
        tried, gains = self.tried[known], mean(self.gains[known])
        fit, sure = np.linalg.lstsq(self._trend(tried), gains)[0], gains - margin(self.gains[known])
        distances = cdist(tried / self._units, tried / self._units)
        isolation = distances.min(1, where=sure[None] > sure[:, None], initial=distances.max())
        isolation = np.minimum(isolation, distances[0] * np.where(sure > 0, 4, 1)) * (sure >= np.median(sure))
        starts = np.argsort([self._trend(tried) @ fit - gains, -isolation], kind="stable").T.ravel()[:climbs]
        detrended = np.resize([1, 0], len(starts))[:, None]
        centres, widths = tried[starts], distances[0, starts, None] / (8 * size**0.5) * self._units[self._free]
        for _ in range(min(count // (climbs * cost), _CLIMB_STEPS)):
            probes = widths[:, :, None] * self._basis
            yield from self._play([], np.vstack(centres[:, None] + np.hstack([0 * probes[:, :1], probes, -probes])))
            latest = slice(-len(starts) * cost, None)
            paid = np.nan_to_num(mean(self.gains[latest])).reshape(-1, cost)
            paid = paid - detrended * (self._trend(self.tried[latest]) @ fit).reshape(-1, cost)
            up, down = np.split(paid[:, 1:] - paid[:, :1], 2, axis=1)
            steps = (up - down) / 2 / (np.maximum(-up - down, abs(up - down) / 4) + 1e-300)
            centres = self._space.project(centres + (steps * widths) @ self._basis)
            widths = widths * abs(steps).clip(1 / 2, 1)

    def _play(self, plans: list[tuple[Ray, np.ndarray]], points: np.ndarray) -> Rounds:
        on_rays = [self.action + shares[:, None] * ray.move for ray, shares in plans]
        actions = self._space.project(np.vstack([*on_rays, points]))
        gains = yield actions
        self.tried, self.gains = np.vstack([self.tried, actions]), np.vstack([self.gains, gains])
        for ray, shares in plans:
            ray.add(shares, gains[: len(shares)])
            gains = gains[len(shares) :]
