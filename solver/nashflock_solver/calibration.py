"""Measures a game's scales once, before training, so that the recipe needs no tuning."""

from typing import NamedTuple

import numpy as np

from nashflock_games.dealer import Dealer, States
from nashflock_games.game import AnyGame, Game
from nashflock_solver.cost import payoff_cost
from nashflock_solver.frame import Frame, PlayerFrame
from nashflock_solver.windows import find_windows, uniform_in

_SAMPLE_PLAYS = 3072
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
    windows = find_windows(dealer, rng, spaces, learners, budget // 2)

    n = max(2, min(_SAMPLE_PLAYS, budget // (4 * (len(learners) + 1))))
    states = dealer.deal(rng, n)
    actions = [uniform_in(rng, space, window, n) for space, window in zip(spaces, windows, strict=True)]
    payoffs = dealer.payoffs(states, actions)
    players = []
    for player in learners:
        other = [*actions[:player], uniform_in(rng, spaces[player], windows[player], n), *actions[player + 1 :]]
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


def _observations_are_public(dealer: Dealer, rng: np.random.Generator, learners: list[int], n: int) -> bool:
    states = dealer.deal(rng, n)
    seen = [dealer.observe(states, player) for player in range(len(dealer.observation_sizes))]
    for player in learners:
        again = dealer.deal_given(rng, player, seen[player])
        if not all(np.array_equal(dealer.observe(again, other), before) for other, before in enumerate(seen)):
            return False
    return True
