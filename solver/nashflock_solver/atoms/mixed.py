"""Learns a mixed strategy: atoms follow their slopes, and their weights follow optimistic multiplicative weights.

For one observation, with u an atom's payoff and T the temperature, a step is

    point += step * slope / rms(slopes)
    logit += weight_step * (g + optimism * (g - recent mean of g)),    g = u - T * logit

With observations, the head takes the least-squares fit of those moves, whatever the features' correlations.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from nashflock_solver.atoms.feedback import Feedback, scheduled
from nashflock_solver.atoms.policy import AtomsPolicy, Weights, read_out
from nashflock_solver.atoms.stage import AtomsStage, MixedRule
from nashflock_solver.atoms.window import Window
from nashflock_solver.lineup import Seat

_REFRESH_PRECISION_EVERY = 16


class Memory(NamedTuple):
    slope_power: Array
    recent_logit_moves: Array
    covariance: Array
    precision: Array
    adam: Any


class MixedLearner:
    def __init__(self, stage: AtomsStage, rule: MixedRule, policy: AtomsPolicy) -> None:
        self._stage, self._rule, self._policy = stage, rule, policy
        self._adam = optax.scale_by_adam(b2=0.99)

    def init(self, weights: Weights) -> Memory:
        identity = jnp.eye(len(weights["head"]))
        return Memory(jnp.zeros(()), 0 * weights["head"][:, -1], identity, identity, self._adam.init(_layers(weights)))

    def step(self, weights: Weights, memory: Memory, seat: Seat, feedback: Feedback) -> tuple[Weights, Memory]:
        rule, head, layers = self._rule, weights["head"], _layers(weights)
        features, pull_back = jax.vjp(lambda own: self._policy.features(own, seat, feedback.observations), layers)
        outputs = read_out(features, head)
        shares = jax.nn.softmax(outputs[-1])
        recency = jnp.maximum(0.01, 1 / (1 + feedback.iteration))
        power = memory.slope_power + recency * (jnp.mean(feedback.slopes**2) - memory.slope_power)
        point_moves = self._point_moves(seat, outputs[:-1], shares, feedback.slopes / jnp.sqrt(power + 1e-30))
        logit_moves = self._logit_moves(outputs[-1], shares, feedback)
        moves = jnp.concatenate([point_moves.swapaxes(0, 1), logit_moves[:, None]], 1).reshape(len(shares), -1)

        if layers:
            memory = self._track_features(memory, features, feedback.iteration)
            (gradient,) = pull_back(head.reshape(len(head), -1) @ moves.T)
            updates, adam = self._adam.update(gradient, memory.adam)
            rate = rule.feature_step * scheduled((1.0, 0.1), feedback.progress)
            layers, memory = optax.tree.add_scale(layers, rate, updates), memory._replace(adam=adam)
        fit = ((memory.precision @ features) @ moves / len(moves)).reshape(head.shape)
        surprise = fit[:, -1] - memory.recent_logit_moves
        points = head[:, :-1] + scheduled(self._stage.step, feedback.progress) * jnp.where(self._anchored(), rule.anchor_pace, 1) * fit[:, :-1]
        logits = head[:, -1] + rule.weight_step * (fit[:, -1] + rule.optimism * surprise)
        head = self._split_heaviest(jnp.concatenate([points, logits[:, None]], 1), shares.mean(0), feedback.iteration)
        memory = memory._replace(slope_power=power, recent_logit_moves=memory.recent_logit_moves + rule.lag * surprise)
        return layers | {"head": head}, memory

    def _anchored(self) -> Array:
        return jnp.arange(self._stage.atoms) * self._rule.anchors % 1 + self._rule.anchors >= 1

    def _point_moves(self, seat: Seat, points: Array, shares: Array, slopes: Array) -> Array:
        # A point outside the space is played at its projection, and held near it so that it can return.
        outside = points - Window(self._policy.lineup, seat).project(points)
        # An atom without weight harms nobody by hurrying to a better place.
        return (slopes - self._rule.pull * outside) * (1 + self._rule.haste / (1 + 30 * self._stage.atoms * shares))

    def _logit_moves(self, logits: Array, shares: Array, feedback: Feedback) -> Array:
        moves = feedback.values - scheduled(self._rule.temperature, feedback.progress) * logits
        moves -= (shares * moves).sum(1, keepdims=True)
        # Negligible atoms sink no further, so that they can return quickly and do not dominate the fit.
        negligible = logits < logits.max(1, keepdims=True) - self._rule.floor
        return jnp.where(negligible, jnp.maximum(moves, 0), moves)

    def _track_features(self, memory: Memory, features: Array, iteration: Array) -> Memory:
        covariance = memory.covariance + 0.02 * (features @ features.T / features.shape[1] - memory.covariance)

        def refreshed() -> Array:
            return _inverse(covariance + self._rule.ridge * jnp.trace(covariance) / 4 * jnp.eye(len(covariance)))

        precision = lax.cond(iteration % _REFRESH_PRECISION_EVERY == 0, refreshed, lambda: memory.precision)
        return memory._replace(covariance=covariance, precision=precision)

    def _split_heaviest(self, head: Array, shares: Array, iteration: Array) -> Array:
        """Slopes can drain a region of atoms while weights keep it heavy. Splitting refills it."""
        heaviest, lightest = jnp.argmax(shares), jnp.argmin(shares + self._anchored())
        splits = (shares[heaviest] > self._rule.split_ratio * shares[lightest]) & (shares[heaviest] * len(shares) > 2)
        splits &= iteration % self._rule.split_every == 0
        half = head[:, :, heaviest].at[0, -1].add(jnp.log(0.5))
        atoms = jnp.arange(len(shares))
        return jnp.where(splits & ((atoms == heaviest) | (atoms == lightest)), half[:, :, None], head)


def _layers(weights: Weights) -> Weights:
    return {name: array for name, array in weights.items() if name != "head"}


def _inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, by the sweep operator. LAPACK's bits would depend on the machine."""

    def sweep(k: Array, swept: Array) -> Array:
        pivot, row = jnp.arange(len(swept)) == k, swept[k] / swept[k, k]
        rest = jnp.where(pivot[:, None], row, jnp.where(pivot, row[:, None], swept - swept[k][:, None] * row))
        return jnp.where(pivot[:, None] & pivot, -1 / swept[k, k], rest)

    return -lax.fori_loop(0, len(matrix), sweep, matrix)
