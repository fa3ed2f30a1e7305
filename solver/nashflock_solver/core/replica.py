"""Training as a replicated state machine: replicas that apply the same scalars hold the same bits."""

import hashlib
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from nashflock_games.game import AnyGame, Game
from nashflock_games.playing.jitted import hairs_needed
from nashflock_games.playing.precision import precision_of
from nashflock_games.playing.simulator import simulator_for
from nashflock_solver.core.archive import CorruptData, pack, unpack
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.methods.traced.black_box_engine import BlackBoxEngine
from nashflock_solver.methods.traced.compiled_engine import CompiledEngine
from nashflock_solver.methods.traced.engine import Engine
from nashflock_solver.methods.traced.step import State
from nashflock_solver.simulation.stratified_play import StratifiedPlay


class _Position(NamedTuple):
    stage: int
    # Rounds applied within the stage.
    round: int
    state: State
    # Parameters kept for averaging, oldest first.
    kept: tuple[Any, ...] = ()


class Replica:
    """A call that fails leaves the replica at a whole round. Not thread-safe."""

    def __init__(self, game: AnyGame, plan: RunPlan, optimizer: optax.GradientTransformation | None = None) -> None:
        self.plan = plan
        self.payoffs_used = plan.calibration_payoffs
        self._game = game
        self._optimizer = optimizer
        self._simulator = simulator_for(game)
        self._engines: dict[int, Engine] = {}
        self._starts = [0, *plan.stage_ends]
        self._position = self._start_of(0)
        self._next_stage: _Position | None = None

    @property
    def round(self) -> int:
        return self._starts[self._position.stage] + self._position.round

    @property
    def finished(self) -> bool:
        return self.round >= self._starts[-1]

    def warm_up(self) -> None:
        """Compiles what the next round needs."""
        if not self.finished:
            at = self._ready()
            self._engine(at.stage).warm_up(at.state)

    def probe(self, first_block: int, count: int) -> np.ndarray:
        """The next round's scalars for `count` blocks, (count, width). Leaves the state as it is."""
        at = self._ready()
        return self._engine(at.stage).probe(at.state, at.round, first_block, count)

    def apply(self, scalars: np.ndarray) -> None:
        at = self._ready()
        scalars = np.asarray(scalars, np.float32).reshape(-1, self.plan.stages[at.stage].width)
        self._move(at, self._engine(at.stage).apply(at.state, at.round, scalars), 1, len(scalars))

    def advance(self, rounds: int) -> None:
        """Probes and applies in this process, up to the end of the recipe."""
        stop = min(self.round + rounds, self._starts[-1])
        while self.round < stop:
            at = self._ready()
            stage, every = self.plan.stages[at.stage], self._keep_every(at.stage)
            count = min(stop - self.round, stage.rounds - at.round, every - at.round % every)
            self._move(at, self._engine(at.stage).advance(at.state, at.round, count), count, stage.blocks)

    def strategy(self) -> Strategy:
        at = self._position
        mixed = at.kept if at.kept and at.round % self._keep_every(at.stage) == 0 else (*at.kept, self._parameters(at))
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *mixed)
        return Strategy(self.plan.scales, self.plan.stages[at.stage], stacked)

    def gradient_norms(self) -> list[float]:
        method = self._engine(self._position.stage).method
        norms, grouping = np.asarray(method.gradient_norms(self._position.state)), method.grouping
        return [float(norms[grouping.indices.index(grouping.index_of(player))]) for player in range(grouping.players)]

    def digest(self) -> str:
        """A hash of the round, the parameters and the optimizers' state."""
        digest = hashlib.sha256(str(self.round).encode())
        for leaf in jax.tree.leaves(self._position.state):
            digest.update(np.asarray(leaf).tobytes())
        return digest.hexdigest()[:32]

    def snapshot(self) -> bytes:
        at = self._position
        arrays = {f"state/{i}": leaf for i, leaf in enumerate(jax.tree.leaves(at.state))}
        for i, leaves in enumerate(zip(*map(jax.tree.leaves, at.kept), strict=True)):
            arrays[f"kept/{i}"] = np.stack(leaves)
        header = {"round": self.round, "payoffs_used": self.payoffs_used, "digest": self.digest()}
        return pack("checkpoint", header, arrays)

    def restore(self, data: bytes) -> None:
        header, arrays = unpack("checkpoint", data)
        stage, round = self.plan.locate(header["round"])
        blank = self._position if self._position.stage == stage else self._start_of(stage)
        expected, tree = jax.tree.flatten(blank.state)
        leaves, kept = ([a for name, a in arrays.items() if name.startswith(part)] for part in ("state/", "kept/"))
        if [(leaf.shape, leaf.dtype) for leaf in leaves] != [(leaf.shape, leaf.dtype) for leaf in expected]:
            raise CorruptData("The checkpoint does not fit this run's settings or optimizer.")
        parameters = jax.tree.structure(self._parameters(blank))
        kept_parameters = tuple(jax.tree.unflatten(parameters, own) for own in zip(*kept, strict=True))
        self._position = _Position(stage, round, jax.device_put(jax.tree.unflatten(tree, leaves)), kept_parameters)
        self._next_stage = None
        self.payoffs_used = header["payoffs_used"]

    def close(self) -> None:
        self._simulator.close()

    def _engine(self, index: int) -> Engine:
        if index not in self._engines:
            with precision_of(self._game):
                self._engines[index] = self._new_engine(index)
        return self._engines[index]

    def _new_engine(self, index: int) -> Engine:
        method = self.plan.stages[index].method(self.plan.scales, self._optimizer)
        if not isinstance(self._game, Game):
            return BlackBoxEngine(self.plan, index, method, self._simulator)
        play = StratifiedPlay(self._game, hairs_needed(self._game))
        return CompiledEngine(self.plan, index, method, self._simulator, play)

    def _parameters(self, at: _Position) -> Any:
        return jax.device_get(self._engine(at.stage).method.parameters(at.state))

    def _start_of(self, stage: int) -> _Position:
        return _Position(stage, 0, self._engine(stage).first_state())

    def _ready(self) -> _Position:
        """Where the next round starts. A stage's end stays the visible state until that round is applied."""
        at = self._position
        if at.round < self.plan.stages[at.stage].rounds:
            return at
        if self._next_stage is None:
            self._next_stage = self._start_of(at.stage + 1)
        return self._next_stage

    def _keep_every(self, index: int) -> int:
        stage = self.plan.stages[index]
        return stage.phases * -(-stage.iterations // (2 * stage.snapshots)) if stage.snapshots else stage.rounds

    def _move(self, at: _Position, state: State, rounds: int, blocks: int) -> None:
        stage, every = self.plan.stages[at.stage], self._keep_every(at.stage)
        at = _Position(at.stage, at.round + rounds, state, at.kept)
        if stage.snapshots and at.round % every == 0:
            later_half = (at.round // every + 1) // 2
            at = at._replace(kept=(*at.kept, self._parameters(at))[-later_half:])
        self._position, self._next_stage = at, None
        self.payoffs_used += rounds * blocks * stage.payoffs_per_block
