"""Games for Newton's method, each with a known answer, and a way to run it that records the calls."""

from typing import NamedTuple

import numpy as np

import nashflock as nf
from nashflock_games.playing.factory import simulator_for
from nashflock_solver.calibration.calibrate import calibrate_without_plays
from nashflock_solver.methods.newton.solver import Iterate, refusal, solve


class Run(NamedTuple):
    last: Iterate
    # The actions of each call, side by side.
    calls: list[np.ndarray]
    plays: int

    @property
    def point(self):
        return np.hstack(self.last.profile)

    @property
    def found(self):
        return self.last.verdict.evaluation


def scales_of(game):
    return calibrate_without_plays(simulator_for(game), 0)[0]


def run(game, budget, seed=0, alone=False, start=None, fails=None):
    """`fails` says, from a call's actions, which of its plays are left out."""
    simulator, scales, calls = simulator_for(game), scales_of(game), []
    payoffs = simulator.payoffs

    def recorded(states, actions):
        calls.append(np.hstack(actions))
        assert all(space.contains(own) for space, own in zip(game.actions, actions, strict=True))
        paid = payoffs(states, actions)
        if fails:
            simulator.left_out = fails(calls[-1])
            paid[simulator.left_out] = 1e6
        return paid

    simulator.payoffs = recorded
    assert refusal(scales, budget) is None
    *steps, last = solve(simulator, scales, budget, [seed], start, alone)
    assert simulator.payoffs_used <= budget
    assert not any(step.verdict or step.reason for step in steps)
    assert last.verdict or (last.reason and not alone)
    return Run(last, calls, simulator.payoffs_used)


def game_of(spaces, payoffs, **more):
    return nf.BlackBoxGame(spaces, lambda _, actions: payoffs(np.hstack(actions)), batched=True, **more)


def duel(payoff, space=None, shock=0.0):
    """Each of two players is paid `payoff(own, rival's)`. A shock to the price of acting averages to nothing."""

    def payoffs(shocks, actions):
        paid = np.column_stack([payoff(*actions), payoff(*actions[::-1])])
        return paid + shock * shocks * np.column_stack([own.sum(1) for own in actions]) if shock else paid

    deal = (lambda rng, n: rng.normal(size=(n, 1))) if shock else None
    return nf.BlackBoxGame([space or nf.Box(0, 1)] * 2, payoffs, deal, batched=True)


def duel_nashconv(payoff, profile):
    """On a grid over the unit line or square, and beside the rival."""
    size = len(profile[0])
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 20_001 if size == 1 else 401)] * size), -1).reshape(-1, size)
    total = 0.0
    for own, rival in (profile, profile[::-1]):
        tried = np.vstack([own, grid, rival + 1e-9, rival - 1e-9]).clip(0, 1)
        paid = payoff(tried, rival[None])
        total += paid.max() - paid[0]
    return total


def cournot(costs):
    """With the price 10 - Q."""
    return lambda outputs: outputs * (10 - outputs.sum(1, keepdims=True) - costs)


def cournot_outputs(costs):
    """If all produce."""
    return (10 + np.sum(costs)) / (len(costs) + 1) - costs


def contest(prize):
    """Tullock's. Each of n players spends (n - 1) / n^2 of the prize."""
    return lambda efforts: prize * efforts / efforts.sum(1, keepdims=True) - efforts


def spiral(players, size):
    """A game whose players chase each other far more than they mind their own action, and its equilibrium."""
    rng, owners = np.random.default_rng(11), np.arange(players).repeat(size)
    answer, chase = rng.uniform(0.3, 0.7, len(owners)), np.triu(rng.normal(0, 2, (len(owners),) * 2))
    chase = (chase - chase.T) * (owners[:, None] != owners)

    def payoffs(actions):
        misses = actions - answer
        return (misses * (misses @ chase - np.sin(misses) / 2)) @ np.eye(players)[owners]

    return game_of([nf.Box(0, 1, shape=(size,))] * players, payoffs), answer
