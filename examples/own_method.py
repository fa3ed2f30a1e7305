"""A method of one's own: in every round, each player moves halfway to its best reply on a grid."""

import numpy as np

import nashflock as nf
from nashflock.methods import Method, Stage, StageSolver, Unsuited, register

POINTS = 1001


class BestReplySolver(StageSolver):
    def start(self, previous):
        return {"actions": np.array([space.lower for space in self.setup.scales.spaces]), "moved": np.array(True)}

    def blocks(self, state, round):
        return len(state["actions"]) if state["moved"] else 0

    def probe(self, state, round, block):
        simulator, space = self.setup.simulator, self.setup.scales.spaces[block]
        actions = [np.tile(action, (POINTS, 1)) for action in state["actions"]]
        actions[block] = np.linspace(space.lower, space.upper, POINTS)
        states = simulator.deal(np.random.default_rng([*self.setup.entropy, round, block]), POINTS)
        return actions[block][simulator.payoffs(states, actions)[:, block].argmax()]

    def apply(self, state, round, scalars):
        step = (scalars - state["actions"]) / 2
        return {"actions": state["actions"] + step, "moved": abs(step).max() > 1e-4}

    def strategy(self, state, round):
        return {"actions": state["actions"]}


class BestReplyStage(Stage):
    kind: str = "best-reply"

    def solver(self, setup):
        return BestReplySolver(self, setup)

    def sampler(self, scales, arrays):
        return lambda player, observations, rng: np.tile(arrays["actions"][player], (len(observations), 1))


@register
class BestReply(Method):
    policy = "best-reply"
    stage_type = BestReplyStage

    def plan(self, problem):
        spaces = problem.scales.spaces
        if problem.simulator.has_chance or not all(space.size == 1 and space.bounded for space in spaces):
            raise Unsuited("Best replies need a game without chance, and one bounded number a player.")
        return BestReplyStage(
            name="best replies", iterations=100, blocks=len(spaces), width=1, payoffs_per_block=POINTS
        )


if __name__ == "__main__":
    print(nf.solve("tullock", policy="best-reply"))
