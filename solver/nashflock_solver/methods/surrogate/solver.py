"""A surrogate stage's rounds.

The state holds the first `window`, all `plays`, the newest solution (`candidate`), and the last one that was checked
(`solution`) with its `check`. `searched` counts the plays of the last check's search. A play's inputs travel with its
payoffs, so a replica only ever appends.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from nashflock_solver.core.byte_scalars import as_scalars, from_scalars
from nashflock_solver.core.method import PLAYS, Arrays, Sampler, Setup, StageSolver
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.methods.surrogate.design import Design, Explorer, design_around, first_design
from nashflock_solver.methods.surrogate.passes import Passes
from nashflock_solver.methods.surrogate.plays import SCOUTING_PASS, PlayLog
from nashflock_solver.methods.surrogate.results import Check, ModelSolution
from nashflock_solver.methods.surrogate.scouting import declared_window, scout
from nashflock_solver.methods.surrogate.searching import search
from nashflock_solver.methods.surrogate.steps import Step, block_of, verdict_scalars
from nashflock_solver.methods.surrogate.windows import Windows

if TYPE_CHECKING:
    from nashflock_solver.methods.surrogate.stage import SurrogateStage

_DESIGNING, _WORKING = range(2)
_START_DRAWS = 1024
# Of the last pass, and for each player.
_SEARCH_SHARE, _FEWEST_SEARCHED = 0.75, 100


@lru_cache(maxsize=1)
def _is_certain(candidate: bytes) -> bool:
    """Every block of the last pass asks."""
    return ModelSolution.from_bytes(np.frombuffer(candidate, np.uint8)).findings.certain


class SurrogateSolver(StageSolver):
    stage: "SurrogateStage"

    def __init__(self, stage: "SurrogateStage", setup: Setup) -> None:
        super().__init__(stage, setup)
        self._steps = stage.steps
        self._columns = stage.columns
        self._design: tuple[int, Design] | None = None
        self._passes: Passes | None = None
        self._start: Strategy | None = None
        # A run that goes on from an earlier one must not draw that one's plays again.
        self._entropy = [*setup.entropy, *map(len, setup.inherited.values())]

    def start(self, previous: Sampler | None) -> Arrays:
        self._start = previous if self.stage.warm and isinstance(previous, Strategy) else None
        window = declared_window(self.setup.scales)
        if self._start:
            simulator, rng = self.setup.simulator, np.random.default_rng(self._entropy)
            states = simulator.deal(rng, _START_DRAWS)
            played = [self._start(p, simulator.observe(states, p), rng) for p in range(self._columns.players)]
            window = Windows(self.setup.scales.spaces, window).around(np.hstack(played))
        return {
            "window": np.array(window),
            PLAYS: np.zeros((0, self._columns.width), np.float32),
        } | self.setup.inherited

    def blocks(self, state: Arrays, round: int) -> int:
        step = self._steps[round]
        check = Check.from_bytes(state["check"]) if step.task == "solve" and "check" in state else None
        return 0 if check and (check.verdict.settled or check.gives_up) else step.shape.blocks

    def plays(self, state: Arrays, round: int, blocks: int) -> int:
        step = self._steps[round]
        if step.task == "check":
            return int(state["searched"][0]) if "searched" in state else 0
        return self._scouted(state) if step.task == "scout" else len(self._played(state, step))

    def probe(self, state: Arrays, round: int, block: int) -> np.ndarray:
        step = self._steps[round]
        if step.task == "play":
            return self._play(state, step, block)
        rng = np.random.default_rng([*self._entropy, _WORKING, round])
        if step.task == "scout":
            window, rows = scout(self.setup.simulator, self.setup.scales, self._columns, self.stage.scouting, rng)
            return np.concatenate([[len(rows)], *window, rows.ravel()])
        self._passes = passes = self._passes or Passes(self.stage, self.setup, self._windows(state), self._start)
        plays = PlayLog(self._columns, state[PLAYS]).sound
        last = ModelSolution.from_bytes(state["candidate"]) if "candidate" in state else None
        # The number of threads would change the order of sums, and so the digest.
        with threadpool_limits(1):
            if step.task == "check":
                assert last
                return self._check(state, step, passes.check(plays, last, rng), last, rng)
            solution = passes.solve(plays, last, Check.from_bytes(state["check"]) if last else None, rng)
        return as_scalars(solution.to_bytes(), step.shape.width) if solution else np.zeros(0)

    def apply(self, state: Arrays, round: int, scalars: np.ndarray) -> Arrays:
        step, width = self._steps[round], self._columns.width
        if step.task == "play":
            counts = [len(self._block(state, step, block)) for block in range(len(scalars))]
            rows = [row[: count * width].reshape(-1, width) for row, count in zip(scalars, counts, strict=True)]
            return state | {PLAYS: np.concatenate([state[PLAYS], *rows])}
        if step.task == "scout":
            (count,), window, rows = np.split(scalars[0], [1, 1 + state["window"].size])  # type: ignore[assignment]
            window = np.array(self._windows({"window": window.reshape(2, -1).astype(float)}).first)
            return {"window": window, PLAYS: rows[: int(count) * width].reshape(-1, width)}  # type: ignore[attr-defined]
        if step.task == "check":
            verdict, searched = np.split(scalars[0], [verdict_scalars(self._columns)])
            state = state | {"solution": state["candidate"], "check": from_scalars(verdict)}
            if not len(searched):
                return state
            made = searched[1 : 1 + int(searched[0]) * width].reshape(-1, width)
            return state | {PLAYS: np.concatenate([state[PLAYS], made]), "searched": searched[:1]}
        data = from_scalars(scalars[0])
        return state | {"candidate": data} if len(data) else state

    def strategy(self, state: Arrays, round: int) -> Arrays:
        # A time limit may end the run before the first check.
        unchecked = {"solution": state["candidate"]} if "candidate" in state else {}
        return {name: array for name, array in sorted((unchecked | state).items()) if name != "candidate"}

    def _check(
        self, state: Arrays, step: Step, check: Check, last: ModelSolution, rng: np.random.Generator
    ) -> np.ndarray:
        """The check's scalars, and after them the number and the rows of any search's plays."""
        room, searched = verdict_scalars(self._columns), np.zeros(0)
        if step.plays and (plays := self._searching(state)):
            simulator, checked, seed = self.setup.simulator, check.verdict.evaluation, int(rng.integers(2**31))
            found, rows = search(simulator, self._columns, last, checked, plays, step.pass_index, seed)
            check = check.model_copy(update={"verdict": check.verdict.model_copy(update={"evaluation": found})})
            searched = np.append(len(rows), rows)
        verdict = as_scalars(check.model_dump_json().encode(), room)
        return np.concatenate([verdict, np.zeros(room - len(verdict)), searched])

    def _searching(self, state: Arrays) -> int:
        """How many of the last pass's plays go to a search."""
        if not self.stage.searching or not _is_certain(state["candidate"].tobytes()):
            return 0
        plays = min(int(_SEARCH_SHARE * (self.stage.passes[-1] - self._scouted(state))), self.stage.searching)
        return plays if plays >= _FEWEST_SEARCHED * len(set(self.setup.scales.representatives)) else 0

    def _windows(self, state: Arrays) -> Windows:
        return Windows(self.setup.scales.spaces, tuple(state["window"]))

    def _scouted(self, state: Arrays) -> int:
        return int((state[PLAYS][:, 0] == SCOUTING_PASS).sum())

    def _pass_size(self, state: Arrays, index: int) -> int:
        last = index == len(self.stage.passes) - 1
        return self.stage.passes[index] - (self._scouted(state) + self._searching(state) if last else 0)

    def _played(self, state: Arrays, step: Step) -> range:
        return range(self._pass_size(state, step.pass_index))[step.plays.start : step.plays.stop]

    def _block(self, state: Arrays, step: Step, block: int) -> range:
        return block_of(self._played(state, step), step.shape.blocks, block)

    def _play(self, state: Arrays, step: Step, block: int) -> np.ndarray:
        if not (rows := self._block(state, step, block)):
            return np.zeros(0)
        simulator, design = self.setup.simulator, self._design_of(state, step.pass_index)
        return design.part(simulator, np.array(rows)).play(simulator, self._columns, step.pass_index)

    def _design_of(self, state: Arrays, index: int) -> Design:
        if self._design is None or self._design[0] != index:
            simulator, windows, n = self.setup.simulator, self._windows(state), self._pass_size(state, index)
            rng = np.random.default_rng([*self._entropy, _DESIGNING, index])
            if index:
                explorer = Explorer(simulator, windows, ModelSolution.from_bytes(state["candidate"]), rng)
                self._design = index, explorer.design(self._columns, n, index == len(self.stage.passes) - 1)
            elif self._start:
                self._design = index, design_around(simulator, self._start, windows, n, rng)
            else:
                self._design = index, first_design(simulator, windows, n, rng)
        return self._design[1]
