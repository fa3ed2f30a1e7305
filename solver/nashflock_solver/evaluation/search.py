"""A derivative-free search for the best response in every row of a deviation batch at once.

Many candidates meet a few plays, and the better ones meet four times as many, until the finalists meet them all.
At each level the leaders also climb locally, each with a step that adapts to its own success. Such steps stall on a
ridge, so where there may be one, an evolution strategy goes on from the best.
"""

from typing import NamedTuple

import numpy as np

from nashflock_games.errors import GameError
from nashflock_solver.evaluation.cma import EvolutionStrategy
from nashflock_solver.evaluation.hints import Hints
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.region import Region
from nashflock_solver.evaluation.simulator import PLAIN_TILE, DeviationBatch, EvaluationSimulator

_GROWTH = 4
_SHALLOW = 1024
_LONGEST_BASIS_STEP = 16
# For one deviation batch. It bounds the memory that candidates take, and more would find nothing new.
_MOST_PAYOFFS, _MOST_CERTAIN_PAYOFFS = 2**30, 2**18
_MOST_NUMBERS = 2**23
_FEW_PAYOFFS = 2**22
_FAR_STAGES = 4
# The fewest values of each coordinate that are worth scanning.
_LEAST_SCAN = 4
# A loss is rare if it lies this many times the range of the first plays' payoffs below them.
_RARE = 4
# The sweep for narrow peaks: the plays that a candidate meets, its share of the payoffs, and its most candidates.
_SWEEP_DEPTH, _SWEEP_SHARE, _MOST_SWEPT = 6, 1 / 6, 2**14
# Following a ridge takes tries in proportion to the square of the dimensions. These are the most, and ample.
_RIDGE_TRIES, _MOST_RIDGE_DIMENSIONS = 160, 64


class Coverage(NamedTuple):
    """How closely a search looked."""

    # Candidates in each row, and those that were spread evenly over the window, in all rows together.
    tried: int
    spread: int
    dimensions: int
    # Candidates in each row that could have followed a ridge.
    on_ridges: int


class Responses(NamedTuple):
    """By row."""

    best: np.ndarray
    gains: np.ndarray
    # What a longer search might add: as much as the second half of the last climb did, and any rare losses.
    late_gains: np.ndarray
    coverage: Coverage


class _Field(NamedTuple):
    responses: np.ndarray
    gains: np.ndarray

    def best(self, count: int) -> "_Field":
        order = np.argsort(-self.gains, axis=1, kind="stable")[:, :count]
        rows = np.arange(len(order))[:, None]
        return _Field(self.responses[rows, order], self.gains[rows, order])

    def joined(self, other: "_Field") -> "_Field":
        return _Field(*(np.concatenate(pair, axis=1) for pair in zip(self, other, strict=True)))


class Search:
    """One search of one deviation batch, which draws only from the `rng` that it is given."""

    def __init__(self, profile: Profile, batch: DeviationBatch, rng: np.random.Generator, kinked: bool) -> None:
        self._region = region = Region(profile, batch, rng)
        self._hints = Hints(profile, batch, region.width, rng)
        self._batch = batch
        self._certain = profile.certain
        self._rng = rng
        self._score = profile.simulator.scorer(batch)
        self._score_few = EvaluationSimulator.scorer(profile.simulator, batch)
        self._least_depth, self._group = profile.simulator.tile(batch.depth)
        self._size = region.space.size
        # The most candidates to hold for a row at once, which binds only for actions of very many numbers.
        self._room = self._group * max(_MOST_NUMBERS // (batch.rows * self._size * self._group), 4)
        self._mixed = profile.mixed[batch.player]
        self._dimensions = region.space.dimensions + batch.basis.shape[1]
        # A step of 1 crosses the window; along a basis vector, it moves the action about as far.
        basis = batch.basis.reshape(batch.rows, batch.depth, *batch.basis.shape[1:])[:, :256]
        basis_units = 1 / np.maximum(region.distance(basis).mean(1) * 2, 1 / _LONGEST_BASIS_STEP)
        self._units = np.concatenate([np.tile(region.width, (batch.rows, 1)), basis_units], axis=1)[:, None, None]
        self._own = self._with_basis(region.own(1))
        self._tried = self._spread = self._on_ridges = 0
        self._ridged = kinked and 1 < region.space.continuous_dimensions <= _MOST_RIDGE_DIMENSIONS
        # Each row's best gain, halfway through the latest climb.
        self._halfway = np.zeros(batch.rows)

    def run(self, payoffs: int) -> Responses:
        """Each row's best response and its gain over all the row's plays, for at most `payoffs` a row."""
        if self._certain:
            return self._run_without_chance(min(payoffs, _MOST_CERTAIN_PAYOFFS))
        payoffs = min(payoffs, _MOST_PAYOFFS // self._batch.rows)
        if self._batch.depth < _GROWTH * self._least_depth and payoffs * self._batch.rows <= _FEW_PAYOFFS:
            # Tiles are faster, but here each candidate would meet all the plays, which leaves room for very few.
            self._score, (self._least_depth, self._group) = self._score_few, PLAIN_TILE
        swept, spent = self._sweep(int(payoffs * _SWEEP_SHARE))
        payoffs -= spent
        depths = [self._batch.depth]
        while depths[0] // _GROWTH >= self._least_depth and (len(depths) < 3 or depths[0] > _SHALLOW):
            if payoffs < 2 * self._group * sum(depths):
                break
            depths.insert(0, depths[0] // _GROWTH)

        for level, depth in enumerate(depths):
            # Each level scores one group at least, and they share the rest equally.
            spare = payoffs - self._group * sum(depths[level:])
            groups = 1 + max(spare, 0) // (len(depths) - level) // (depth * self._group)
            count = min(self._group * -(-groups // (2 if level == 0 and self._dimensions <= 3 else 3)), self._room)
            if level == 0:
                field = self._scatter(count, depth, swept)
                spacing = self._spacing(count)
            else:
                # What pays only in rare plays, such as keeping clear of a fine, lost at the shallower levels.
                fresh = self._with_basis(self._region.nearby(count // 5))
                survivors = np.concatenate([field.best(count - 1 - count // 5).responses, self._own, fresh], axis=1)
                survivors = survivors[:, np.arange(count) % survivors.shape[1]]
                field = _Field(survivors, self._score(survivors, depth))
            spare, radius = groups * self._group - count, spacing / 2**level
            reserved = self._ridge_tries(spare) if level == 0 else 0
            field, spent = self._climb_and_scan(field, spare - reserved, depth, radius, level < 2)
            field, spent = self._follow_ridges(field, reserved, depth), spent + reserved
            payoffs -= (count + spent) * depth
        found = self._winners(field)
        return found._replace(late_gains=found.late_gains + self._rare_losses(depths[0]))

    def _rare_losses(self, depth: int) -> np.ndarray:
        """Losses far beyond any in the first plays. A candidate that avoids them was dropped before they came."""
        baseline = self._batch.baseline.reshape(self._batch.rows, -1).astype(float)
        first = baseline[:, :depth]
        floor = first.min(1, keepdims=True) - _RARE * np.ptp(first)
        return np.maximum(floor - baseline, 0).mean(1)

    def _run_without_chance(self, payoffs: int) -> Responses:
        """One play tells a candidate's gain, so all payoffs go to candidates: many climb a little, and a few far."""
        count = min(self._group * max(payoffs // (2 if self._dimensions <= 3 else 4) // self._group, 1), self._room)
        scattered = self._scatter(count, 1, self._own[:, :0])
        field, climbed = self._climb_and_scan(scattered, (payoffs - count) // 3, 1, self._spacing(count), True)
        left = payoffs - count - climbed
        reserved = self._ridge_tries(left)
        field = self._follow_ridges(field, reserved, 1)
        halfway = self._halfway
        field, _ = self._climb(field, left - reserved, 1, self._spacing(count) / 2, patience=8)
        self._halfway = halfway if 2 * reserved > left else self._halfway
        return self._winners(field)

    def _ridge_tries(self, spare: int) -> int:
        """Whole generations, and none unless there are enough to learn a shape from."""
        population = self._population
        tries = min(spare * 3 // 4, _RIDGE_TRIES * self._dimensions**2) // population * population
        return tries if self._ridged and tries >= 6 * population else 0

    @property
    def _population(self) -> int:
        return 8 if self._dimensions <= 16 else 16

    def _follow_ridges(self, field: _Field, count: int, depth: int) -> _Field:
        if not count:
            return field
        region, size, leader = self._region, self._size, field.best(1)
        start, units = leader.responses, self._units[:, 0]
        # A tenth of the action's own size, or more if it has come from afar.
        reach = np.maximum(
            region.distance(start[:, 0, :size] - self._hints.anchor),
            region.distance(start[:, 0, :size] - self._own[:, 0, :size]),
        )
        steps = np.where(reach > 0, reach, region.occupied) / 10 / self._dimensions**0.5
        strategy = EvolutionStrategy(np.zeros_like(start[:, 0]), steps, self._population, self._rng)
        generations = count // self._population
        for generation in range(generations):
            if generation == generations // 2:
                self._halfway = leader.gains[:, 0]
            moves = strategy.ask() * units
            responses = start + moves
            responses[..., :size] = region.space.project(responses[..., :size])
            gains = self._score(responses, depth)
            # Beyond a bound the payoff is flat, and a mild penalty keeps the mean from drifting off.
            astray = region.distance((start + moves - responses)[..., :size])
            penalties = astray / np.maximum(astray.max(1, keepdims=True), 1e-300) * gains.std(1, keepdims=True)
            strategy.tell(gains - penalties)
            leader = leader.joined(_Field(responses, gains)).best(1)
        self._tried += count
        self._on_ridges = count
        return leader.joined(field)

    def _spacing(self, count: int) -> float:
        return float(np.clip(2 * count ** (-1 / self._dimensions), 0.02, 0.25))

    def _winners(self, field: _Field) -> Responses:
        winner = field.best(1)
        gains = winner.gains[:, 0]
        coverage = Coverage(self._tried, self._spread * len(gains), self._dimensions, self._on_ridges)
        return Responses(winner.responses[:, 0], gains, np.maximum(gains - np.maximum(self._halfway, 0), 0), coverage)

    def _with_basis(self, actions: np.ndarray) -> np.ndarray:
        """Makes responses of actions. Against a pure strategy, every other one keeps that strategy's shape."""
        coefficients = np.zeros((*actions.shape[:2], self._batch.basis.shape[1]))
        coefficients[:, ::2, :1] = not self._mixed
        return np.concatenate([actions, coefficients], axis=2)

    def _sweep(self, payoffs: int) -> tuple[np.ndarray, int]:
        """A tall, narrow peak shows in very few plays. Returns many candidates, best first, and the spend."""
        depth = min(_SWEEP_DEPTH, self._batch.depth)
        count = min(payoffs // depth, _MOST_SWEPT // self._batch.rows, self._room)
        if count < 8 or payoffs < self._group * self._batch.depth // 8:
            return self._own[:, :0], 0
        self._spread = count - count // 3
        responses = self._beside_hints(self._region.evenly(self._spread), count // 3)
        return _Field(responses, self._score_few(responses, depth)).best(count).responses, count * depth

    def _beside_hints(self, actions: np.ndarray, hinted: int) -> np.ndarray:
        responses = np.concatenate([self._with_basis(actions), self._hints.around(hinted)], axis=1)
        responses[..., : self._size] = self._region.space.project(responses[..., : self._size])
        return responses

    def _scatter(self, count: int, depth: int, swept: np.ndarray) -> _Field:
        """Scores at most `count` candidates, with the best of those `swept` among them."""
        group, size = self._group, self._size
        far = group * -(-count // (32 * group)) if self._region.unbounded and count >= 4 * group else 0
        stages = min(_FAR_STAGES, count // (4 * far)) if far else 0
        swept = swept[:, : -(-count // 12) if count > 2 else 0]
        hinted = count // (4 if not swept.size else 8)
        actions, spread = self._region.scatter(count - far * stages - hinted - swept.shape[1])
        responses = np.concatenate([self._beside_hints(actions, hinted), swept], axis=1)
        self._spread += spread
        if self._batch.basis.shape[1]:
            # The basis is centred, so the strategy itself is its action less the first vector.
            self._own[:, 0, :size] -= self._batch.basis[:: self._batch.depth, 0] * (not self._mixed)
            responses[:, :1] = self._own
        field = _Field(responses, self._score(responses, depth))
        self._tried = count
        for stage in range(stages):
            responses = self._with_basis(self._region.far(far, stage))
            try:
                gains = self._score(responses, depth)
            except GameError:
                break  # A game need not be defined, or may overflow, this far from where anyone plays.
            field = field.joined(_Field(responses, gains))
            outward = np.take_along_axis(gains, self._region.distance(responses[..., :size]).argsort(1), 1)
            if (outward[:, far // 2 :].max(1) < outward[:, : far // 2].max(1)).all():
                break
        return field

    def _climb_and_scan(self, field: _Field, count: int, depth: int, spacing: float, scan: bool) -> tuple[_Field, int]:
        """A climb stalls where a coordinate has stopped mattering, as the price of a product that nobody buys has."""
        scanned = min(count // 3 // self._group * self._group, self._room)
        if not (scan and self._region.space.separable and 1 < self._size <= scanned // _LEAST_SCAN):
            return self._climb(field, count, depth, spacing)
        field, climbed = self._climb(field, count - scanned, depth, spacing)
        responses = self._hints.along_axes(field.best(1).responses, scanned)
        responses[..., : self._size] = self._region.space.project(responses[..., : self._size])
        return field.joined(_Field(responses, self._score(responses, depth))), climbed + scanned

    def _climb(self, field: _Field, count: int, depth: int, spacing: float, patience: int = 1) -> tuple[_Field, int]:
        """Spends up to `count` candidates around the leaders. Returns the field with their results, and the spend."""
        brood = 8 if count >= 32 or self._group == 8 else 2 if count < 12 else 4
        climbers = int(np.clip(count // (brood * patience * (3 + 3 * self._dimensions)), 1, field.gains.shape[1]))
        generations = min(count // (brood * climbers), patience * (8 + 8 * self._dimensions))
        self._halfway = field.gains.max(1)
        if not generations:
            return field, 0
        leaders = field.best(climbers)
        region, actions = self._region, leaders.responses[..., : self._size]
        away = region.distance(actions - self._own[..., : self._size])
        # A leader that is tiny beside the strategy's action shows that the window is not the game's own scale.
        sizes = region.distance(actions - self._hints.anchor)
        scales = np.where((sizes > 0) & (4 * sizes < away.clip(max=1)), 2 * sizes, 1)
        radii = np.maximum(spacing * np.minimum(np.maximum(8 * away, region.occupied), scales), (away - 1) / 4)
        trust = self._dimensions**-0.5
        first_steps = radii[..., None] * region.width
        for generation in range(generations):
            if generation == generations // 2:
                self._halfway = leaders.gains.max(1)
            # A peak beside a hint is about as wide as it is far from it, which may be far less than a first step.
            fineness = np.minimum(2 * self._hints.nearness(leaders.responses[..., : self._size]) / first_steps, 1)
            children, steps = self._children(leaders.responses, radii, fineness, brood)
            gains = self._score(children.reshape(len(children), climbers * brood, -1), depth).reshape(steps.shape)
            best = (*np.indices(radii.shape), gains.argmax(2))
            better = gains[best] > leaders.gains
            radii = radii * np.where(better, (steps[best] / radii) ** trust * (1.5 - 0.7 * trust), brood**-trust)
            responses = np.where(better[..., None], children[best], leaders.responses)
            leaders = _Field(responses, np.maximum(gains[best], leaders.gains))
        self._tried += generations * climbers * brood
        return leaders.joined(field), generations * climbers * brood

    def _children(
        self, parents: np.ndarray, radii: np.ndarray, fineness: np.ndarray, brood: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mirrored pairs of steps, from twice the radius down, and the length of each. Some shrink by `fineness`."""
        rng, size, space = self._rng, self._size, self._region.space
        pairs = (*radii.shape, brood // 2)
        octaves = (np.arange(brood // 2) + rng.random(pairs)) * (1 if self._dimensions == 1 else 0.6)
        steps = radii[..., None] * 2.0 ** (1 - octaves)
        directions = rng.standard_normal((*pairs, parents.shape[2]))
        # Half of the steps change as few coordinates as they can, which suits payoffs with ridges along the axes.
        ranks = rng.random(directions.shape).argsort(3)
        sparse = space.balanced((ranks == 0) * 1.0, ranks == 1)
        directions = np.where(rng.random((*pairs, 1)) < 0.5, sparse, directions)
        directions[..., :size] = space.tangent(directions[..., :size])
        lengths = np.maximum(np.linalg.norm(directions, axis=3, keepdims=True), 1e-30)
        moves = steps[..., None] * self._units * directions / lengths
        if space.separable:
            finest = fineness.min(2, keepdims=True).repeat(parents.shape[2] - size, axis=2)
            moves *= np.where(rng.random((*pairs, 1)) < 0.4, np.concatenate([fineness, finest], axis=2)[:, :, None], 1)
        children = parents[:, :, None] + np.concatenate([moves, -moves], axis=2)
        if size > 1 and brood > 2:
            children[:, :, -1, :size] = self._jump(parents[..., :size])
        children[..., :size] = space.project(children[..., :size])
        lengths = np.concatenate([steps, steps], axis=2)
        return children, lengths

    def _jump(self, actions: np.ndarray) -> np.ndarray:
        """Moves one coordinate to its lower bound, beside a rival's or to any scale. On a simplex, another pays."""
        rng, region = self._rng, self._region
        ranks = rng.random(actions.shape).argsort(2)
        beside = region.beside_rivals(actions.shape[1] + 32)[:, rng.integers(32) :][:, : actions.shape[1]]
        kinds = rng.random(actions.shape)
        if region.space.separable:
            scaled = self._hints.every_scale(2 * actions.shape[1])[:, ::2, : self._size]
            # Coordinates often share a unit, so another's value is a good guess too.
            scaled = np.where(kinds < 0.8, scaled, rng.permuted(actions, axis=2) * 2 ** rng.normal(0, 1.5, kinds.shape))
            beside = np.where(kinds < 0.6, beside, scaled)
        change = (ranks == 0) * (np.where(kinds < 0.25, region.low, beside) - actions)
        return actions + region.space.balanced(change, ranks == 1)
