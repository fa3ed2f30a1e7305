"""How one player's share of the payoffs is divided among situations, plays and candidate responses."""

from typing import NamedTuple

from nashflock_solver.simulation.ordering import power_below

# With fewer payoffs for each player there is nothing to estimate from.
LEAST_PAYOFFS = 24
# Independent samples that a response is scored on, for the standard error.
REPLICATES = 8
LEAST_OBSERVATIONS = 4


class PilotRun(NamedTuple):
    observations: int
    depth: int
    error: float
    # How much better the responses looked on the plays that they were chosen on than on fresh ones.
    overfit: float


class Effort(NamedTuple):
    # Plays that responses are chosen on, and that they are scored on, over all situations.
    search_plays: int
    score_plays: int
    # Payoffs for the search itself. Each play above costs one more, and each scored play two.
    search_payoffs: int

    def part(self, share: float) -> "Effort":
        return Effort(*(int(amount * share) for amount in self))

    def observations(self, observation_size: int, mixed: bool) -> int:
        """How many observations to condition on. Against a mixed strategy each needs many more plays."""
        balanced = self.search_plays**0.5 / (40 if mixed else 14) * min(observation_size, 3) ** 1.5
        return max(round(balanced), min(round(self.search_plays**0.45), 20), LEAST_OBSERVATIONS)

    def rebalanced(self, trial: PilotRun, observation_size: int, mixed: bool, least_depth: int) -> int:
        """The number of observations that should give the smallest error, going by a smaller trial.

        More observations average better over what the player may see. Each then has fewer plays, and fits more noise.
        """
        usual = self.observations(observation_size, mixed)

        def error(count: int) -> float:
            sampling = trial.error * (trial.observations / count) ** (0.5 + 0.25 / observation_size)
            return sampling + trial.overfit / 4 * (trial.depth * count / self.search_plays) ** (0.5 if mixed else 1)

        counts = [count for count in (usual << step for step in range(6)) if count * least_depth <= self.search_plays]
        return min(counts, key=error, default=usual)

    def cells(self, observation_size: int) -> int:
        """More cells follow the observation more closely, but fit more noise."""
        return power_below(self.search_plays ** (1 / 3) if observation_size <= 1 else self.search_plays**0.38)


def without_chance(payoffs: int) -> Effort:
    """One play is enough to choose on. A few fresh ones would show a simulator's own noise."""
    return Effort(1, LEAST_OBSERVATIONS, payoffs - 1 - 2 * LEAST_OBSERVATIONS)


def divide(payoffs: int, dimensions: int, frugal: bool, dear_draws: bool) -> Effort:
    """A frugal effort is for a game whose payoffs cost more than its states and actions do.

    With `dear_draws` the reverse holds strongly, as when actions are drawn from a large mixture.
    """
    candidates_per_play = 20 * dimensions**1.1 if frugal else (128 if dear_draws else 32) * dimensions**1.5
    scored_per_play = 3 if frugal else 1
    search_plays = max(
        int(payoffs / (candidates_per_play + 1 + 2 * scored_per_play)), min(payoffs // 16, 32), LEAST_OBSERVATIONS
    )
    score_plays = max(
        min(search_plays * scored_per_play, payoffs // 6), payoffs // 8 if payoffs < 4096 else 0, LEAST_OBSERVATIONS
    )
    return Effort(search_plays, score_plays, payoffs - search_plays - 2 * score_plays)
