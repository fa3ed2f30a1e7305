"""A player's gap where each play gives a gain exactly. The model only says what may lie between the plays."""

from collections.abc import Callable

import numpy as np

from nashflock_games.spaces import Bounds, Space
from nashflock_solver.evaluation.cma import EvolutionStrategy
from nashflock_solver.evaluation.result import Deviation, PlayerEvaluation
from nashflock_solver.methods.surrogate.comparison import Comparison, PlayerCheck
from nashflock_solver.methods.surrogate.design import stake_actions
from nashflock_solver.methods.surrogate.jumps import has_ladder, hidden_gain
from nashflock_solver.methods.surrogate.peaks import SAME, gain_at_kink, stake_between_fines
from nashflock_solver.methods.surrogate.residuals import interpolated_errors
from nashflock_solver.methods.surrogate.windows import covers_part

_DEVIATIONS, _POPULATION, _GENERATIONS = 4096, 32, 48
# Changes below this share of the stake show a plateau. With so few plays on it, the whole stake may lie hidden.
_FLAT, PLATEAU_PLAYS = 1e-9, 10
# A model that errs at all may also err sharply where no play fell: by this share of the stake, over the plays.
_SLIVER = 0.4


def certain_gap(
    seen: Comparison, player: int, modelled: PlayerEvaluation, most_stake: float, rng: np.random.Generator
) -> PlayerCheck:
    own, space, rows = seen.columns.action(player), seen.spaces[player], seen.rows(player)
    inputs, paid = seen.fresh.inputs[rows], seen.fresh.payoffs[rows, player]
    gains, played, inside = paid - paid[0], inputs[:, own], seen.inside[rows]
    residuals = seen.residuals[rows, player] - seen.residuals[rows[0], player]
    # Repeats of the strategy would be all the neighbours of the actions around it, and show no slope there.
    distinct = inside & np.append(True, ~np.isclose(played[1:], played[0], rtol=SAME, atol=0).all(1))
    known, usual = seen.scaled(player, played[distinct]), seen.predict(inputs[:1])[0, player]

    def upper_bound(actions: np.ndarray) -> np.ndarray:
        unplayed = np.tile(inputs[0], (len(actions), 1))
        unplayed[:, own] = actions
        errors = interpolated_errors(known, residuals[distinct], seen.scaled(player, actions))
        return seen.predict(unplayed)[:, player] - usual + errors

    best, low = played[gains.argmax()], float(gains.max())
    peak = _maximised(upper_bound, space, seen.window(player), np.vstack([played[0], modelled.deviation.action]), rng)
    top, halfway = upper_bound(np.array([peak, (peak + played[0]) / 2]))
    high = max(low, top) + modelled.high - modelled.gap
    # A concave payoff that still rises where the evidence ends may go on so, though no more steeply.
    beyond = 2 * max(top - halfway, 0) * seen.room(player, played[0], peak, played[~inside & (gains < low)])
    if not inside[gains.argmax()]:
        beyond += low * max(seen.room(player, played[0], best, played[gains < low]), 1)
    high += max(beyond, seen.held_back(player))
    if space.size == space.continuous_dimensions == 1:
        high = max(high, gain_at_kink(played[:, 0], gains, residuals))
        if np.isinf(most_stake):
            most_stake = stake_between_fines(played[:, 0], gains, space.anchor.item())
    stake = min(_stake(space, played, gains) or modelled.stake or 0, most_stake)
    if has_ladder(space, played[0]):
        high = max(high, hidden_gain(space, played, gains, stake))
    elif space.continuous_dimensions > 1 and not seen.exact:
        high = max(high, _SLIVER * stake / len(played))
    # Too few plays to show a slope within the window, or to look to both sides beyond it.
    if inside.sum() <= space.dimensions or (covers_part(space, seen.window(player)) and (~inside).sum() < 2):
        high += max(stake, low)

    reply, moved = best.copy(), played != played[0]
    for number in range(space.size if space.separable else 0):
        alone = np.flatnonzero(moved[:, number] & (moved.sum(1) == 1))
        if len(alone) and gains[alone].max() > 0 and not moved[gains.argmax(), number]:
            reply[number] = played[alone[gains[alone].argmax()], number]
        # A number that does not matter here, such as the price of a good that nobody buys, may matter elsewhere.
        if len(alone) and np.mean(abs(gains[alone]) <= _FLAT * stake) > 1 / 2:
            high += stake * min(PLATEAU_PLAYS / len(alone), 1)
    shown = Deviation(observation=modelled.deviation.observation, action=best.tolist(), gain=low)
    found = {"gap": float(np.clip(modelled.gap, low, high)), "low": low, "high": float(high), "stake": stake}
    found |= {"payoff": float(paid[0]), "payoff_error": 0.0}
    return PlayerCheck(modelled.model_copy(update={**found, "deviation": shown, "responses": (shown,)}), reply)


def _maximised(
    worth: Callable[[np.ndarray], np.ndarray], space: Space, window: Bounds, first: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The best of actions at every distance from the `first`, and of a climb from there."""
    low, high = (end.astype(float) for end in window)
    shares = 2.0 ** rng.uniform(-10, 2, (_DEVIATIONS, 1)).clip(max=0)
    around = first[0] + (space.sample(rng, _DEVIATIONS, (low, high)) - first[0]) * shares
    tried = [np.vstack([first, around, space.extremes((low, high))])]
    values = [worth(tried[0])]
    start = tried[0][values[0].argmax()]
    climb = EvolutionStrategy(np.zeros((1, space.size)), np.array([0.1]), _POPULATION, rng)
    for _ in range(_GENERATIONS * (space.continuous_dimensions > 1)):
        tried.append(space.project((start + climb.ask()[0] * (high - low)).clip(low, high)))
        values.append(worth(tried[-1]))
        climb.tell(values[-1][None])
    return np.vstack(tried)[np.concatenate(values).argmax()]


def _stake(space: Space, played: np.ndarray, gains: np.ndarray) -> float:
    """The lesser change from dropping the action and from doubling it; 0 if those were not played."""
    changes, size = [], np.linalg.norm(played[0] - space.anchor)
    for action in stake_actions(space, played[0]) if space.separable else ():
        room = np.linalg.norm(action - played[0]) / size if size else 0
        if room >= 1 / 16 and (same := np.isclose(played, action, rtol=1e-5).all(1)).any():
            changes.append(float(abs(gains[same][0]) / room))
    return min(filter(None, changes), default=0.0)
