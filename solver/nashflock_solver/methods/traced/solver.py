"""Runs a traced step as a stage, and keeps the snapshots of its parameters that are mixed into the result."""

from typing import Any, NamedTuple

import jax
import numpy as np

from nashflock_solver.core.archive import CorruptData
from nashflock_solver.core.method import Arrays, Sampler, Setup, Stage, StageSolver
from nashflock_solver.methods.traced.engine import Engine
from nashflock_solver.methods.traced.step import State, TracedStep


class _Progress(NamedTuple):
    state: State
    # Parameters kept for averaging, oldest first.
    kept: tuple[Any, ...] = ()


class TracedSolver(StageSolver):
    def __init__(
        self, stage: Stage, setup: Setup, step: TracedStep, engine: Engine, snapshots: int, most_blocks: int
    ) -> None:
        super().__init__(stage, setup)
        self._step = step
        self._snapshots = snapshots
        self._most_blocks = most_blocks
        self._keep_every = stage.phases * -(-stage.iterations // (2 * snapshots)) if snapshots else stage.rounds
        self._engine = engine

    def start(self, previous: Sampler | None) -> _Progress:
        return _Progress(self._engine.first_state())

    def salvaged(self, state: _Progress) -> _Progress:
        """Parameters that have diverged are worth nothing. The milestones before hold the sound ones."""
        return self.start(None)

    def blocks(self, state: _Progress, round: int) -> int:
        return self._most_blocks

    def warm_up(self, state: _Progress, round: int) -> None:
        self._engine.warm_up(state.state)

    def probe(self, state: _Progress, round: int, block: int) -> np.ndarray:
        return self.probe_many(state, round, block, 1)[0]

    def probe_many(self, state: _Progress, round: int, first: int, count: int) -> np.ndarray:
        return self._engine.probe(state.state, round, first, count)

    def apply(self, state: _Progress, round: int, scalars: np.ndarray) -> _Progress:
        return self._kept(self._engine.apply(state.state, round, scalars), state.kept, round + 1)

    def advance(self, state: _Progress, round: int, most: int) -> tuple[_Progress, int, int]:
        rounds = min(most, self._keep_every - round % self._keep_every)
        reached = self._kept(self._engine.advance(state.state, round, rounds), state.kept, round + rounds)
        return reached, rounds, rounds * self.plays(state, round, self.stage.blocks)

    def strategy(self, state: _Progress, round: int) -> Arrays:
        """By group and name, with axes (snapshot, learner, ...)."""
        just_kept = state.kept and round % self._keep_every == 0
        mixed = state.kept if just_kept else (*state.kept, self._parameters(state.state))
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *mixed)
        return {f"{group}/{name}": array for group, own in enumerate(stacked) for name, array in own.items()}

    def gradient_norms(self, state: _Progress) -> list[float]:
        norms, grouping = np.asarray(self._step.gradient_norms(state.state)), self._step.grouping
        return [float(norms[grouping.indices.index(grouping.index_of(player))]) for player in range(grouping.players)]

    def compared(self, state: _Progress) -> list[np.ndarray]:
        return jax.tree.leaves(state.state)

    def save(self, state: _Progress) -> Arrays:
        arrays = {f"state/{i}": leaf for i, leaf in enumerate(jax.tree.leaves(state.state))}
        for i, leaves in enumerate(zip(*map(jax.tree.leaves, state.kept), strict=True)):
            arrays[f"kept/{i}"] = np.stack(leaves)
        return arrays

    def load(self, arrays: Arrays) -> _Progress:
        blank = self._engine.first_state()
        expected, tree = jax.tree.flatten(blank)
        leaves, kept = ([a for name, a in arrays.items() if name.startswith(part)] for part in ("state/", "kept/"))
        if [(leaf.shape, leaf.dtype) for leaf in leaves] != [(leaf.shape, leaf.dtype) for leaf in expected]:
            raise CorruptData("The checkpoint does not fit this run's settings or optimizer.")
        parameters = jax.tree.structure(self._parameters(blank))
        kept_parameters = tuple(jax.tree.unflatten(parameters, own) for own in zip(*kept, strict=True))
        return _Progress(jax.device_put(jax.tree.unflatten(tree, leaves)), kept_parameters)

    def _parameters(self, state: State) -> Any:
        return jax.device_get(self._step.parameters(state))

    def _kept(self, state: State, kept: tuple[Any, ...], round: int) -> _Progress:
        if self._snapshots and round % self._keep_every == 0:
            later_half = (round // self._keep_every + 1) // 2
            kept = (*kept, self._parameters(state))[-later_half:]
        return _Progress(state, kept)
