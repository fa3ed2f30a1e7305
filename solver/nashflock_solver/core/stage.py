"""What every kind of training stage tells the schedule. Subclasses add their own hyperparameters."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.record import Record

if TYPE_CHECKING:
    import optax

    from nashflock_solver.methods.traced.step import TracedPolicy, TracedStep


class Stage(Record):
    name: str
    iterations: int
    # Rounds in one iteration: 2 for a dynamic that looks ahead.
    phases: int = 1
    # A round has `blocks` blocks, the unit that a worker is handed. Each gives `width` scalars.
    blocks: int
    width: int
    payoffs_per_block: int
    # How many strategies from the second half of training are mixed into the result; 0 for the last alone.
    snapshots: int
    shared: bool
    # An estimate, so that settings that cannot fit are refused before they are tried.
    memory_bytes: int

    @property
    def rounds(self) -> int:
        return self.iterations * self.phases

    @abstractmethod
    def policy(self, scales: GameScales) -> "TracedPolicy":
        """Imports JAX when called, so that a recipe can be read without it."""

    @abstractmethod
    def method(self, scales: GameScales, optimizer: "optax.GradientTransformation | None") -> "TracedStep": ...
