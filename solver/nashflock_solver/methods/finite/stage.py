"""The plan of a finite stage. It plays the whole table in each of some batches, and solves it after some of them."""

from functools import cached_property
from typing import Literal

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.method import Arrays, RoundShape, Sampler, Setup, Stage, StageSolver, Verdict
from nashflock_solver.core.plan import MAX_ROUND_SCALARS

# After the second batch, every so many are followed by a solution.
_BATCHES_PER_SOLUTION = 4


class FiniteStage(Stage):
    kind: Literal["finite"] = "finite"
    players: int
    # A table has an entry for each stratum of states and each combination of actions.
    entries: int
    # The plays of each entry, in each batch.
    batches: tuple[int, ...]
    # The states that are dealt, and the most different ones that are each a stratum.
    pool: int
    most_states: int
    # The game has statistics, which a solution asks it for.
    statistics: bool

    @cached_property
    def steps(self) -> list[int | None]:
        """For each round, the batch that it plays, or None if it solves."""
        steps: list[int | None] = []
        for batch in range(len(self.batches)):
            solves = batch + 1 in (2, len(self.batches)) or not (batch + 1) % _BATCHES_PER_SOLUTION
            steps += [batch, *[None] * solves]
        return steps

    @property
    def most_plays(self) -> int:
        return self.entries * sum(self.batches)

    @property
    def most_scalars(self) -> int:
        return MAX_ROUND_SCALARS

    def shape(self, round: int) -> RoundShape:
        """A block gives two scalars for each payoff of each entry that it touches, and one that tells of chance."""
        if (batch := self.steps[round]) is None:
            return RoundShape(1, MAX_ROUND_SCALARS)
        blocks = min(self.blocks, self.entries * self.batches[batch])
        return RoundShape(blocks, 1 + 2 * self.players * (self.entries // blocks + 2))

    def in_lockstep(self, round: int) -> bool:
        return self.statistics and self.steps[round] is None

    def milestones(self, count: int) -> list[int]:
        return [round + 1 for round, batch in enumerate(self.steps) if batch is None]

    def remedy(self) -> str:
        return "The payoffs are noisy: set a --max-payoffs above those used."

    def solver(self, setup: Setup) -> StageSolver:
        from nashflock_solver.methods.finite.solver import FiniteSolver

        return FiniteSolver(self, setup)

    def sampler(self, scales: GameScales, arrays: Arrays) -> Sampler:
        from nashflock_solver.methods.finite.sampling import FiniteSampler

        return FiniteSampler(scales.spaces, arrays)

    def verdict(self, arrays: Arrays) -> Verdict | None:
        return Verdict.model_validate_json(arrays["verdict"].tobytes()) if "verdict" in arrays else None
