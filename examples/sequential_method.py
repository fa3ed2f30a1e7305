"""A sequential method of one's own: the players take turns, and each finds its best reply by zooming in on a grid."""

import numpy as np

import nashflock as nf
from nashflock.methods import Candidate, Method, PureProfile, SequentialStage, Unsuited, register

POINTS, ZOOMS = 21, 4


def best_reply(simulator, states, actions, player):
    space = simulator.game.actions[player]
    low, high = space.lower, space.upper
    for _ in range(ZOOMS):
        tried = [np.tile(action, (POINTS, 1)) for action in actions]
        tried[player] = np.linspace(low, high, POINTS)
        best = simulator.payoffs(states, tried)[:, player].argmax()
        low, high = tried[player][max(best - 1, 0)], tried[player][min(best + 1, POINTS - 1)]
    return tried[player][best]


class TurnsStage(SequentialStage):
    kind: str = "turns"

    def run(self, setup, start, resumed):
        middle = np.array([(space.lower + space.upper) / 2 for space in setup.scales.spaces])
        now = resumed or Candidate(0, {"actions": middle})
        if not resumed:
            yield now
        states = setup.simulator.deal(np.random.default_rng(setup.entropy), POINTS)
        while now.round < self.rounds:
            actions = now.state["actions"].copy()
            for player in range(len(actions)):
                actions[player] = best_reply(setup.simulator, states, actions, player)
            now = Candidate(now.round + 1, {"actions": actions}, last=np.allclose(actions, now.state["actions"]))
            yield now

    def sampler(self, scales, arrays):
        return PureProfile(arrays["actions"])


@register
class Turns(Method):
    policy = "turns"
    stage_type = TurnsStage

    def plan(self, problem):
        spaces = problem.scales.spaces
        if problem.simulator.has_chance or not all(space.size == 1 and space.bounded for space in spaces):
            raise Unsuited("Taking turns needs a game without chance, and one bounded number a player.")
        return TurnsStage(name="turns", iterations=30, payoffs_per_block=len(spaces) * POINTS * ZOOMS)


def profits(state, outputs):
    return [output[0] * (1 - outputs[0][0] - outputs[1][0]) for output in outputs]


game = nf.BlackBoxGame([nf.Box(0, 1)] * 2, profits, name="Cournot")

if __name__ == "__main__":
    print(nf.solve(game, policy="turns", max_payoffs=10_000))
