"""A method that needs no replicas: ordinary code that runs once, in the run's driver, and asks for plays."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, NoReturn

from nashflock_solver.core.method import Arrays, Sampler, Setup, Stage, StageSolver


class Candidate(NamedTuple):
    """A state from which the method can go on. It is checkpointed, and its strategy is reviewed at a milestone."""

    round: int
    state: Arrays
    # The stage ends here, though it has rounds left.
    last: bool = False


class SequentialStage(Stage):
    """It comes first in a run. Its rounds only number its candidates, and it has no blocks or scalars."""

    blocks: int = 1
    width: int = 1
    payoffs_per_block: int = 1

    @abstractmethod
    def run(self, setup: Setup, start: Sampler | None, resumed: Candidate | None) -> Iterator[Candidate]:
        """The candidates after the one `resumed`, or from round 0, which needs no plays. No milestone is skipped.

        Its calls to `setup.simulator` must follow from that candidate, `setup.entropy` and the earlier answers. The
        plays of one call are shared among the workers.
        """

    def strategy(self, state: Arrays) -> Arrays:
        """What `sampler` and `verdict` need."""
        return state

    def draft(self, state: Arrays) -> Arrays | None:
        """A strategy with a verdict, if a candidate of round 0 has one. It is shown until the first review."""
        return None

    def phase(self, round: int) -> Literal["calibrating", "training", "fitting"]:
        """What it is doing after the candidate of this round. Fitting is heavy work that plays little."""
        return "training"

    def solver(self, setup: Setup) -> StageSolver:
        return _Ended(self, setup)


class _Ended(StageSolver):
    """To a replica, such a stage is only the checkpoint on which it ended."""

    stage: SequentialStage

    def start(self, previous: Sampler | None) -> Arrays:
        return {}

    def strategy(self, state: Arrays, round: int) -> Arrays:
        return self.stage.strategy(state)

    def probe(self, state: Any, round: int, block: int) -> NoReturn:
        raise TypeError(f"The {self.stage.name} stage is sequential: the driver runs it, and no replica.")

    def apply(self, state: Any, round: int, scalars: Any) -> NoReturn:
        self.probe(state, round, 0)
