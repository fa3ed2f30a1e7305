"""A block's plays: one player tries its nodes on some states, while the others follow their strategies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nashflock_games.playing.simulator import Simulator, States
from nashflock_solver.methods.replies.learner import Learner
from nashflock_solver.methods.replies.plan import Grid
from nashflock_solver.simulation.least_squares import product
from nashflock_solver.simulation.ordering import sobol
from nashflock_solver.strategies.logit import Logit

# So many states are dealt for each that is played, and at least so many in all.
_OVERSAMPLING, _LEAST_DEALT = 4, 64


class Situations(NamedTuple):
    """States with everyone's actions. All learners share them, or drawing actions would take most of the time."""

    states: States
    actions: list[np.ndarray]
    # For each learner, the rows that it plays, and the functions of what it observes there.
    rows: list[np.ndarray]
    features: list[np.ndarray]


def deal(
    simulator: Simulator,
    grids: Sequence[Grid],
    learners: Sequence[Learner],
    profile: Sequence[Logit],
    rng: np.random.Generator,
) -> Situations:
    """A learner gets more states in which its reply loses much. That changes only the weights of its regression."""
    most, observes = max(grid.states for grid in grids), any(grid.basis.terms for grid in grids)
    states = simulator.deal(rng, max(_OVERSAMPLING * most, _LEAST_DEALT) if observes else most)
    seen = [simulator.observe(states, player) for player in range(len(profile))]
    picks, features = [], []
    for grid, learner in zip(grids, learners, strict=True):
        picked, dealt = np.arange(grid.states), grid.basis(seen[grid.player])
        if grid.basis.terms:
            order = np.argsort(dealt[:, 1], kind="stable")
            rising = learner.importance(dealt[order]).cumsum()
            picked = order[np.searchsorted(rising[:-1], (picked + rng.random()) / grid.states * rising[-1])]
        picks.append(picked)
        features.append(dealt[picked])
    used = np.unique(np.concatenate(picks))
    borders = np.cumsum([len(strategy.cells) for strategy in profile])
    quantiles = np.split(sobol(rng, len(used), borders[-1]), borders[:-1])
    actions = [strategy.at(own[used], at) for strategy, own, at in zip(profile, seen, quantiles, strict=True)]
    return Situations(simulator.take(states, used), actions, [np.searchsorted(used, own) for own in picks], features)


def try_nodes(
    simulator: Simulator, dealt: Situations, index: int, player: int, nodes: list[np.ndarray], unit: float
) -> np.ndarray:
    """The normal equations of learner `index`, flattened. Payoffs count in `unit`s, from each state's median."""
    points = np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, len(nodes))
    rows, features = dealt.rows[index], dealt.features[index]
    actions = [own[rows].repeat(len(points), axis=0) for own in dealt.actions]
    actions[player] = np.tile(simulator.game.actions[player].from_coordinates(points), (len(rows), 1))
    paid = simulator.payoffs(simulator.take(dealt.states, rows.repeat(len(points))), actions)
    paid = paid[:, player].reshape(len(rows), -1)
    gains = (paid - np.median(paid, axis=1, keepdims=True)) / unit
    return np.append(product(features.T, gains), product(features.T, features)) / len(rows)
