"""Measures a game's scales once, before training, so that the recipe needs no tuning."""

from typing import NamedTuple

import numpy as np

from nashflock_games.dealer import Dealer, States
from nashflock_games.game import AnyGame, Game
from nashflock_games.spaces import Box, Space
from nashflock_solver.cost import payoff_cost
from nashflock_solver.frame import Frame, PlayerFrame

Window = tuple[np.ndarray, np.ndarray]

_MAX_SWEEPS = 10
# Candidate actions, as multiples of the present reach. The first is the anchor itself, and wins ties.
_MULTIPLES = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1 / 2, 1, 1, 1, 2, 4, 8])
_SIGNATURE_PLAYS = 128
_CALIBRATION_STREAM = 2**32


class Survey(NamedTuple):
    """What planning needs besides the frame, and does not store."""

    # Each player's observations of the same states.
    observations: list[np.ndarray]
    # All payoffs in one fixed list of plays, for the first of those states. None where it would not be used.
    signatures: np.ndarray | None


def calibrate(game: AnyGame, dealer: Dealer, seed: int, budget: int) -> tuple[Frame, Survey]:
    """Plays at most `budget` times."""
    rng = np.random.default_rng([seed, _CALIBRATION_STREAM])
    spaces = list(game.actions)
    learners = [0] if game.symmetric else list(range(len(spaces)))
    states_per_sweep = min(256, budget // (2 * len(learners) * len(_MULTIPLES) * _MAX_SWEEPS))
    windows = _find_windows(dealer, rng, spaces, learners, states_per_sweep)

    n = max(2, min(256 * len(_MULTIPLES), budget // (4 * (len(learners) + 1))))
    states = dealer.deal(rng, n)
    actions = [_uniform(rng, space, window, n) for space, window in zip(spaces, windows, strict=True)]
    payoffs = dealer.payoffs(states, actions)
    players = []
    for player in learners:
        other = [*actions[:player], _uniform(rng, spaces[player], windows[player], n), *actions[player + 1 :]]
        # What a player's own choice changes; offsets that depend on the state or on rivals drop out.
        spread = np.std(dealer.payoffs(states, other)[:, player] - payoffs[:, player]) / np.sqrt(2)
        seen = np.asarray(dealer.observe(states, player), float)
        players.append(
            PlayerFrame(
                space_json=spaces[player].to_json(),
                observation_center=tuple(seen.mean(0)),
                observation_scale=tuple(np.where(np.ptp(seen, axis=0) > 0, seen.std(0), 1.0)),
                observation_low=tuple(seen.min(0)),
                observation_high=tuple(seen.max(0)),
                window_low=tuple(windows[player][0]),
                window_high=tuple(windows[player][1]),
                payoff_offset=payoffs[:, player].mean(),
                payoff_scale=spread or np.std(payoffs[:, player]) or 1.0,
            )
        )
    frame = Frame(
        players=tuple(players * len(spaces) if game.symmetric else players),
        symmetric=game.symmetric,
        black_box=dealer.is_black_box,
        can_condition=dealer.can_condition,
        public_observations=dealer.can_condition and _observations_are_public(dealer, rng, learners, n),
        payoff_cost=payoff_cost(game) if isinstance(game, Game) else 1.0,
    )
    observations = [np.asarray(dealer.observe(states, player), float) for player in range(len(spaces))]
    return frame, Survey(observations, _signatures(dealer, frame, states, actions, budget // 4))


def _signatures(
    dealer: Dealer, frame: Frame, states: States, actions: list[np.ndarray], budget: int
) -> np.ndarray | None:
    n = min(len(states), 1024, budget // _SIGNATURE_PLAYS)
    if max(frame.observation_sizes) < 2 or n < _SIGNATURE_PLAYS:
        return None
    repeated = dealer.take(states, np.repeat(np.arange(n), _SIGNATURE_PLAYS))
    payoffs = dealer.payoffs(repeated, [np.tile(own[:_SIGNATURE_PLAYS], (n, 1)) for own in actions])
    return ((payoffs - payoffs.mean(0)) / frame.payoff_scales).reshape(n, -1)


def _uniform(rng: np.random.Generator, space: Space, window: Window, n: int) -> np.ndarray:
    if isinstance(space, Box):
        return rng.uniform(*window, (n, space.size))
    return space.total * rng.dirichlet(np.ones(space.size), n)


def _observations_are_public(dealer: Dealer, rng: np.random.Generator, learners: list[int], n: int) -> bool:
    states = dealer.deal(rng, n)
    seen = [dealer.observe(states, player) for player in range(len(dealer.observation_sizes))]
    for player in learners:
        again = dealer.deal_given(rng, player, seen[player])
        if not all(np.array_equal(dealer.observe(again, other), before) for other, before in enumerate(seen)):
            return False
    return True


def _window(space: Space, reach: np.ndarray) -> Window:
    """The part of a space within `reach` of its point nearest to zero."""
    if not isinstance(space, Box):
        return np.zeros(space.size), np.full(space.size, float(space.total))
    anchor = np.clip(0.0, space.lower, space.upper)
    return np.maximum(anchor - reach, space.lower), np.minimum(anchor + reach, space.upper)


def _declared_reach(space: Space) -> np.ndarray:
    if not isinstance(space, Box):
        return np.ones(space.size)
    width = space.upper - space.lower
    return np.where(np.isfinite(width), width, 1.0)


def _find_windows(
    dealer: Dealer, rng: np.random.Generator, spaces: list[Space], learners: list[int], n: int
) -> list[Window]:
    """Windows that hold nearly all best replies to uniform play within those same windows.

    The replies are chosen knowing the state and the rivals' actions. That needs no conditional sampler, and errs wide.
    """
    declared = [_declared_reach(space) for space in spaces]
    reach, settled = list(declared), [np.zeros(space.size, bool) for space in spaces]
    for _ in range(_MAX_SWEEPS if n >= 8 else 0):
        windows = [_window(space, own) for space, own in zip(spaces, reach, strict=True)]
        for player in learners:
            if isinstance(space := spaces[player], Box):
                needed = 1.5 * np.quantile(
                    _reply_distances(dealer, rng, spaces, windows, player, reach[player], n), 0.95, 0
                )
                found = np.minimum(np.maximum(needed, reach[player] / 16), space.upper - space.lower)
                settled[player] = (found <= 1.5 * reach[player]) & (reach[player] <= 2 * found)
                reach[player] = found
            else:
                settled[player][:] = True
        if len(learners) < len(spaces):
            reach, settled = [reach[0]] * len(spaces), [settled[0]] * len(spaces)
        if all(own.all() for own in settled):
            break
    windows = []
    for space, found, trusted, given in zip(spaces, reach, settled, declared, strict=True):
        # Bounds that the user gave stand, unless they are far too wide.
        if isinstance(space, Box):
            trusted = trusted & (found < (space.upper - space.lower) / 4)
        windows.append(_window(space, np.where(trusted, found, given)))
    return windows


def _reply_distances(
    dealer: Dealer,
    rng: np.random.Generator,
    spaces: list[Space],
    windows: list[Window],
    player: int,
    reach: np.ndarray,
    n: int,
) -> np.ndarray:
    """How far from the anchor the best of a few candidates lies, in each of `n` random plays."""
    space, count = spaces[player], len(_MULTIPLES)
    assert isinstance(space, Box)
    anchor = np.clip(0.0, space.lower, space.upper)
    steps = _MULTIPLES[:, None] * reach
    low, high = np.maximum(anchor - steps, space.lower), np.minimum(anchor + steps, space.upper)
    candidates = rng.uniform(low, high, (n, count, space.size))
    actions = [np.repeat(_uniform(rng, *own, n), count, axis=0) for own in zip(spaces, windows, strict=True)]
    actions[player] = candidates.reshape(-1, space.size)
    states = dealer.take(dealer.deal(rng, n), np.repeat(np.arange(n), count))
    payoffs = dealer.payoffs(states, actions)[:, player].reshape(n, count)
    distances = np.abs(candidates - anchor)
    # Among equally good candidates, the nearest tells how far the window must reach.
    nearest = np.where(payoffs >= payoffs.max(1, keepdims=True), (distances / np.maximum(reach, 1e-300)).sum(2), np.inf)
    return distances[np.arange(n), nearest.argmin(1)]
