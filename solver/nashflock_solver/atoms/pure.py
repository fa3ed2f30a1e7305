"""Learns a pure strategy: Adam on the policy's head, with a pull toward the straightest strategy that fits.

Many observations hardly affect a payoff, such as low values among ten bidders. There the pull, and not noise,
decides the strategy.
"""

from typing import Any

import jax.numpy as jnp
import optax

from nashflock_solver.atoms.feedback import Feedback, scheduled
from nashflock_solver.atoms.policy import AtomsPolicy, Weights, read_out
from nashflock_solver.atoms.stage import AtomsStage, PureRule
from nashflock_solver.atoms.window import Window
from nashflock_solver.lineup import Seat


class PureLearner:
    def __init__(self, stage: AtomsStage, rule: PureRule, policy: AtomsPolicy) -> None:
        self._stage, self._rule, self._policy = stage, rule, policy
        self._adam = optax.scale_by_adam(b2=0.99, eps=1e-8)

    def init(self, weights: Weights) -> Any:
        return self._adam.init(weights["head"])

    def step(self, weights: Weights, memory: Any, seat: Seat, feedback: Feedback) -> tuple[Weights, Any]:
        features = self._policy.features(weights, seat, feedback.observations)
        points = read_out(features, weights["head"])
        # A point outside the space is played at its projection, and held near it so that it can return.
        moves = feedback.slopes - self._rule.pull * (points - Window(self._policy.lineup, seat).project(points))
        update, memory = self._adam.update(jnp.einsum("fn,dnk->fdk", features, moves) / features.shape[1], memory)
        step = scheduled(self._stage.step, feedback.progress)
        head = weights["head"] + step * update
        bends = jnp.arange(len(head)) > feedback.observations.shape[1]
        shrink = (step * self._rule.sparsity * bends)[:, None, None]
        return weights | {"head": head - jnp.clip(head, -shrink, shrink)}, memory
