"""Starts a stage that perturbs actions from a given strategy, which each learner imitates on samples of it."""

from functools import partial
from typing import Any

import jax
import numpy as np

from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_solver.core.method import Sampler, Setup
from nashflock_solver.methods.traced.learner import Learner
from nashflock_solver.methods.traced.solver import TracedSolver
from nashflock_solver.methods.traced.stage import TracedStage
from nashflock_solver.methods.traced.step import TracedStep
from nashflock_solver.simulation.single_precision import in_32_bits
from nashflock_solver.strategies.grouping import PlayerIndex

_SAMPLES = 2048
_STREAM = 2**32 + 16


class WarmSolver(TracedSolver):
    def __init__(self, stage: TracedStage, setup: Setup, learner: Learner, step: TracedStep, snapshots: int) -> None:
        super().__init__(stage, setup, step, stage.engine(setup, step), snapshots, stage.blocks)
        self._learner = learner

    def start(self, previous: Sampler | None) -> Any:
        first = super().start(previous)
        if previous is None:
            return first
        rng = np.random.default_rng([*self.setup.entropy, _STREAM])
        states, groups = self.setup.simulator.deal(rng, _SAMPLES), []
        for index, (group, state) in enumerate(zip(self._learner.grouping.groups, first.state, strict=True)):
            seen = [self.setup.simulator.observe(states, player).astype(np.float32) for player in group.learners]
            points = [self._points(p, previous(p, own, rng)) for p, own in zip(group.learners, seen, strict=True)]
            imitate = in_32_bits(reproducible_jit(jax.vmap(partial(self._imitate, index))))
            weights = imitate(state.weights, np.arange(len(seen), dtype=np.int32), np.array(seen), np.array(points))
            groups.append(state._replace(weights=weights))
        return first._replace(state=groups)

    def _imitate(self, group: int, weights: Any, row: Any, observations: Any, points: Any) -> Any:
        return self._learner.imitate(weights, PlayerIndex(group, row), observations, points)

    def _points(self, player: int, actions: np.ndarray) -> np.ndarray:
        """In window coordinates, (size, n)."""
        scales = self.setup.scales.players[player]
        return scales.space.to_scaled(actions, scales.window).T.astype(np.float32)
