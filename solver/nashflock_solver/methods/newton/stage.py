"""Newton's method as a stage of a run. It has one round: its work is light, and is done again from the play log."""

import logging
from collections.abc import Iterator
from contextlib import closing
from typing import Any, ClassVar, Literal, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from nashflock_games.playing.simulator import Simulator
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import DEVIATIONS, PLAYS, Arrays, Sampler, Setup, Verdict
from nashflock_solver.core.sequential import Candidate, SequentialStage
from nashflock_solver.methods.plays.table import NEWTONS_PASS, Columns
from nashflock_solver.record import as_array
from nashflock_solver.strategies.pure import PureProfile, UniformProfile

logger = logging.getLogger("nashflock")

_START_DRAWS = 256


class _OneThread:
    """Holds BLAS to one thread between plays, since more would change the order of sums. The game keeps its own."""

    def __init__(self, simulator: Any) -> None:
        self._simulator, self._pools = simulator, ThreadpoolController().select(user_api="blas")
        self._limit = self._pools.limit(limits=1)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._simulator, name)

    def payoffs(self, *plays: Any) -> np.ndarray:
        self.close()
        try:
            return self._simulator.payoffs(*plays)
        finally:
            self._limit = self._pools.limit(limits=1)

    def close(self) -> None:
        self._limit.restore_original_limits()


class NewtonStage(SequentialStage):
    by_role: ClassVar[bool] = True

    kind: Literal["newton"] = "newton"
    name: str = "newton"
    iterations: int = 1
    # The plays that it may use, and the most that it can come to need.
    budget: int
    expected: int
    # No other method may take over, so it gives a verdict even where it has failed.
    alone: bool
    # Of the plays that it keeps, unless they have too many numbers for a table.
    columns: Columns | None

    @property
    def most_plays(self) -> int:
        return self.expected

    def run(self, setup: Setup, start: Sampler | None, resumed: Candidate | None) -> Iterator[Candidate]:
        from nashflock_solver.methods.newton.solver import solve
        from nashflock_solver.methods.plays.recorder import Recorder

        yield Candidate(0, {})
        recorder = self.columns and Recorder(setup.simulator, self.columns, NEWTONS_PASS, exactly=True)
        first = start and _mean_actions(start, setup)
        with closing(_OneThread(recorder or setup.simulator)) as held:
            for iterate in solve(cast(Simulator, held), setup.scales, self.budget, setup.entropy, first, self.alone):
                state, measured = {"actions": np.concatenate(iterate.profile)}, {}
                if iterate.reading:
                    measured = {
                        "measured": np.concatenate(iterate.reading[0]),
                        "reading": as_array(iterate.reading[1]),
                    }
                yield Candidate(0, state | measured)
        if verdict := iterate.verdict:
            evaluation = verdict.evaluation.with_caveat(iterate.reason)
            verdict = Verdict(evaluation=evaluation, settled=verdict.settled, gave_up=iterate.reason is not None)
            state["verdict"] = as_array(verdict)
        else:
            logger.info(iterate.reason)
            state |= {DEVIATIONS: np.concatenate(iterate.deviations)} if iterate.deviations else {}
        yield Candidate(1, state | ({PLAYS: np.concatenate(recorder.rows)} if recorder else {}))

    def draft(self, state: Arrays) -> Arrays | None:
        return {"actions": state["measured"], "verdict": state["reading"]} if "reading" in state else None

    def remedy(self) -> str:
        if self.alone:
            return "The game may have kinks, or need a mixed strategy: use --set policy=auto."
        return "Newton's method did not get close: try --set policy=surrogate, or a larger --max-payoffs."

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        if "actions" not in arrays:
            return UniformProfile(scales)
        return PureProfile(np.split(arrays["actions"], np.cumsum([space.size for space in scales.spaces])[:-1]))

    def verdict(self, arrays: Arrays) -> Verdict | None:
        return Verdict.model_validate_json(arrays["verdict"].tobytes()) if "verdict" in arrays else None


def _mean_actions(start: Sampler, setup: Setup) -> list[np.ndarray]:
    rng, nothing = np.random.default_rng(setup.entropy), np.zeros((_START_DRAWS, 0))
    return [start(player, nothing, rng).mean(0) for player in range(len(setup.scales.players))]
