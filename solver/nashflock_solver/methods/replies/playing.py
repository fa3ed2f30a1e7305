"""A block's plays: one player tries its nodes on some states, while the others follow their strategies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nashflock_games.playing.simulator import Simulator, States
from nashflock_solver.methods.replies import jumps
from nashflock_solver.methods.replies.learner import Learner
from nashflock_solver.methods.replies.stage import Grid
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


def _deviate(simulator: Simulator, dealt: Situations, player: int, rows: np.ndarray, actions: np.ndarray) -> np.ndarray:
    played = [actions if other == player else own[rows] for other, own in enumerate(dealt.actions)]
    return simulator.payoffs(simulator.take(dealt.states, rows), played)[:, player]


def try_nodes(
    simulator: Simulator, dealt: Situations, index: int, player: int, nodes: list[np.ndarray], unit: float
) -> np.ndarray:
    """The normal equations of learner `index`, flattened. Payoffs count in `unit`s, from each state's median."""
    points = np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, len(nodes))
    rows, features = dealt.rows[index], dealt.features[index]
    actions = np.tile(simulator.game.actions[player].from_coordinates(points), (len(rows), 1))
    paid = _deviate(simulator, dealt, player, rows.repeat(len(points)), actions).reshape(len(rows), -1)
    gains = (paid - np.median(paid, axis=1, keepdims=True)) / unit
    return np.append(product(features.T, gains), product(features.T, features)) / len(rows)


def search_for_jumps(
    simulator: Simulator, dealt: Situations, index: int, player: int, learner: Learner, nodes: list[np.ndarray]
) -> np.ndarray:
    """For each line the gap, counted from 1, and the place of a jump; or two zeros."""
    found, space, shape = np.zeros((len(nodes), 2)), simulator.game.actions[player], [*map(len, learner.centres)]
    # While one coordinate is scanned, the others are spread as the learner plays them.
    typical = np.searchsorted(learner.weights.cumsum(), (np.arange(jumps.SCANNED) + 0.5) / jumps.SCANNED)
    points = np.column_stack([*map(np.take, learner.centres, np.unravel_index(typical, shape))])
    for axis, (line, tried) in enumerate(zip(learner.lines, nodes, strict=True)):
        if not line.has_room_for_a_jump(len(tried)):
            continue

        def payoffs(rows: np.ndarray, values: np.ndarray, axis: int = axis) -> np.ndarray:
            moved = np.where(np.arange(len(nodes)) == axis, values[:, None], points[rows])
            return _deviate(simulator, dealt, player, dealt.rows[index][rows], space.from_coordinates(moved))

        inside = (np.diff(tried) > 0) & ~np.isin(tried[1:], line.segments[0])
        if jump := jumps.find_jump(payoffs, tried, inside):
            found[axis] = jump[0] + 1, jump[1]
    return found.ravel()
