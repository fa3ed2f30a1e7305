"""The plan of a stage whose round is one traced step. Imports JAX only when it is run or sampled."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

from nashflock_games.game import Game
from nashflock_games.playing.precision import precision_of
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, Sampler, Setup, Stage, StageSolver
from nashflock_solver.strategies.grouping import PlayerGrouping

if TYPE_CHECKING:
    import optax

    from nashflock_solver.methods.traced.engine import Engine
    from nashflock_solver.methods.traced.step import TracedStep
    from nashflock_solver.strategies.snapshots import TracedPolicy

# The common settings that every such stage follows.
TRACED_SETTINGS = frozenset({"iterations", "snapshots", "directions", "batch", "sigma", "sigma_final", "learning_rate"})


class TracedStage(Stage):
    libraries: ClassVar[tuple[str, ...]] = ()
    # Whether draws at one observation share much of their work.
    draws_in_runs: ClassVar[bool] = False

    # How many strategies from the second half of training are mixed into the result; 0 for the last alone.
    snapshots: int

    @property
    def most_blocks(self) -> int:
        return self.blocks

    @abstractmethod
    def policy(self, scales: GameScales) -> "TracedPolicy": ...

    @abstractmethod
    def traced_step(self, scales: GameScales, optimizer: "optax.GradientTransformation | None") -> "TracedStep": ...

    def solver(self, setup: Setup) -> StageSolver:
        from nashflock_solver.methods.traced.solver import TracedSolver

        with precision_of(setup.simulator.game):
            step = self.traced_step(setup.scales, setup.optimizer)
        return TracedSolver(self, setup, step, self.engine(setup, step), self.snapshots, self.most_blocks)

    def engine(self, setup: Setup, step: "TracedStep") -> "Engine":
        from nashflock_games.playing.jitted import hairs_needed
        from nashflock_solver.methods.traced.black_box_engine import BlackBoxEngine
        from nashflock_solver.methods.traced.compiled_engine import CompiledEngine
        from nashflock_solver.simulation.stratified_play import StratifiedPlay

        with precision_of(game := setup.simulator.game):
            if isinstance(game, Game):
                return CompiledEngine(self, setup, step, self.most_blocks, StratifiedPlay(game, hairs_needed(game)))
            return BlackBoxEngine(self, setup, step, self.most_blocks)

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        from nashflock_solver.strategies.snapshots import SnapshotMixture

        grouping = PlayerGrouping(scales, self.shared, self.by_role)
        return SnapshotMixture(grouping, self.model_dump_json(), arrays, self.policy, self.draws_in_runs)
