"""How one player's share of the payoffs is divided among situations, plays and candidate responses."""

from typing import NamedTuple

from nashflock_solver.evaluation.ordering import power_below

# With fewer payoffs for each player there is nothing to estimate from.
LEAST_PAYOFFS = 24
# Independent samples that a response is scored on, for the standard error.
REPLICATES = 8


class Effort(NamedTuple):
    # Plays that responses are chosen on, and that they are scored on, over all situations.
    search_plays: int
    score_plays: int
    # Payoffs for the search itself. Each play above costs one more, and each scored play two.
    search_payoffs: int

    def observations(self, mixed: bool) -> int:
        """How many observations to condition on. Against a mixed strategy each needs many more plays."""
        balanced = self.search_plays**0.5 / (32 if mixed else 4)
        return max(round(balanced), min(round(self.search_plays ** (1 / 3)), 16), min(self.search_plays, 4))

    def cells(self, observation_size: int) -> int:
        """More cells follow the observation more closely, but fit more noise."""
        return power_below(self.search_plays ** (1 / 3) if observation_size <= 1 else self.search_plays**0.38)


def divide(payoffs: int, dimensions: int, frugal: bool) -> Effort:
    """A frugal effort is for a game whose payoffs cost more than its states and actions do."""
    candidates_per_play = (20 if frugal else 48) * dimensions**1.1
    scored_per_play = 3 if frugal else 1
    search_plays = max(int(payoffs / (candidates_per_play + 1 + 2 * scored_per_play)), min(payoffs // 16, 32), 1)
    score_plays = max(min(search_plays * scored_per_play, payoffs // 6), payoffs // 8 if payoffs < 4096 else 0, 4)
    return Effort(search_plays, score_plays, payoffs - search_plays - 2 * score_plays)
