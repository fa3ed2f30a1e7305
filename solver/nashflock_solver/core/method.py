"""What a method of finding equilibria must supply. docs/architecture.md adds one step by step.

A `Method` plans a `Stage`, which is stored with the run. A `SequentialStage` then runs as ordinary code. Any other
makes the `StageSolver` of its replicated rounds.
Workers read plans without JAX, so a method imports what is heavy only inside `plan`, `solver` and `sampler`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, cast

import numpy as np
from pydantic import BaseModel

from nashflock_games.errors import InputError, NashflockError
from nashflock_games.playing.episodes.simulator import EpisodeSimulator
from nashflock_games.playing.simulator import Scorer, Simulator
from nashflock_solver.calibration.scales import CalibrationSamples, GameScales
from nashflock_solver.core.settings import Settings
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.record import Record
from nashflock_solver.strategies.profile import Arrays, Sampler

if TYPE_CHECKING:
    import optax

# The name, among a state's or a strategy's arrays, of the plays that a stage keeps.
PLAYS = "plays"
# That of far deviations that an attempt found to pay: all players' side by side, with NaN for one who had none.
DEVIATIONS = "deviations"


class Unsuited(InputError):
    """A method declines a game or a budget. `auto` goes on without it."""


class MethodFailed(Exception):
    """A method cannot go on, through no fault of the game. Its stage ends, and the run goes on without it."""

    def __init__(self, reason: str, round: int | None = None) -> None:
        """A solver that advances by several rounds at once names the `round` that failed."""
        super().__init__(reason)
        self.round = round


# Errors that repeat on any machine. A game's own arrive as a NashflockError, and end the run.
METHOD_FAILURES = (MethodFailed, ArithmeticError, AssertionError, LookupError, ValueError)


def report_failure(stage: "Stage", error: Exception, log: Callable[..., None]) -> None:
    """Raises the error again if it is not the method's."""
    if isinstance(error, NashflockError):
        raise error
    unforeseen = not isinstance(error, MethodFailed)
    log(f"The {stage.name} stage failed, and the run goes on without it: {error}", exc_info=unforeseen)


class RoundShape(NamedTuple):
    """A block is the unit that a worker is handed. Each gives `width` scalars."""

    blocks: int
    width: int


class Verdict(Record):
    """A stage's own evaluation of a strategy, on plays of its rounds that had no part in making that strategy."""

    evaluation: Evaluation
    # No further plays would improve on it, so the run ends.
    settled: bool
    # The method has ended short of its aim, and its stage's `remedy` is the advice.
    gave_up: bool = False


@dataclass(frozen=True)
class Problem:
    """What a stage is planned from. The simulator may deal and observe states, but plays belong in rounds."""

    simulator: Simulator
    settings: Settings
    scales: GameScales
    samples: CalibrationSamples
    # The most plays that the stage may use, and the iterations that the user has asked of it. Either may be None.
    budget: int | None
    iterations: int | None
    # Whether it is one of several stages that `auto` chose.
    in_auto: bool
    custom_optimizer: bool = False
    # Whether the stage will be handed a strategy that is worth starting from.
    warm: bool = False
    # Whether that strategy is the user's `start`, and the plays of this very game that came with it.
    started: bool = False
    known_plays: int = 0
    # For a stage that checks itself: 0 if none follow it, and None if they do, with a budget of their own.
    handover: int | None = 0
    # The plays that such a stage may spend before it gives up, if the other methods are to have enough.
    to_try: int = 0


@dataclass(frozen=True)
class Setup:
    """What a solver works with. Every random choice must follow from `entropy`, the round and the block."""

    simulator: Simulator
    scales: GameScales
    entropy: tuple[int, ...]
    optimizer: "optax.GradientTransformation | None" = None
    # What an earlier run of this very game has learned, for a first stage of the same kind.
    inherited: Arrays = field(default_factory=dict)
    # By round and block, the scalars that an earlier release has left of a stage that is now sequential.
    stored_blocks: Mapping[int, Mapping[int, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def of(cls, scorer: Scorer, scales: GameScales, entropy: tuple[int, ...], **others: Any) -> "Setup":
        """Plays that are left out are given the scales' offsets, if nothing better is known."""
        if not scales.agents:
            scorer.stand_in = np.array([player.payoff_offset for player in scales.players])
        return cls(cast(Simulator, scorer), scales, entropy, **others)

    @property
    def episodes(self) -> EpisodeSimulator:
        """What `simulator` is in a game with several moves, which only the built-in methods are planned for."""
        return cast(EpisodeSimulator, self.simulator)


class StageSolver(ABC):
    """A stage's rounds, as functions of a state that none of them changes. `round` counts within the stage.

    A state is a dictionary of NumPy arrays, which may change from round to round in number and in size. Any other
    kind of state needs its own `save` and `load`.
    """

    def __init__(self, stage: "Stage", setup: Setup) -> None:
        self.stage = stage
        self.setup = setup

    @abstractmethod
    def start(self, previous: Sampler | None) -> Any:
        """The first state, without playing. `previous` samples the strategy on which the stage before ended.

        In a run that is led by a stage that checks itself, it is always that stage's. Otherwise, and for that stage, it
        is the user's `start` if there is one.
        """

    def blocks(self, state: Any, round: int) -> int:
        """How many of the blocks in `Stage.shape` this round needs. With none, the stage has ended."""
        return self.stage.shape(round).blocks

    @abstractmethod
    def probe(self, state: Any, round: int, block: int) -> np.ndarray:
        """The block's finite scalars, at most the round's width. Only this plays the game, or does heavy work."""

    @abstractmethod
    def apply(self, state: Any, round: int, scalars: np.ndarray) -> Any:
        """The next state, from float32 (blocks, width). It must have the same bits on every machine."""

    @abstractmethod
    def strategy(self, state: Any, round: int) -> Arrays:
        """What `Stage.sampler` needs."""

    def salvaged(self, state: Any) -> Any:
        """The state on which the stage ends after a round has failed. Its strategy must be finite."""
        return state

    def plays(self, state: Any, round: int, blocks: int) -> int:
        """How often the round's blocks played the game, given the state after it."""
        return blocks * self.stage.payoffs_per_block

    def save(self, state: Any) -> Arrays:
        return dict(sorted(state.items()))

    def load(self, arrays: Arrays) -> Any:
        return arrays

    def compared(self, state: Any) -> list[np.ndarray]:
        """What the replica's digest covers."""
        return list(self.save(state).values())

    def warm_up(self, state: Any, round: int) -> None:
        """May compile, so that a first block does not make its worker look slow."""
        return None

    def probe_many(self, state: Any, round: int, first: int, count: int) -> np.ndarray:
        scalars = np.zeros((count, self.stage.shape(round).width), np.float32)
        for row, block in zip(scalars, range(first, first + count), strict=True):
            values = np.ravel(self.probe(state, round, block))
            row[: len(values)] = values
        if not np.isfinite(scalars).all():
            raise InputError(f"The {self.stage.name} stage gave a number that float32 cannot hold. Rescale the game.")
        return scalars

    def advance(self, state: Any, round: int, most: int) -> tuple[Any, int, int]:
        """For one process: the state after at least one round and at most `most`, with the rounds and plays used."""
        blocks = self.blocks(state, round)
        scalars = self.probe_many(state, round, 0, blocks)
        after = self.apply(state, round, scalars)
        return after, 1, self.plays(after, round, blocks)

    def gradient_norms(self, state: Any) -> list[float]:
        """For the metrics: one for each player, or none."""
        return []


class Stage(Record):
    """All that was decided about one stage of a run. A subclass fixes `kind`, and adds its hyperparameters.

    The coordinator hands out a round before anyone has applied the one before. So the plan sets the most rounds, and
    the room in each, and the solver may use less.
    """

    # Libraries besides JAX whose version may change the stage's bits.
    libraries: ClassVar[tuple[str, ...]] = ("numpy", "scipy")
    # Its strategies always spread a continuous action, if only a little.
    mixes: ClassVar[bool] = False

    kind: str
    name: str
    iterations: int
    # Rounds in one iteration: 2 for a dynamic that looks ahead.
    phases: int = 1
    # Those of the largest round.
    blocks: int
    width: int
    payoffs_per_block: int
    # Whether all players use one strategy.
    shared: bool = False
    # Whether the method lets the players of each of `GameScales.roles` use one.
    by_role: ClassVar[bool] = False
    # An estimate, so that settings that cannot fit are refused before they are tried.
    memory_bytes: int = 0

    @property
    def rounds(self) -> int:
        return self.iterations * self.phases

    @property
    def most_plays(self) -> int:
        return self.rounds * self.blocks * self.payoffs_per_block

    @property
    def most_scalars(self) -> int:
        """In any one round."""
        return self.blocks * self.width

    @property
    def may_give_up(self) -> bool:
        """For a sequential stage in `auto`. If its first milestone has no verdict, the run is planned afresh."""
        return False

    def shape(self, round: int) -> RoundShape:
        return RoundShape(self.blocks, self.width)

    def milestones(self, count: int) -> list[int]:
        """Up to `count` rounds to evaluate: the last, and some before it, closer together early on."""
        steps = range(1, count + 1)
        return sorted({self.phases * max(1, round(self.iterations * (step / count) ** 1.5)) for step in steps})

    def remedy(self) -> str | None:
        """What a user should change for a better result from this stage, unless that is more iterations."""
        return None

    def can_hand_over(self, plays: int) -> bool:
        """Whether the later stages still have their budget, if this one ends after so many plays."""
        return True

    def verdict(self, arrays: Arrays) -> Verdict | None:
        """For a method that `checks_itself`. It then stands in for the evaluator's review of this strategy."""
        return None

    def legacy(self, arrays: Arrays) -> Arrays:
        """What a later run of the same game can inherit with this strategy: `PLAYS`, and whatever goes with them."""
        return {}

    def own_scales(self, scales: GameScales, arrays: Arrays) -> GameScales:
        """Those of a sequential stage's strategy, if it has met what the plan did not foresee."""
        return scales

    def measured_scales(self, scales: GameScales, arrays: Arrays) -> GameScales:
        """For the next stage, given the strategy that this one ended on."""
        return scales

    @abstractmethod
    def solver(self, setup: Setup) -> StageSolver: ...

    @abstractmethod
    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        """From what `StageSolver.strategy` gave. It has no game, since stored results are sampled without one.

        It returns one of `nashflock_solver.strategies`, or any function. See `StrategyProfile` for what that may add.
        """


class Method(ABC):
    """An entry of the registry: a value of the setting `policy`, and the stages that it plans."""

    policy: ClassVar[str]
    stage_type: ClassVar[type[Stage]]
    # The common settings that tune it, and a model of those that it adds. Others' settings are refused with it.
    tuned_by: ClassVar[frozenset[str]] = frozenset()
    own_settings: ClassVar[type[BaseModel] | None] = None

    # Its place in the order of `auto`, which leaves out a method without one, and the most of the budget that it gets.
    auto_rank: ClassVar[int | None] = None
    auto_share: ClassVar[float] = 0.5
    # At so many of its first milestones, `auto` leaves a stage that is plainly not converging.
    trials: ClassVar[int] = 0
    # Its stage comes first, needs no plays for calibration, and has a `verdict` at each milestone.
    checks_itself: ClassVar[bool] = False
    # The most plays that such a method gets when others follow it.
    most_plays: ClassVar[int] = 0
    # An exact one runs alone. Others run first, on black boxes only.
    is_exact: ClassVar[bool] = False
    # `auto` gives it the whole budget, and its stage `may_give_up`.
    is_attempt: ClassVar[bool] = False
    # Calibration looks for the `jumps` of each player's payoff.
    uses_jumps: ClassVar[bool] = False

    @property
    def setting_names(self) -> frozenset[str]:
        return self.tuned_by | frozenset(self.own_settings.model_fields if self.own_settings else ())

    def joins_auto(self, settings: Settings, tuned: frozenset[str]) -> bool:
        """`tuned` names the settings given that tune any method."""
        return True

    def share_in_auto(self, problem: Problem) -> float:
        """The most of the budget that it gets in this game. With none it is left out."""
        return self.auto_share

    def goes_first(self, problem: Problem) -> bool:
        """Whether `auto` should try it in this game before those of a lower rank."""
        return False

    @abstractmethod
    def plan(self, problem: Problem) -> Stage:
        """Raises Unsuited, with the reason, if the game or the budget does not suit the method."""
