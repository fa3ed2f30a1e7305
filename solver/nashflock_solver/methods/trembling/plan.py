"""What is decided about a run that learns from episodes in passes, each of which ends with a check."""

from typing import Literal

from nashflock_solver.core.sequential import SequentialStage

# Among a state's arrays: the prefix of the strategy's, and the names of two of those.
SHOWN, SCALES, VERDICT = "shown/", "scales", "verdict"


class TremblingPlan(SequentialStage):
    kind: Literal["trembling"] = "trembling"
    name: str = "trembling"
    # The most that it plays, its checks included.
    episodes: int
    passes: int
    # The steps of its one pass, if the user has set them.
    steps: int | None
    # It ends once NashConv is verified below this share of what is at stake.
    settled_share: float

    @property
    def most_plays(self) -> int:
        return self.episodes

    def milestones(self, count: int) -> list[int]:
        return [self.rounds * (index + 1) // self.passes for index in range(self.passes)]
