"""A method from outside the package. Its state and its rounds grow, it starts from a strategy and it ends itself."""

import numpy as np
from pydantic import BaseModel
from scipy.special import softmax

from nashflock.methods import Method, RoundShape, Stage, StageSolver

POINTS = 33


class FictitiousSolver(StageSolver):
    def start(self, previous):
        spaces, rng = self.setup.scales.spaces, np.random.default_rng(0)
        first = [previous(p, np.zeros((1, 0)), rng)[0, 0] if previous else s.lower[0] for p, s in enumerate(spaces)]
        return {"history": np.array([first])}

    def blocks(self, state, round):
        return 0 if round >= self.stage.patience else 2 * len(state["history"])

    def probe(self, state, round, block):
        past, player = divmod(block, 2)
        actions = [np.full((POINTS, 1), action) for action in state["history"][past]]
        actions[player] = self._grid(player)[:, None]
        simulator = self.setup.simulator
        return simulator.payoffs(simulator.deal(np.random.default_rng(0), POINTS), actions)[:, player]

    def apply(self, state, round, scalars):
        means = scalars.reshape(-1, 2, POINTS).mean(0)
        replies = [self._grid(player)[softmax(means[player]).argmax()] for player in range(2)]
        return {"history": np.vstack([state["history"], replies])}

    def strategy(self, state, round):
        return state

    def _grid(self, player):
        space = self.setup.scales.spaces[player]
        return np.linspace(space.lower[0], space.upper[0], POINTS)


class FictitiousStage(Stage):
    kind: str = "fictitious"
    patience: int

    def shape(self, round):
        return RoundShape(2 * (round + 1), POINTS)

    def solver(self, setup):
        return FictitiousSolver(self, setup)

    def sampler(self, scales, arrays):
        return lambda player, observations, rng: rng.choice(arrays["history"][:, player], (len(observations), 1))


class FictitiousSettings(BaseModel):
    patience: int | None = None


class FictitiousPlay(Method):
    policy = "fictitious"
    stage_type = FictitiousStage
    own_settings = FictitiousSettings

    def plan(self, problem):
        patience = problem.settings.model_extra.get("patience") or 30
        sizes = {"iterations": 40, "blocks": 80, "width": POINTS, "payoffs_per_block": POINTS}
        return FictitiousStage(name="fictitious play", patience=patience, **sizes)
