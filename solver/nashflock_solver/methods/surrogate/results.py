"""What solving a model and checking its solution give."""

from dataclasses import dataclass

import numpy as np

from nashflock_games.playing.simulator import Simulator, States
from nashflock_games.spaces import Bounds
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.archive import pack, unpack
from nashflock_solver.core.method import Arrays, Sampler, Verdict
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.evaluation.statistic_ranges import Payoffs
from nashflock_solver.methods.plays.states import situations
from nashflock_solver.methods.plays.table import Columns
from nashflock_solver.methods.surrogate.models.model import Model
from nashflock_solver.record import Record
from nashflock_solver.strategies.pure import UniformProfile


class Findings(Record):
    """What is known of a solution before any fresh play."""

    pass_index: int
    # The plays that had been made by now, and when a model of the whole first window was last solved.
    plays: int
    surveyed: int = 0
    # The share of a JAX game's effort that solving got.
    effort: float
    # The model's error on held-out plays, as a share of the payoffs' spread.
    error: float
    # The strategy is pure and the game has no chance, so that one play tells a deviation's gain.
    certain: bool
    # A pure strategy was plainly no equilibrium of the model.
    must_mix: bool
    # The part of the action spaces that the model covers, and the part that the next plays explore.
    window: tuple[tuple[float, ...], tuple[float, ...]]
    focus: tuple[tuple[float, ...], tuple[float, ...]]
    # What is at stake for each player, as last measured in a window that was wide enough.
    stakes: tuple[float, ...]
    # Of the strategy in the model's game.
    evaluation: Evaluation


def bounds_of(ends: tuple[tuple[float, ...], tuple[float, ...]]) -> Bounds:
    return np.array(ends[0]), np.array(ends[1])


@dataclass(frozen=True)
class ModelSolution:
    findings: Findings
    model: Model
    strategy: Strategy

    def modelled_payoffs(self, simulator: Simulator, columns: Columns) -> Payoffs | None:
        """Of real states. None if the model covers only the surroundings of a point."""

        def payoffs(states: States, actions: list[np.ndarray]) -> np.ndarray:
            chosen = np.hstack(actions).clip(*bounds_of(self.findings.window))
            return self.model(np.hstack([situations(simulator, states, columns), chosen], dtype=np.float32))

        return None if self.findings.certain else payoffs

    def to_bytes(self) -> bytes:
        arrays = self.model.to_arrays() | {"strategy": np.frombuffer(self.strategy.to_bytes(), np.uint8)}
        return pack("solution", {"findings": self.findings.model_dump_json()}, arrays)

    @classmethod
    def from_bytes(cls, data: np.ndarray) -> "ModelSolution":
        header, arrays = unpack("solution", data.tobytes())
        strategy = Strategy.from_bytes(arrays["strategy"].tobytes())
        return cls(Findings.model_validate_json(header["findings"]), Model.from_arrays(arrays), strategy)


class Check(Record):
    """What fresh plays showed of a solution."""

    verdict: Verdict
    # The model's error on them, as a share of the payoffs' spread.
    error: float
    # The players' best replies, side by side. The next window must hold them.
    reply: tuple[float, ...]
    # Only under the plan of an older release, whose later stages then have the plays that are left.
    gives_up: bool = False

    @classmethod
    def from_bytes(cls, data: np.ndarray) -> "Check":
        return cls.model_validate_json(data.tobytes())


def sampler_of(scales: GameScales, arrays: Arrays) -> Sampler:
    """Before any solution, everyone plays at random."""
    return ModelSolution.from_bytes(arrays["solution"]).strategy if "solution" in arrays else UniformProfile(scales)
