"""A derivative-free search for the best response in every row of a scene at once.

Many candidates meet a few plays, and the better ones meet four times as many, until the finalists meet them all.
At each level the leaders also climb locally, each with a step that adapts to its own success.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nashflock_games.errors import GameError
from nashflock_games.spaces import Box
from nashflock_solver.evaluation.arena import Scene, dimensions_of, project
from nashflock_solver.evaluation.profile import Profile
from nashflock_solver.evaluation.region import Region

_GROWTH = 4
_SHALLOW = 1024
_LONGEST_BEND_STEP = 16
# For one scene. It bounds the memory that candidates take, and more would find nothing new.
_MOST_PAYOFFS = 2**30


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
    def __init__(self, profile: Profile, scene: Scene, rng: np.random.Generator) -> None:
        self._region = region = Region(profile, scene, rng)
        self._scene = scene
        self._rng = rng
        self._score = profile.arena.scorer(scene)
        self._least_depth, self._group = profile.arena.tile(scene.depth)
        self._size = region.space.size
        self._mixed = profile.mixed[scene.player]
        self._dimensions = dimensions_of(region.space) + scene.bends.shape[1]
        # A step of 1 crosses the window; along a bend, it moves the action about as far.
        bends = scene.bends.reshape(scene.rows, scene.depth, *scene.bends.shape[1:])[:, :256]
        bend_units = 1 / np.maximum(region.distance(bends).mean(1) * 2, 1 / _LONGEST_BEND_STEP)
        self._units = np.concatenate([np.tile(region.width, (scene.rows, 1)), bend_units], axis=1)[:, None, None]
        self._own = self._with_bends(region.own(1))

    def run(self, payoffs: int) -> tuple[np.ndarray, np.ndarray]:
        """Each row's best response and its gain over all the row's plays, for at most `payoffs` a row."""
        payoffs = min(payoffs, _MOST_PAYOFFS // self._scene.rows)
        depths = [self._scene.depth]
        while depths[0] // _GROWTH >= self._least_depth and (len(depths) < 3 or depths[0] > _SHALLOW):
            if payoffs < 2 * self._group * sum(depths):
                break
            depths.insert(0, depths[0] // _GROWTH)

        for level, depth in enumerate(depths):
            # Each level scores one group at least, and they share the rest equally.
            spare = payoffs - self._group * sum(depths[level:])
            groups = 1 + max(spare, 0) // (len(depths) - level) // (depth * self._group)
            count = self._group * -(-groups // (2 if level == 0 and self._dimensions <= 3 else 3))
            if level == 0:
                field = self._scatter(count, depth)
                spacing = float(np.clip(2 * count ** (-1 / self._dimensions), 0.02, 0.25))
            else:
                survivors = np.concatenate([field.best(count - 1).responses, self._own], axis=1)
                survivors = survivors[:, np.arange(count) % survivors.shape[1]]
                field = _Field(survivors, self._score(survivors, depth))
            field, climbed = self._climb(field, groups * self._group - count, depth, spacing / 2**level)
            payoffs -= (count + climbed) * depth
        winner = field.best(1)
        return winner.responses[:, 0], winner.gains[:, 0]

    def _with_bends(self, actions: np.ndarray) -> np.ndarray:
        """Makes responses of actions. Against a pure strategy, every other one keeps that strategy's shape."""
        coefficients = np.zeros((*actions.shape[:2], self._scene.bends.shape[1]))
        coefficients[:, ::2, :1] = not self._mixed
        return np.concatenate([actions, coefficients], axis=2)

    def _scatter(self, count: int, depth: int) -> _Field:
        far = (
            self._group * -(-count // (16 * self._group)) if self._region.unbounded and count >= 4 * self._group else 0
        )
        responses = self._with_bends(self._region.scatter(count - far))
        if self._scene.bends.shape[1]:
            # Bends are centred, so the strategy itself is its action less the first bend.
            self._own[:, 0, : self._size] -= self._scene.bends[:: self._scene.depth, 0] * (not self._mixed)
            responses[:, :1] = self._own
        field = _Field(responses, self._score(responses, depth))
        if far:
            responses = self._with_bends(self._region.far(far))
            # A game need not be defined, or may overflow, this far from where anyone plays.
            with suppress(GameError):
                field = field.joined(_Field(responses, self._score(responses, depth)))
        return field

    def _climb(self, field: _Field, count: int, depth: int, spacing: float) -> tuple[_Field, int]:
        """Spends up to `count` candidates around the leaders. Returns the field with their results, and the spend."""
        brood = 8 if count >= 32 or self._group == 8 else 2 if count < 12 else 4
        climbers = int(np.clip(count // (brood * (3 + 3 * self._dimensions)), 1, field.gains.shape[1]))
        generations = min(count // (brood * climbers), 8 + 8 * self._dimensions)
        if not generations:
            return field, 0
        leaders = field.best(climbers)
        region, actions = self._region, leaders.responses[..., : self._size]
        away = region.distance(actions - self._own[..., : self._size])
        radii = np.maximum(spacing * np.clip(8 * away, region.occupied, 1), (away - 1) / 4)
        trust = self._dimensions**-0.5
        for _ in range(generations):
            children, steps = self._children(leaders.responses, radii, brood)
            gains = self._score(children.reshape(len(children), climbers * brood, -1), depth).reshape(steps.shape)
            best = (*np.indices(radii.shape), gains.argmax(2))
            better = gains[best] > leaders.gains
            radii = radii * np.where(better, (steps[best] / radii) ** trust * (1.5 - 0.7 * trust), brood**-trust)
            responses = np.where(better[..., None], children[best], leaders.responses)
            leaders = _Field(responses, np.maximum(gains[best], leaders.gains))
        return leaders.joined(field), generations * climbers * brood

    def _children(self, parents: np.ndarray, radii: np.ndarray, brood: int) -> tuple[np.ndarray, np.ndarray]:
        """Mirrored pairs of steps, from twice the radius down, and the length of each."""
        rng, size, space = self._rng, self._size, self._region.space
        pairs = (*radii.shape, brood // 2)
        octaves = (np.arange(brood // 2) + rng.random(pairs)) * (1 if self._dimensions == 1 else 0.6)
        steps = radii[..., None] * 2.0 ** (1 - octaves)
        directions = rng.standard_normal((*pairs, parents.shape[2]))
        # Half of the steps change as few coordinates as they can, which suits payoffs with ridges along the axes.
        ranks = rng.random(directions.shape).argsort(3)
        sparse = (ranks == 0) * 1.0 - (0 if isinstance(space, Box) else ranks == 1)
        directions = np.where(rng.random((*pairs, 1)) < 0.5, sparse, directions)
        if not isinstance(space, Box):
            directions[..., :size] -= directions[..., :size].mean(3, keepdims=True)
        lengths = np.maximum(np.linalg.norm(directions, axis=3, keepdims=True), 1e-30)
        moves = steps[..., None] * self._units * directions / lengths
        children = parents[:, :, None] + np.concatenate([moves, -moves], axis=2)
        if size > 1 and brood > 2:
            children[:, :, -1, :size] = self._jump(parents[..., :size])
        children[..., :size] = project(space, children[..., :size])
        lengths = np.concatenate([steps, steps], axis=2)
        return children, lengths

    def _jump(self, actions: np.ndarray) -> np.ndarray:
        """Moves one coordinate to its lower bound or beside a rival's; on a simplex, another pays for it."""
        rng, region = self._rng, self._region
        ranks = rng.random(actions.shape).argsort(2)
        beside = region.beside_rivals(actions.shape[1] + 32)[:, rng.integers(32) :][:, : actions.shape[1]]
        change = (ranks == 0) * (np.where(rng.random(actions.shape) < 0.3, region.low, beside) - actions)
        if not isinstance(region.space, Box):
            change -= (ranks == 1) * change.sum(2, keepdims=True)
        return actions + change
