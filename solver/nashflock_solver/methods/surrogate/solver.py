"""A surrogate's passes: play, check the last solution on those plays, and solve a model of all the plays so far.

The state holds the first `window`, all `plays`, the newest solution (`candidate`), and the last one that was checked
(`solution`) with its `check`.
"""

import logging
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from nashflock_solver.core.method import DEVIATIONS, PLAYS, Arrays, Sampler, Setup
from nashflock_solver.core.sequential import Candidate
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.outcomes import distances_and_statistics
from nashflock_solver.methods.plays.table import SCOUTING_PASS, PlayTable
from nashflock_solver.methods.surrogate.design import Design, Explorer, design_around, first_design
from nashflock_solver.methods.surrogate.passes import Passes, PoorFit
from nashflock_solver.methods.surrogate.plan import SurrogatePlan
from nashflock_solver.methods.surrogate.results import Check, ModelSolution
from nashflock_solver.methods.surrogate.scouting import declared_window, scout
from nashflock_solver.methods.surrogate.searching import search
from nashflock_solver.methods.surrogate.windows import Windows
from nashflock_solver.record import as_array

logger = logging.getLogger("nashflock")

_DESIGNING, _WORKING = range(2)
_START_DRAWS = 1024
# Of the last pass, and for each player.
_SEARCH_SHARE, _FEWEST_SEARCHED = 0.75, 100


class SurrogateSolver:
    def __init__(self, plan: SurrogatePlan, setup: Setup, start: Sampler | None) -> None:
        self._plan, self._setup, self._columns = plan, setup, plan.columns
        self._start = start if plan.warm and isinstance(start, Strategy) else None
        # A run that goes on from an earlier surrogate, whose window it has, must not draw that one's plays again.
        self._entropy = [*setup.entropy, *(map(len, setup.inherited.values()) if "window" in setup.inherited else ())]
        self._state: Arrays = {}

    def run(self, resumed: Candidate | None) -> Iterator[Candidate]:
        done, self._state = (resumed.round, dict(resumed.state)) if resumed else (0, self._first_state())
        if not resumed:
            yield Candidate(0, self._state)
        if self._plan.scouting and not done:
            self._scout()
            yield Candidate(1, self._state)
        for index, (_, played, checked, solved) in enumerate(self._plan.pass_rounds):
            if done < played:
                self._play(index)
                yield Candidate(played, self._state)
            if done < checked and index:
                check = self._check(index, self._rng(played))
                yield Candidate(checked, self._state, last=check.verdict.settled or check.gives_up)
            if done < solved and not self._is_last(index):
                try:
                    self._solve(self._rng(checked))
                except PoorFit as reason:
                    logger.info(reason)
                    yield Candidate(solved, self._state, last=True)
                    return
                yield Candidate(solved, self._state)

    def _first_state(self) -> Arrays:
        window = declared_window(self._setup.scales)
        if self._start:
            simulator, rng = self._setup.simulator, np.random.default_rng(self._entropy)
            states = simulator.deal(rng, _START_DRAWS)
            played = [self._start(p, simulator.observe(states, p), rng) for p in range(self._columns.players)]
            window = Windows(self._setup.scales.spaces, window).around(np.hstack(played))
        unplayed = {"window": np.array(window), PLAYS: np.zeros((0, self._columns.width), np.float32)}
        return unplayed | self._setup.inherited

    def _scout(self) -> None:
        setup = self._setup
        window, rows = scout(setup.simulator, setup.scales, self._columns, self._plan.scouting, self._rng(0))
        low, high = np.array(window, np.float32).astype(float)
        self._state = self._state | {"window": np.array(Windows(setup.scales.spaces, (low, high)).first)}
        self._append(rows)

    def _play(self, index: int) -> None:
        simulator, size = self._setup.simulator, self._plan.passes[index]
        if self._is_last(index):
            size -= self._scouted + self._searching
        if made := self._resume_pass(index):
            size = max(size, made)
        design = self._design(index, size).part(simulator, np.arange(made, size))
        self._append(design.play(simulator, self._columns, index))

    def _resume_pass(self, index: int) -> int:
        """How many of its plays are there, in a run whose release played a pass in rounds of scalars."""
        begun, played, *_ = self._plan.pass_rounds[index]
        for round in range(begun, played):
            for _, scalars in sorted(self._setup.stored_blocks.get(round, {}).items()):
                rows = np.pad(scalars, (0, -len(scalars) % self._columns.width)).reshape(-1, self._columns.width)
                self._append(rows[rows.any(1)])
                self._setup.simulator.payoffs_used += int(rows.any(1).sum())
        inherited = self._setup.inherited.get(PLAYS, self._state[PLAYS][:0])
        return int((self._state[PLAYS][:, 0] == index).sum() - (inherited[:, 0] == index).sum())

    def _design(self, index: int, size: int) -> Design:
        simulator, rng = self._setup.simulator, np.random.default_rng([*self._entropy, _DESIGNING, index])
        if index:
            explorer = Explorer(simulator, self._windows, self._candidate, rng, self._state.get(DEVIATIONS))
            return explorer.design(self._columns, size, self._is_last(index))
        if self._start:
            return design_around(simulator, self._start, self._windows, size, rng)
        return first_design(simulator, self._windows, size, rng)

    def _check(self, index: int, rng: np.random.Generator) -> Check:
        candidate = self._candidate
        # The number of threads would change the order of sums, and so the digest.
        with threadpool_limits(1):
            check = self._passes.check(self._plays, candidate, rng)
            simulator, found = self._setup.simulator, check.verdict.evaluation
            if self._is_last(index) and self._searching:
                seed = int(rng.integers(2**31))
                found, rows = search(simulator, self._columns, candidate, found, self._searching, index, seed)
                self._append(rows)
            modelled = candidate.modelled_payoffs(simulator, self._columns)
            calls = self._plan.statistic_calls * (check.verdict.settled or self._is_last(index))
            found = distances_and_statistics(found, simulator, candidate.strategy, rng, None, modelled, calls)
        check = check.model_copy(update={"verdict": check.verdict.model_copy(update={"evaluation": found})})
        stored = as_array(check)
        self._state = self._state | {"solution": self._state["candidate"], "check": stored}
        return check

    def _solve(self, rng: np.random.Generator) -> None:
        last, check = None, None
        if "candidate" in self._state:
            last, check = self._candidate, Check.from_bytes(self._state["check"])
        with threadpool_limits(1):
            solution = self._passes.solve(self._plays, last, check, rng)
        if solution:
            self._state = self._state | {"candidate": np.frombuffer(solution.to_bytes(), np.uint8)}

    @cached_property
    def _passes(self) -> Passes:
        return Passes(self._plan, self._setup, self._windows, self._start)

    @property
    def _windows(self) -> Windows:
        return Windows(self._setup.scales.spaces, tuple(self._state["window"]))

    @property
    def _plays(self) -> PlayTable:
        return PlayTable(self._columns, self._state[PLAYS]).sound

    @property
    def _candidate(self) -> ModelSolution:
        return ModelSolution.from_bytes(self._state["candidate"])

    @property
    def _scouted(self) -> int:
        return int((self._state[PLAYS][:, 0] == SCOUTING_PASS).sum())

    @property
    def _searching(self) -> int:
        """How many of the last pass's plays go to a search."""
        if not self._plan.searching or not self._candidate.findings.certain:
            return 0
        plays = min(int(_SEARCH_SHARE * (self._plan.passes[-1] - self._scouted)), self._plan.searching)
        return plays if plays >= _FEWEST_SEARCHED * len(set(self._setup.scales.representatives)) else 0

    def _is_last(self, index: int) -> bool:
        return index == len(self._plan.passes) - 1

    def _append(self, rows: np.ndarray) -> None:
        self._state = self._state | {PLAYS: np.concatenate([self._state[PLAYS], rows])}

    def _rng(self, round: int) -> np.random.Generator:
        return np.random.default_rng([*self._entropy, _WORKING, round])
