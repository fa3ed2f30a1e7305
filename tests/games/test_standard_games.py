"""The multi-unit, split-award, double, LLG and LLLLGG auctions against their rules, played out one case at a time."""

from itertools import permutations, product

import jax
import numpy as np
import pytest
from llllgg_grid import grid_nashconv

import nashflock as nf
from nashflock_games.loading.load import load_game

WANTED = [("AB", "BC"), ("CD", "DE"), ("EF", "FG"), ("GH", "HA"), ("ABCD", "EFGH"), ("CDEF", "GHAB")]


def deal(game, n):
    return np.asarray(jax.vmap(game.sample_state)(jax.random.split(jax.random.key(0), n)))


def coarse_plays(game, n, steps):
    """Actions are multiples of a power of 2, so ties are common and exact."""
    rng = np.random.default_rng(0)
    draws = [rng.integers(np.ceil(box.lower * steps), box.upper * steps + 1, (n, box.size)) for box in game.actions]
    return deal(game, n), [draw / steps for draw in draws]


def assert_follows(rules, game, n=200, steps=4):
    """`rules` lists the equally likely outcomes of a play, each as payoffs and statistics."""
    states, actions = coarse_plays(game, n, steps)
    payoffs, statistics = jax.jit(jax.vmap(lambda *play: (game.payoffs(*play), game.statistics(*play))))(
        states, actions
    )
    for play, (state, *chosen) in enumerate(zip(states, *actions, strict=True)):
        paid, reported = zip(*rules(state, chosen), strict=True)
        np.testing.assert_allclose(payoffs[play], np.mean(paid, axis=0), atol=1e-5)
        expected = {name: np.mean([figures[name] for figures in reported]) for name in reported[0]}
        assert {name: float(column[play]) for name, column in statistics.items()} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("rule", ["uniform", "pay-as-bid", "vcg"])
@pytest.mark.parametrize(
    ("players", "units", "demand", "values"), [(2, 3, 2, "decreasing"), (2, 2, 2, "flat"), (3, 4, 3, "decreasing")]
)
def test_multi_unit_sells_to_the_highest_bids(rule, players, units, demand, values):
    def rules(state, actions):
        worths = np.broadcast_to(state, (players, demand))
        bids = [(bid, unit, i) for i, row in enumerate(actions) for unit, bid in enumerate(sorted(row, reverse=True))]
        for lot in permutations(range(players)):
            ranked = sorted(bids, key=lambda entry: (-entry[0], entry[1], lot[entry[2]]))
            gains, bills = np.zeros((2, players))
            for bid, unit, i in ranked[:units]:
                gains[i] += worths[i, unit]
                bills[i] += ranked[units][0] if rule == "uniform" else bid
            for i in range(players if rule == "vcg" else 0):
                without = sum([bid for bid, _, j in ranked if j != i][:units])
                bills[i] = without - sum(bid for bid, _, j in ranked[:units] if j != i)
            best = np.sort(worths, axis=None)[-units:].sum()
            yield gains - bills, {"revenue": bills.sum(), "efficiency": gains.sum() / best}

    options = {"rule": rule, "players": players, "units": units, "demand": demand, "values": values}
    assert_follows(rules, load_game("multi-unit", options)[0])


def test_split_award_takes_the_cheapest_way_and_splits_at_a_tie():
    def rules(costs, actions):
        wholes, halves = np.transpose(actions)
        if halves.sum() <= wholes.min():
            yield halves - 0.3 * costs[:, 0], {"price": halves.sum(), "split": 1}
        else:
            for winner in np.flatnonzero(wholes == wholes.min()):
                yield np.eye(2)[winner] * (wholes - costs[:, 0]), {"price": wholes.min(), "split": 0}

    assert_follows(rules, load_game("split-award")[0])


def test_the_double_auction_trades_at_the_midpoint_even_at_a_tie():
    def rules(state, actions):
        (value, cost), (bid, ask) = state.ravel(), np.ravel(actions)
        if bid < ask:
            return [([0, 0], {"gains_from_trade": 0, "trade": 0})]
        return [([value - (bid + ask) / 2, (bid + ask) / 2 - cost], {"gains_from_trade": value - cost, "trade": 1})]

    assert_follows(rules, load_game("double-auction")[0])


def test_llllgg_draws_lots_among_the_best_maximal_allocations():
    feasible = []
    for choice in product([None, 0, 1], repeat=6):
        sold = {(bidder, bundle) for bidder, bundle in enumerate(choice) if bundle is not None}
        items = "".join(WANTED[bidder][bundle] for bidder, bundle in sold)
        feasible += [sold] if len(set(items)) == len(items) else []
    maximal = [sold for sold in feasible if not any(sold < other for other in feasible)]
    assert len(maximal) == 18

    def rules(values, bids):
        revenue, best = (max(sum(table[i][j] for i, j in sold) for sold in feasible) for table in (bids, values))
        for sold in maximal:
            if sum(bids[i][j] for i, j in sold) == revenue:
                gains = sum(np.eye(6)[i] * (values[i][j] - bids[i][j]) for i, j in sold)
                yield gains, {"revenue": revenue, "efficiency": sum(values[i][j] for i, j in sold) / best}

    assert_follows(rules, load_game("llllgg")[0], steps=2)


def test_turning_the_ring_passes_each_llllgg_payoff_to_the_next_of_its_kind_whatever_the_rounding():
    game, rng = load_game("llllgg")[0], np.random.default_rng(0)
    values, bids = deal(game, 2000), rng.choice([0.1, 0.3, 0.7], (2000, 6, 2))
    order = [3, 0, 1, 2, 5, 4]

    def turned(table):
        moved = table[:, order]
        moved[:, 4] = moved[:, 4, ::-1]
        return moved

    payoffs = jax.jit(jax.vmap(lambda values, bids: game.payoffs(values, list(bids))))
    np.testing.assert_allclose(payoffs(turned(values), turned(bids)), payoffs(values, bids)[:, order], atol=1e-6)


def test_the_benchmarks_grid_search_and_the_evaluator_agree_on_llllgg():
    def shaded(bidder, values):
        return np.maximum(values - 0.25, 0) * 0.9

    high, low = grid_nashconv(shaded, rivals=4096, steps=20, types=12)
    searched = nf.evaluate("llllgg", shaded, max_payoffs=20_000_000).nashconv
    assert (high, low) == pytest.approx((searched, searched), rel=0.1)


def test_multi_unit_values_are_uniform_draws_sorted_downward():
    values = deal(load_game("multi-unit", {"demand": 3})[0], 20_000)
    assert (np.diff(values) <= 0).all()
    np.testing.assert_allclose(values.mean(0), [[0.75, 0.5, 0.25]] * 2, atol=0.01)


def test_llg_without_correlation_draws_three_uniform_numbers_and_no_more():
    """A further draw would change the digest of every run."""
    key = jax.random.key(3)
    np.testing.assert_array_equal(
        load_game("llg")[0].sample_state(key), jax.random.uniform(key, (3,)) * np.array([1, 1, 2])
    )


@pytest.mark.parametrize("player", [None, 0, 1, 2])
def test_llg_locals_share_a_value_as_often_as_asked_whoever_is_looking(player):
    game, seen = load_game("llg", {"correlation": 0.3})[0], np.array([0.125])
    draw = game.sample_state if player is None else lambda key: game.sample_state_given(key, player, seen)
    values = np.asarray(jax.vmap(draw)(jax.random.split(jax.random.key(0), 40_000)))
    shared, means = values[:, 0] == values[:, 1], np.array([0.5, 0.5, 1])
    if player is not None:
        assert (values[:, player] == seen).all()
        means[player] = seen[0]
    assert shared.mean() == pytest.approx(0.3, abs=0.01)
    np.testing.assert_allclose(values[~shared].mean(0), means, atol=0.015)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("multi-unit", {"units": 4}, "all 4 bids would win"),
        ("multi-unit", {"units": 1}, "Lower demand"),
        ("multi-unit", {"rule": "dutch"}, "pay-as-bid"),
        ("multi-unit", {"values": "rising"}, "decreasing"),
        ("multi-unit", {"players": 11}, "2 to 10"),
        ("llg", {"correlation": 1.5}, "0 to 1"),
        ("llllgg", {"rule": "vcg"}, "takes no options"),
    ],
)
def test_a_bad_option_is_explained(name, options, words):
    with pytest.raises(nf.InputError, match=words):
        load_game(name, options)
