"""The equilibria that the built-in games carry."""

import numpy as np
import pytest

import nashflock as nf
from nashflock_games.loading.load import load_game
from nashflock_games.playing.factory import simulator_for
from nashflock_games.playing.probes import interior_actions

PRIVATE, COMMON, AFFILIATED = (f"auction-{kind}-values" for kind in ("private", "common", "affiliated"))
COMPLETE, ASYMMETRIC = "auction-complete-information", "auction-asymmetric-information"

CLOSED_FORMS = [
    (PRIVATE, {"players": 5, "price": 3}, 0, lambda v: 4 / 3 * v),
    (PRIVATE, {"players": 3, "all_pay": True}, 0, lambda v: 2 / 3 * v**3),
    (PRIVATE, {"reserve": 0.5}, 0, lambda v: np.where(v < 0.5, v, (v**2 + 0.25) / (2 * v))),
    (PRIVATE, {"risk_aversion": 0.5}, 0, lambda v: 2 / 3 * v),
    (PRIVATE, {"distribution": "power", "exponent": 3}, 0, lambda v: 3 / 4 * v),
    (PRIVATE, {"high": "1,2"}, 0, lambda v: v / (1 + np.sqrt(1 - 0.75 * v**2))),
    (PRIVATE, {"high": "1,2"}, 1, lambda v: v / (1 + np.sqrt(1 + 0.75 * v**2))),
    (COMMON, {}, 0, lambda o: 2 * o / (1 + o)),
    (AFFILIATED, {}, 0, lambda o: 2 / 3 * o),
    (AFFILIATED, {"price": 2}, 0, lambda o: o),
    ("llg", {}, 0, lambda v: np.maximum(v - 3 + 2 * np.sqrt(2), 0)),
    ("llg", {"correlation": 0.5}, 1, lambda v: np.maximum(0.8 * (v - 6 + np.sqrt(35)), 0)),
]

OTHERS = [
    (PRIVATE, {"distribution": "normal", "players": 3, "reserve": 0.3}),
    (PRIVATE, {"all_pay": True, "reserve": 0.4}),
    (COMMON, {"players": 2, "price": 1}),
    (AFFILIATED, {"players": 3}),
    (COMPLETE, {"players": 3, "reserve": 0.2}),
    (ASYMMETRIC, {"players": 3}),
    (ASYMMETRIC, {"all_pay": True}),
    ("llg", {"rule": "nearest-zero"}),
    ("llg", {"rule": "nearest-bid"}),
    ("chopstick", {"price": 2}),
    ("tullock", {"players": 3, "prize": "1,0.9,0.3"}),
    ("tullock", {"exponent": 1.5, "prize": "1,1.2"}),
]


@pytest.mark.parametrize(("name", "options", "player", "formula"), CLOSED_FORMS)
def test_bids_match_the_closed_form(name, options, player, formula):
    seen = np.linspace(0.001, 1, 50)[:, None]
    bids = load_game(name, options)[0].equilibrium(player, seen, np.random.default_rng(0))
    np.testing.assert_allclose(bids, formula(seen), atol=1e-5)


def largest_gain(game, strategy, n):
    """The most that a player gains by rescaling its action, or fixing it, separately in four ranges of what it sees."""
    simulator, rng, gains = simulator_for(game), np.random.default_rng(0), []
    states = simulator.deal(rng, n)
    seen = [simulator.observe(states, player) for player in range(game.players)]
    actions = [strategy(player, view, rng) for player, view in enumerate(seen)]
    paid = simulator.payoffs(states, actions)
    for player, (own, view) in enumerate(zip(actions, seen, strict=True)):
        ranges = np.searchsorted(np.quantile(view, [0.25, 0.5, 0.75]), view[:, 0]) if view.size else np.zeros(n, int)
        fixed = interior_actions(game.actions[player], rng, 8)
        others = [own * scale for scale in (0, 0.7, 0.9, 1, 1.1, 1.4)] + [np.tile(action, (n, 1)) for action in fixed]
        payoffs = [simulator.payoffs(states, [*actions[:player], other, *actions[player + 1 :]]) for other in others]
        gains.append(np.max([np.bincount(ranges, (u - paid)[:, player]) / n for u in payoffs], axis=0).sum())
    return max(gains)


@pytest.mark.parametrize(("name", "options"), OTHERS)
def test_no_simple_deviation_pays_until_the_strategy_is_spoiled(name, options):
    game = load_game(name, options)[0]
    assert largest_gain(game, game.equilibrium, 2**17) < 0.002
    assert largest_gain(game, lambda *view: game.equilibrium(*view) / 2, 2**14) > 0.006


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("multi-unit", {}),
        ("multi-unit", {"rule": "vcg", "players": 3}),
        ("multi-unit", {"players": 3, "units": 2, "demand": 1}),
        ("multi-unit", {"rule": "pay-as-bid", "values": "flat", "units": 2, "players": 3}),
        ("split-award", {}),
        ("double-auction", {}),
        ("llg", {"correlation": 0.5}),
        ("llg", {"correlation": 0.5, "rule": "nearest-zero"}),
        ("llg", {"correlation": 0.5, "rule": "nearest-bid"}),
        ("llg", {"correlation": 1, "rule": "nearest-bid"}),
    ],
)
def test_a_search_finds_no_gain_until_the_strategy_is_spoiled(name, options):
    game, rng = load_game(name, options)[0], np.random.default_rng(0)

    def evaluated(scale):
        def strategy(player, seen):
            return game.actions[player].project(scale * game.equilibrium(player, seen, rng))

        return nf.evaluate(game, strategy, max_payoffs=4_000_000)

    assert evaluated(1).nashconv < 0.001
    assert evaluated(1.3).nashconv > 0.003


@pytest.mark.parametrize(
    "options",
    [
        {"values": "2,3,4"},
        {"battlefields": 7, "values": "1,2,3,4,5,6,7"},
        {"players": 3, "battlefields": 10},
        {"players": 4, "battlefields": 6, "values": "2,2,1,1,1,1"},
    ],
)
def test_blotto_spends_the_budget_and_makes_every_soldier_worth_the_same(options):
    game, rng = load_game("blotto", options)[0], np.random.default_rng(0)
    shares = game.equilibrium(0, np.zeros((40_000, 0)), rng)
    np.testing.assert_allclose(shares.sum(1), 1)
    values = np.asarray(game.battlefields(None)[1][0])
    forces = np.linspace(0, 1, 21)[:, None] * game.players * values / values.sum()
    chances = (shares[:, None] <= forces).mean(0) ** (game.players - 1)
    np.testing.assert_allclose(chances * values, forces * values.sum() / game.players, atol=0.02 * values.max())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("blotto", {"budgets": "1,2"}),
        ("visibility", {"players": 3}),
        ("tullock", {"exponent": 3}),
        (COMMON, {"price": 3}),
        ("multi-unit", {"rule": "pay-as-bid", "values": "flat"}),
        ("multi-unit", {"values": "flat"}),
    ],
)
def test_no_equilibrium_is_made_up(name, options):
    assert load_game(name, options)[0].equilibrium is None


@pytest.mark.parametrize(
    ("name", "options", "symmetric"),
    [
        ("blotto", {"values": "1,2,3"}, True),
        ("blotto", {"values": "[[1,2,3],[3,2,1]]"}, False),
        ("blotto", {"budgets": "1,2"}, False),
        ("blotto-random-budgets", {}, False),
        (PRIVATE, {"high": "2,2"}, True),
        (PRIVATE, {"high": "1,2"}, False),
        (PRIVATE, {"risk_aversion": "0,0.5"}, False),
        (ASYMMETRIC, {}, False),
    ],
)
def test_symmetry_follows_the_options(name, options, symmetric):
    assert load_game(name, options)[0].symmetric is symmetric
