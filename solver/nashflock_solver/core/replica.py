"""Training as a replicated state machine: replicas that apply the same scalars hold the same bits."""

import logging
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nashflock_games.game import AnyGame
from nashflock_games.playing.factory import scorer_for
from nashflock_solver.core.checkpoint import Checkpoint, digest_of
from nashflock_solver.core.method import (
    METHOD_FAILURES,
    PLAYS,
    Arrays,
    MethodFailed,
    Setup,
    StageSolver,
    report_failure,
)
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.strategy import Strategy

if TYPE_CHECKING:
    import optax


logger = logging.getLogger("nashflock")

# A block that fails gives this for every scalar, so that all replicas end the stage at the same round.
_FAILED = np.finfo(np.float32).min


class _Position(NamedTuple):
    stage: int
    # Rounds applied within the stage.
    round: int
    state: Any
    # The round within the stage at which it ended early. The state stands still from there on.
    ended: int | None = None
    failed: bool = False


class Start(NamedTuple):
    """The strategy of round 0, and the `Stage.legacy` of the run that found it, if that was of the same game."""

    strategy: Strategy
    legacy: Arrays


class Replica:
    """Runs a plan's replicated stages in turn, from the checkpoint of any sequential one.

    A call that fails leaves it at a whole round. The rounds that are left in a stage that has ended early are empty:
    they have no scalars, and change no state. A method that fails ends its stage so. Not thread-safe.
    """

    def __init__(
        self,
        game: AnyGame,
        plan: RunPlan,
        optimizer: "optax.GradientTransformation | None" = None,
        start: Start | None = None,
        log: Callable[..., None] = logger.warning,
    ) -> None:
        self.plan = plan
        self._start = start
        self._log = log
        self.payoffs_used = plan.calibration_payoffs
        self._optimizer = optimizer
        self._simulator = scorer_for(game)
        self._solvers: dict[int, StageSolver] = {}
        # Where a stage has measured the scales, those after it use its own.
        self._scales = {0: plan.scales}
        # The strategy of a stage that checked itself, from which all later ones start.
        self._lead: bytes | None = None
        self._starts = [0, *plan.stage_ends]
        self._position = self._at(0, 0, self._solver(0).start(start and start.strategy))
        self._next_stage: _Position | None = None

    @property
    def round(self) -> int:
        return self._starts[self._position.stage] + self._position.round

    @property
    def finished(self) -> bool:
        return self.round >= self._starts[-1]

    @property
    def next_round_is_empty(self) -> bool:
        return not self.finished and self._ready().ended is not None

    @property
    def at_idle_milestone(self) -> bool:
        """Whether this round is a milestone whose strategy is that of the milestone before."""
        at, milestones = self._position, self.plan.milestones
        if at.ended is None or self.round not in milestones[1:]:
            return False
        before = milestones[bisect_left(milestones, self.round) - 1]
        return self.plan.locate(before)[0] == at.stage and self._starts[at.stage] + at.ended <= before

    @property
    def blocks(self) -> int:
        """How many the next round needs."""
        at = self._ready()
        return 0 if at.ended is not None else self._solver(at.stage).blocks(at.state, at.round)

    def warm_up(self) -> None:
        """Compiles what the next round needs."""
        if not self.finished and (at := self._ready()).ended is None:
            self._solver(at.stage).warm_up(at.state, at.round)

    def probe(self, first_block: int, count: int) -> np.ndarray:
        """The next round's scalars for `count` blocks, (count, width). Leaves the state as it is."""
        at = self._ready()
        solver = self._solver(at.stage)
        needed = min(count, solver.blocks(at.state, at.round) - first_block)
        shape = count, solver.stage.shape(at.round).width
        if needed <= 0:
            return np.zeros(shape, np.float32)
        try:
            scalars = solver.probe_many(at.state, at.round, first_block, needed)
        except METHOD_FAILURES as error:
            report_failure(self.plan.stages[at.stage], error, self._log)
            return np.full(shape, _FAILED)
        return scalars if needed == count else np.pad(scalars, ((0, count - needed), (0, 0)))

    def apply(self, scalars: np.ndarray) -> None:
        """Without any scalars, the stage ends."""
        at = self._ready()
        if at.ended is not None or not np.size(scalars):
            return self._skip(at, 1)
        solver = self._solver(at.stage)
        scalars = np.asarray(scalars, np.float32).reshape(-1, solver.stage.shape(at.round).width)
        scalars = scalars[: solver.blocks(at.state, at.round)]
        if (scalars[:, 0] == _FAILED).any():
            return self._fail(at, at.round)
        try:
            state = solver.apply(at.state, at.round, scalars)
        except METHOD_FAILURES as error:
            report_failure(self.plan.stages[at.stage], error, self._log)
            return self._fail(at, at.round)
        self._move(at, state, 1, solver.plays(state, at.round, len(scalars)))

    def advance(self, rounds: int) -> None:
        """Probes and applies in this process, up to the end of the plan."""
        stop = min(self.round + rounds, self._starts[-1])
        while self.round < stop:
            at = self._ready()
            most = min(stop, self._starts[at.stage + 1]) - self.round
            if at.ended is not None:
                self._skip(at, most)
                continue
            try:
                advanced = self._solver(at.stage).advance(at.state, at.round, most)
            except METHOD_FAILURES as error:
                report_failure(self.plan.stages[at.stage], error, self._log)
                self._fail(at, (isinstance(error, MethodFailed) and error.round) or at.round)
            else:
                self._move(at, *advanced)

    def strategy(self) -> Strategy:
        at = self._position
        if self._start and not self.round:
            return self._start.strategy
        arrays = self._solver(at.stage).strategy(at.state, at.round if at.ended is None else at.ended)
        return Strategy(self._scales[at.stage], self.plan.stages[at.stage], arrays, at.ended is not None, at.failed)

    def gradient_norms(self) -> list[float]:
        return self._solver(self._position.stage).gradient_norms(self._position.state)

    def digest(self) -> str:
        """A hash of the round and the state."""
        return digest_of(self.round, self._solver(self._position.stage).compared(self._position.state))

    def snapshot(self) -> bytes:
        at, scales = self._position, self._scales[self._position.stage]
        place = self.round, self.payoffs_used, self.digest(), self._solver(at.stage).save(at.state)
        measured, lead = None if scales == self.plan.scales else scales, self._lead if at.stage else None
        return Checkpoint(*place, at.ended, at.failed, measured, lead).to_bytes()

    def restore(self, data: bytes) -> None:
        stored = Checkpoint.from_bytes(data)
        stage, round = self.plan.locate(stored.round)
        self._lead, self._scales[stage] = stored.lead, stored.scales or self.plan.scales
        self._position = _Position(stage, round, self._solver(stage).load(stored.arrays), stored.ended, stored.failed)
        self._next_stage, self.payoffs_used = None, stored.payoffs_used

    def close(self) -> None:
        self._simulator.close()

    def _solver(self, index: int) -> StageSolver:
        if index not in self._solvers:
            setup = Setup.of(self._simulator, self._scales[index], (self.plan.seed, index), optimizer=self._optimizer)
            setup = replace(setup, inherited=self._start.legacy) if self._start and not index else setup
            self._solvers[index] = self.plan.stages[index].solver(setup)
        return self._solvers[index]

    def _at(self, stage: int, round: int, state: Any) -> _Position:
        done = round < self.plan.stages[stage].rounds and not self._solver(stage).blocks(state, round)
        return _Position(stage, round, state, round if done else None)

    def _ready(self) -> _Position:
        """Where the next round starts. A stage's end stays the visible state until that round is applied."""
        at = self._position
        if at.round < self.plan.stages[at.stage].rounds:
            return at
        if self._next_stage is None:
            last = self.strategy()
            self._scales[at.stage + 1] = last.stage.measured_scales(last.scales, last.arrays)
            if last.verdict:
                unplayed = {name: array for name, array in last.arrays.items() if name != PLAYS}
                self._lead = Strategy(last.scales, last.stage, unplayed).to_bytes()
            previous = Strategy.from_bytes(self._lead) if self._lead else self._start.strategy if self._start else last
            self._next_stage = self._at(at.stage + 1, 0, self._solver(at.stage + 1).start(previous.sample))
        return self._next_stage

    def _move(self, at: _Position, state: Any, rounds: int, plays: int) -> None:
        self._position, self._next_stage = self._at(at.stage, at.round + rounds, state), None
        self.payoffs_used += plays

    def _skip(self, at: _Position, rounds: int) -> None:
        ended = at.round if at.ended is None else at.ended
        self._position, self._next_stage = at._replace(round=at.round + rounds, ended=ended), None

    def _fail(self, at: _Position, round: int) -> None:
        """Ends the stage after `round`, which counts as played in full."""
        solver, rounds = self._solver(at.stage), range(at.round, round + 1)
        self.payoffs_used += sum(solver.plays(at.state, each, solver.stage.shape(each).blocks) for each in rounds)
        self._position = _Position(at.stage, rounds.stop, solver.salvaged(at.state), rounds.stop, failed=True)
        self._next_stage = None
