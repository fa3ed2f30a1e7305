"""Plays small enough to work out on paper, ties included."""

import jax.numpy as jnp
import numpy as np
import pytest

from nashflock_games.loading.load import load_game
from nashflock_games.playing.traced import TracedPlay

PRIVATE, COMMON, AFFILIATED = (f"auction-{kind}-values" for kind in ("private", "common", "affiliated"))
COMPLETE, ASYMMETRIC = "auction-complete-information", "auction-asymmetric-information"

# name, options, state, actions, payoffs
PLAYS = [
    ("blotto", {}, None, [[0.5, 0.3, 0.2], [0.4, 0.2, 0.4]], [2, 1]),
    ("blotto", {}, None, [[0.5, 0.5, 0], [0.5, 0.25, 0.25]], [1.5, 1.5]),
    ("blotto", {"budgets": "1,2"}, None, [[0.5, 0.5, 0], [0.25, 0.125, 0.625]], [1.5, 1.5]),
    ("blotto", {"values": "[[1,2,3],[6,5,4]]"}, None, [[0.5, 0.3, 0.2], [0.4, 0.3, 0.3]], [2, 6.5]),
    ("blotto", {"players": 3, "battlefields": 2, "values": "3,6"}, None, [[0.5, 0.5]] * 3, [3, 3, 3]),
    ("blotto", {"players": 3, "battlefields": 2}, None, [[1, 0], [0, 1], [1, 0]], [0.5, 1, 0.5]),
    ("blotto-random-budgets", {}, [0.25, 0.5], [[1, 0, 0], [0.5, 0.5, 0]], [1, 2]),
    ("blotto-random-budgets", {}, [0.9, 0.1], [[0.4, 0.3, 0.3], [1, 0, 0]], [3, 0]),
    ("chopstick", {}, None, [[0.3, 0.3, 0], [0.1, 0.2, 0.4]], [0.4, -0.4]),
    ("chopstick", {}, None, [[0.3, 0.3, 0.3], [0, 0, 0]], [0.1, 0]),
    ("chopstick", {}, None, [[0.2, 0.2, 0.2]] * 2, [0.2, 0.2]),
    ("chopstick", {}, None, [[0.4, 0.2, 0.2], [0.1, 0.2, 0.2]], [0.75 - 0.6, 0.25 - 0.2]),
    ("chopstick", {"price": 2}, None, [[0.3, 0.3, 0], [0.1, 0.2, 0.4]], [0.7, 0]),
    ("visibility", {}, None, [0.2, 0.7], [0.5, 0.3]),
    ("visibility", {}, None, [0.4, 0.4], [0.3, 0.3]),
    ("visibility", {}, None, [1, 0], [0, 1]),
    ("visibility", {"players": 4}, None, [0.2, 0.9, 0.2, 0.6], [0.2, 0.1, 0.2, 0.3]),
    (PRIVATE, {}, [0.8, 0.6], [0.5, 0.3], [0.3, 0]),
    (PRIVATE, {}, [0.8, 0.2], [0.4, 0.4], [0.2, -0.1]),
    (PRIVATE, {"price": 2}, [0.8, 0.6], [0.5, 0.3], [0.5, 0]),
    (PRIVATE, {"price": 2, "players": 3}, [0.8, 0.6, 0.9], [0.5, 0.5, 0.1], [0.15, 0.05, 0]),
    (PRIVATE, {"price": 3, "players": 4}, [0.1, 0.9, 0.5, 0.5], [0.2, 1.4, 0.7, 0.3], [0, 0.6, 0, 0]),
    (PRIVATE, {"price": 3, "players": 4}, [0.8, 0.6, 0, 0], [0.7, 0.7, 0.2, 0.1], [0.3, 0.2, 0, 0]),
    (PRIVATE, {"players": 5}, [0.6, 0, 0.9, 0, 0.3], [0.3, 0.1, 0.3, 0.2, 0.3], [0.1, 0, 0.2, 0, 0]),
    (PRIVATE, {"all_pay": "true"}, [0.8, 0.6], [0.5, 0.3], [0.3, -0.3]),
    (PRIVATE, {"reserve": 0.5}, [0.8, 0.6], [0.4, 0.3], [0, 0]),
    (PRIVATE, {"reserve": 0.5}, [0.8, 0.6], [0.5, 0.3], [0.3, 0]),
    (PRIVATE, {"reserve": 0.5, "price": 2}, [0.8, 0.6], [0.7, 0.3], [0.3, 0]),
    (PRIVATE, {"risk_aversion": "0.5,0"}, [0.75, 0.75], [0.5, 0.5], [0.25, 0.125]),
    (PRIVATE, {"risk_aversion": 0.5, "all_pay": True}, [0.75, 0.1], [0.5, 0.5], [0.25 - 0.25, -0.2 - 0.25]),
    (COMMON, {}, [0.1, 0.2, 0.3, 0.8], [0.2, 0.6, 0.5], [0, 0.3, 0]),
    (COMMON, {}, [0.1, 0.2, 0.3, 0.8], [0.2, 0.2, 0.2], [0.2, 0.2, 0.2]),
    (COMMON, {"all_pay": True}, [0.1, 0.2, 0.3, 0.8], [0.2, 0.6, 0.5], [-0.2, 0.2, -0.5]),
    (AFFILIATED, {}, [0.2, 0.6, 0.5], [0.4, 0.7], [0, 0.2]),
    (AFFILIATED, {}, [0.2, 0.6, 0.5], [0.7, 0.7], [0.1, 0.1]),
    (COMPLETE, {}, [0.8], [0.5, 0.3], [0.3, -0.3]),
    (COMPLETE, {}, [0.8], [0.3, 0.3], [0.1, 0.1]),
    (COMPLETE, {"price": 2}, [0.8], [0.5, 0.3], [0.5, 0]),
    (ASYMMETRIC, {}, [0.2], [0.1, 0.3], [0, -0.1]),
    (ASYMMETRIC, {}, [0.6], [0.3, 0.3], [0.15, 0.15]),
    ("llg", {}, [0.9, 0.7, 1.5], [0.8, 0.4, 1.0], [0.9 - 0.7, 0.7 - 0.3, 0]),
    ("llg", {}, [0.9, 0.7, 1.5], [0.3, 0.4, 1.0], [0, 0, 0.8]),
    ("llg", {}, [0.9, 0.7, 1.5], [0.5, 0.5, 1.0], [0.2, 0.1, 0.25]),
    ("llg", {"rule": "vcg"}, [0.9, 0.7, 1.5], [0.8, 0.4, 1.0], [0.3, 0.5, 0]),
    ("llg", {"rule": "nearest-zero"}, [0.9, 0.7, 1.5], [0.8, 0.4, 1.0], [0.3, 0.3, 0]),
    ("llg", {"rule": "nearest-bid"}, [0.9, 0.7, 1.5], [0.8, 0.1, 0.5], [0.4, 0.7, 0]),
    ("llg", {"rule": "first-price"}, [0.9, 0.7, 1.5], [0.3, 0.4, 1.0], [0, 0, 0.5]),
    ("tullock", {}, None, [0.3, 0.1], [0.45, 0.15]),
    ("tullock", {}, None, [0, 0], [0.5, 0.5]),
    ("tullock", {"exponent": 2, "prize": "1,2"}, None, [0.3, 0.1], [0.6, 0.1]),
]


def play_of(name, options):
    return TracedPlay(load_game(name, options)[0])


def arrays(state, actions):
    return None if state is None else jnp.array(state), [jnp.array(action, float).ravel() for action in actions]


@pytest.mark.parametrize(("name", "options", "state", "actions", "expected"), PLAYS)
def test_payoffs_of_a_play_worked_out_on_paper(name, options, state, actions, expected):
    np.testing.assert_allclose(play_of(name, options).payoffs(*arrays(state, actions)), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "state", "expected"),
    [
        ("blotto-random-budgets", [0.25, 0.5], [[0.25, 0.5], [0.25, 0.5]]),
        (PRIVATE, [0.8, 0.6], [[0.8], [0.6]]),
        (COMMON, [0.1, 0.2, 0.3, 0.5], [[0.05], [0.1], [0.15]]),
        (AFFILIATED, [0.2, 0.6, 0.5], [[0.7], [1.1]]),
        (COMPLETE, [0.8], [[0.8], [0.8]]),
        (ASYMMETRIC, [0.8], [[0.8], [0]]),
    ],
)
def test_what_each_player_sees(name, state, expected):
    play = play_of(name, {})
    seen = [play.observe(jnp.array(state), player) for player in range(len(expected))]
    np.testing.assert_allclose(seen, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "state", "actions", "revenue", "efficiency"),
    [
        (PRIVATE, {}, [0.8, 0.4], [0.2, 0.3], 0.3, 0.5),
        (PRIVATE, {"price": 2}, [0.8, 0.4], [0.3, 0.3], 0.3, 0.75),
        (PRIVATE, {"all_pay": True}, [0.8, 0.4], [0.3, 0.2], 0.5, 1),
        (PRIVATE, {"reserve": 0.5}, [0.8, 0.4], [0.3, 0.2], 0, 0),
        ("llg", {}, [0.9, 0.7, 1.2], [0.3, 0.4, 1.0], 0.7, 0.75),
    ],
)
def test_revenue_and_efficiency(name, options, state, actions, revenue, efficiency):
    statistics = play_of(name, options).statistics(*arrays(state, actions))
    assert {k: float(v) for k, v in statistics.items()} == pytest.approx({"revenue": revenue, "efficiency": efficiency})
