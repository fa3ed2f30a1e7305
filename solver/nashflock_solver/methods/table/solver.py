"""A table stage's rounds.

The state holds the last finished pass (`edges`, `weights`), and of the pass under way its `next_edges`, the weights of
the batches that are `solved`, and the `table` of the batch that is being played.
"""

from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from nashflock_solver.core.method import Arrays, Sampler, Setup, Stage, StageSolver
from nashflock_solver.methods.table.cases import Cases, StatePool
from nashflock_solver.methods.table.finite_game import FiniteGame
from nashflock_solver.methods.table.grids import Grids
from nashflock_solver.methods.table.layout import Layout, Step, steps_of
from nashflock_solver.methods.table.logit_path import LogitPath
from nashflock_solver.methods.table.playing import TablePlayer

_WARM_DRAWS = 4096


def _joined(state: Arrays, prefix: str) -> np.ndarray:
    return np.concatenate([state[name] for name in sorted(state) if name.startswith(prefix)])


def _without(state: Arrays, prefix: str) -> Arrays:
    return {name: array for name, array in state.items() if not name.startswith(prefix)}


class TableSolver(StageSolver):
    def __init__(self, stage: Stage, setup: Setup, layout: Layout, pool: int) -> None:
        super().__init__(stage, setup)
        self._layout = layout
        self._pool = pool
        self._steps = steps_of(layout)
        self._grids = Grids(setup.scales)

    @cached_property
    def _cases(self) -> Cases:
        return Cases(self._layout, StatePool(self.setup.simulator, self.setup.entropy[0], self._pool))

    @cached_property
    def _player(self) -> TablePlayer:
        return TablePlayer(self.setup, self._layout, self._grids, self._cases)

    def start(self, previous: Sampler | None) -> Arrays:
        layout = self._layout
        edges = self._grids.first_edges(layout.cells[0])
        if previous and layout.warm:
            edges = self._grids.edges_around(edges, self._played(previous))
        edges = np.tile(edges, (layout.parts, 1, 1))
        return {"edges": edges, "next_edges": edges, "weights": np.ones((layout.parts, sum(layout.unknowns(0))), "f4")}

    def warm_up(self, state: Arrays, round: int) -> None:
        self._player.count(0, range(0))

    def plays(self, state: Arrays, round: int, blocks: int) -> int:
        step = self._steps[round]
        return self._player.count(step.pass_index, self._through_all_parts(step, step.entries))

    def probe(self, state: Arrays, round: int, block: int) -> np.ndarray:
        step = self._steps[round]
        if not step.entries:
            return self._solve(state, step, block)
        entries = step.entries[block * step.block_entries : (block + 1) * step.block_entries]
        return self._player.play(step.pass_index, state["next_edges"], self._through_all_parts(step, entries))

    def apply(self, state: Arrays, round: int, scalars: np.ndarray) -> Arrays:
        layout, step = self._layout, self._steps[round]
        if step.entries:
            return state | {f"table/{round:06}": scalars.ravel()[: len(step.entries) * layout.learners]}
        state = _without(state, "table/") | {f"solved/{round:06}": scalars}
        if step.parts.stop < layout.parts:
            return state
        edges, weights = state["next_edges"], _joined(state, "solved/")
        finished = {"edges": edges, "weights": weights}
        if step.pass_index + 1 < len(layout.cells):
            cells, by_part = layout.cells[step.pass_index + 1], zip(*self._by_learner(finished), strict=True)
            refined = [
                self._grids.refined_edges(old, list(own), cells) for old, own in zip(edges, by_part, strict=True)
            ]
            finished["next_edges"] = np.array(refined)
        return finished

    def strategy(self, state: Arrays, round: int) -> Arrays:
        """For each learner, edges (parts, numbers, cells + 1) and weights (parts, types, actions)."""
        arrays: Arrays = {}
        for player, weights in enumerate(self._by_learner(state)):
            arrays |= {f"{player}/edges": self._grids.of_player(state["edges"], player), f"{player}/weights": weights}
        return arrays

    def _played(self, sampler: Sampler) -> list[np.ndarray]:
        rng, seen = np.random.default_rng(self.setup.entropy), self._cases.pool.observations
        return [sampler(player, np.resize(own, (_WARM_DRAWS, own.shape[1])), rng) for player, own in enumerate(seen)]

    def _by_learner(self, state: Arrays) -> list[np.ndarray]:
        layout, cells = self._layout, state["edges"].shape[2] - 1
        sizes = [types * actions for types, actions in zip(layout.types, layout.actions_with(cells), strict=True)]
        weights = np.split(state["weights"], np.cumsum(sizes[: layout.learners - 1], dtype=int), axis=1)
        return [own.reshape(layout.parts, types, -1) for own, types in zip(weights, layout.types, strict=False)]

    def _through_all_parts(self, step: Step, entries: range) -> range:
        first = step.parts.start * self._layout.entries(step.pass_index)
        return range(first + entries.start, first + entries.stop)

    def _solve(self, state: Arrays, step: Step, block: int) -> np.ndarray:
        """A type that never came up gets no weights."""
        layout, part = self._layout, step.parts[block]
        shape = (len(step.parts), *layout.types, *layout.actions(step.pass_index), layout.learners)
        game = FiniteGame(_joined(state, "table/").reshape(shape)[block], self._cases.probabilities(part))
        edges = [self._grids.of_player(state["next_edges"][part], player) for player in game.learners]
        # The number of threads would change the order of sums, and so the digest.
        with threadpool_limits(1):
            weights = LogitPath(game, edges).follow()
        return np.concatenate([(own * (m > 0)[:, None]).ravel() for own, m in zip(weights, game.masses, strict=True)])
