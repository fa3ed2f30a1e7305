"""A mixed strategy: weighted atoms with a little jitter, stored at landmarks and interpolated between them.

Atoms follow their slopes, and their weights follow optimistic multiplicative weights. With u an atom's payoff and T
the temperature, a step is

    point += step * slope / rms(slopes)
    logit += weight_step * (g + optimism * (g - recent mean of g)),    g = u - T * logit

where each landmark takes the mean over the observations near it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.atoms.hyperparameters import MixedHyperparameters
from nashflock_solver.methods.traced.learner import Feedback, Learner, Weights, scheduled
from nashflock_solver.methods.traced.window import Window
from nashflock_solver.simulation.keys import stratified
from nashflock_solver.strategies.grouping import PlayerGrouping, PlayerIndex

# An atom whose logit is this far below the best is negligible.
_LOGIT_FLOOR = 10.0
_IMITATING_LOGIT = 2.0
# The weight of the newest value in running means.
_POWER_RECENCY, _MOVE_RECENCY = 0.01, 0.3


class Memory(NamedTuple):
    slope_power: Array
    recent_logit_moves: Array


class MixedLearner(Learner):
    """Weights: `points` (size, landmarks, atoms) and `logits` (landmarks, atoms)."""

    def __init__(self, stage: MixedHyperparameters, scales: GameScales) -> None:
        self.grouping = PlayerGrouping(scales, stage.shared, stage.by_role)
        self._stage = stage
        self._anchored = np.arange(stage.atoms) % stage.anchor_every == 0

    def init(self, key: Array, who: PlayerIndex) -> tuple[Weights, Memory]:
        """Equally weighted points spread over the window, whatever the observation."""
        window, atoms, landmarks = Window(self.grouping, who), self._stage.atoms, len(self._masses(who))
        uniform = jax.vmap(lambda key: jax.random.uniform(key, (window.space.size,), minval=1e-6), out_axes=1)
        points = jnp.repeat(window.spread(uniform(stratified(key, atoms)))[:, None], landmarks, axis=1)
        logits = jnp.zeros((landmarks, atoms))
        return {"points": points, "logits": logits}, Memory(jnp.zeros(()), logits)

    def points(self, weights: Weights, who: PlayerIndex, observations: Array) -> Array:
        return _blend(self._nearness(who, observations), weights["points"])

    def draw(self, weights: Weights, who: PlayerIndex, observations: Array, keys: Array) -> Array:
        window, nearness = Window(self.grouping, who), self._nearness(who, observations)
        uniform = jax.vmap(lambda key: jax.random.uniform(key, (window.space.size + 1,)), out_axes=1)(keys.ravel())
        uniform = lax.optimization_barrier(uniform).reshape(-1, *keys.shape)
        chosen = _choose(_blend(nearness, weights["logits"]), uniform[-1])
        points = jnp.take_along_axis(_blend(nearness, weights["points"]), chosen[None], 2, mode="promise_in_bounds")
        return window.actions(window.project(points) + self._stage.jitter * window.noise(uniform[:-1]))

    def imitate(self, weights: Weights, who: PlayerIndex, observations: Array, points: Array) -> Weights:
        """At each landmark, half of the atoms move to points played nearby. The rest keep the window in view."""
        moved = np.flatnonzero(np.arange(self._stage.atoms) % 2)
        rising = jnp.cumsum(self._nearness(who, observations).T, axis=1)
        levels = (np.arange(len(moved)) + 0.5) / len(moved)
        chosen = jax.vmap(lambda row: jnp.searchsorted(row[:-1], levels * row[-1]))(rising)
        # An atom is interpolated between landmarks, so it must stand at a like quantile in each.
        chosen = jnp.take_along_axis(chosen, jnp.argsort(points[0][chosen], axis=1), axis=1)
        logits = weights["logits"].at[:, moved].set(_IMITATING_LOGIT)
        return {"points": weights["points"].at[:, :, moved].set(points[:, chosen]), "logits": logits}

    def step(self, weights: Weights, memory: Memory, who: PlayerIndex, feedback: Feedback) -> tuple[Weights, Memory]:
        stage, nearness = self._stage, self._nearness(who, feedback.observations)
        logits = _blend(nearness, weights["logits"])
        shares = jax.nn.softmax(logits)
        local_mean = nearness.T / (len(nearness) * self._masses(who)[:, None])

        recency = jnp.maximum(_POWER_RECENCY, 1 / (1 + feedback.iteration))
        power = memory.slope_power + recency * (jnp.mean(feedback.slopes**2) - memory.slope_power)
        # An atom without weight harms nobody by hurrying to a better place.
        haste = 1 + stage.haste / (1 + 30 * stage.atoms * shares)
        outside = Window(self.grouping, who).outside(_blend(nearness, weights["points"]))
        moves = haste * (feedback.slopes / jnp.sqrt(power + 1e-30) - stage.pull * outside)
        pace = scheduled(stage.step, feedback.progress) * jnp.where(self._anchored, stage.anchor_pace, 1)
        points = weights["points"] + pace * _blend(local_mean, moves)

        logit_moves = _blend(local_mean, self._advantages(logits, shares, feedback))
        surprise = logit_moves - memory.recent_logit_moves
        logits = weights["logits"] + stage.weight_step * (logit_moves + stage.optimism * surprise)
        weights = {"points": points, "logits": logits}
        if stage.split_every:
            weights = self._split_heaviest(points, logits, shares.mean(0), feedback.iteration)
        return weights, Memory(power, memory.recent_logit_moves + _MOVE_RECENCY * surprise)

    def _advantages(self, logits: Array, shares: Array, feedback: Feedback) -> Array:
        moves = feedback.values - scheduled(self._stage.temperature, feedback.progress) * logits
        moves -= (shares * moves).sum(1, keepdims=True)
        # Negligible atoms sink no further, so that they can return quickly and do not drag their neighbours down.
        return jnp.where(logits < logits.max(1, keepdims=True) - _LOGIT_FLOOR, jnp.maximum(moves, 0), moves)

    def _split_heaviest(self, points: Array, logits: Array, shares: Array, iteration: Array) -> Weights:
        """Slopes can drain a region of atoms while weights keep it heavy. Splitting refills it."""
        heaviest, lightest = jnp.argmax(shares), jnp.argmin(shares + self._anchored)
        worthwhile = shares[heaviest] > jnp.maximum(self._stage.split_ratio * shares[lightest], 2 / len(shares))
        atoms = jnp.arange(len(shares))
        halves = worthwhile & (iteration % self._stage.split_every == 0) & ((atoms == heaviest) | (atoms == lightest))
        return {
            "points": jnp.where(halves, points[..., heaviest, None], points),
            "logits": jnp.where(halves, logits[..., heaviest, None] - np.log(2), logits),
        }

    def _features(self, who: PlayerIndex, field: str) -> Array:
        in_group = [
            features
            for features, learner in zip(self._stage.charts, self.grouping.indices, strict=True)
            if learner.group == who.group
        ]
        inputs = self.grouping.groups[who.group].observation_size
        return jnp.array([getattr(features, field) or (0.0,) * inputs for features in in_group], jnp.float32)[who.row]

    def _masses(self, who: PlayerIndex) -> Array:
        return self._features(who, "masses") if self.grouping.groups[who.group].observation_size else jnp.ones(1)

    def _nearness(self, who: PlayerIndex, observations: Array) -> Array:
        """Each landmark's share in each observation: (n, landmarks)."""
        if not observations.shape[1]:
            return jnp.ones((len(observations), 1))
        floor = self._features(who, "log_floor")
        warped = jnp.where(floor > 0, jnp.log(jnp.maximum(observations, floor)), observations)
        places = self._features(who, "projection") @ (warped - self._features(who, "center")).T
        squares = sum(
            (place[:, None] - marks) ** 2
            for place, marks in zip(places, self._features(who, "landmarks").T, strict=True)
        )
        return jax.nn.softmax(-0.5 * squares / self._features(who, "widths") ** 2)


def _blend(shares: Array, values: Array) -> Array:
    """(rows, m) and (..., m, atoms) to (..., rows, atoms). Plain two-dimensional products are the fastest."""
    return shares @ values if values.ndim == 2 else jnp.stack([shares @ table for table in values])


def _choose(logits: Array, uniform: Array) -> Array:
    """Inverts each row's distribution at `uniform` (n, draws)."""
    weights = jnp.exp(logits - logits.max(1, keepdims=True))
    rows, atoms = weights.shape
    if rows == 1:
        cumulative = jnp.cumsum(weights[0])
        method = "compare_all" if uniform.size <= 32 else "scan"
        return jnp.searchsorted(cumulative[:-1], uniform * cumulative[-1], side="right", method=method)
    # On a CPU, a product with a triangle of ones is much faster than cumsum.
    cumulative = weights @ np.triu(np.ones((atoms, atoms), np.float32))
    below = cumulative[:, None] <= (uniform * cumulative[:, -1:])[..., None]
    return jnp.minimum(below.astype(jnp.float32).sum(2).astype(jnp.int32), atoms - 1)
