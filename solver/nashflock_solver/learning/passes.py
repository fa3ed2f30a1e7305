"""A pass of learning: how its episodes are cut into steps, and how the tempo changes in its course."""

import math
from typing import NamedTuple

import numpy as np

from nashflock_solver.learning.learner import Learner
from nashflock_solver.learning.updates import Tempo

# Between two of them a pass can be stored, and features are drawn anew.
SEGMENTS = 8
_LEAST_STEP = 24


class Pass(NamedTuple):
    episodes: int
    steps: int
    # A warm pass goes on from good policies. A reply is learned against players who stand still.
    warm: bool = False
    replies: bool = False

    @classmethod
    def of(cls, episodes: int, most_steps: int, warm: bool = False, replies: bool = False) -> "Pass":
        return cls(episodes, min(math.isqrt(episodes), most_steps, episodes // _LEAST_STEP), warm, replies)

    @property
    def settling(self) -> float:
        """The share of the steps after which the tempo stays as it is, and the policies are averaged."""
        return 0.375 if self.warm else 0.75

    def tempo(self, step: int) -> Tempo:
        cooled = min(step / (self.settling * self.steps), 1)
        cooled = (2 + cooled) / 3 if self.warm else cooled
        coldest = 0.002 if self.replies else min(1.2 / self.episodes ** (1 / 3), 0.05)
        first = Tempo(rate=0.7, smoothing=0.3, temperature=0.2, damping=1e-2, trembling=1, heed=1)
        last = Tempo(rate=0.5, smoothing=0.002, temperature=coldest, damping=1e-6, trembling=0.15, heed=0.1)
        between = (hot * (cold / hot) ** cooled for hot, cold in zip(first[:-1], last[:-1], strict=True))
        return Tempo._make((*between, self.replies))

    def run_segment(self, learner: Learner, segment: int, rng: np.random.Generator) -> None:
        steps = range(self.steps * segment // SEGMENTS, self.steps * (segment + 1) // SEGMENTS)
        for mover in learner.movers.values():
            if not segment:
                mover.go_on_from_average()
            elif steps and segment < self.settling * SEGMENTS - 1:
                mover.redraw(rng)
        for step in steps:
            learner.step(self.episodes // self.steps, self.tempo(step), rng)
            if step >= self.settling * self.steps:
                for mover in learner.movers.values():
                    mover.add_to_average()

    def run(self, learner: Learner, rng: np.random.Generator) -> None:
        for segment in range(SEGMENTS):
            self.run_segment(learner, segment, rng)
