"""A statistic's range holds its value at the equilibrium, which the solution's own value may miss by far."""

import dataclasses

import numpy as np
import pytest
from known_statistics import auction, auction_truths

import nashflock as nf

PLAYS = 300_000


def revenue_of(game, share):
    found = nf.evaluate(game, lambda _, values: share * values, max_payoffs=PLAYS)
    return found.statistics["revenue"], found.statistic_errors["revenue"], found.statistic_ranges["revenue"]


@pytest.mark.parametrize(
    ("bidders", "rule", "share"), [(2, "first", 0.46), (2, "first", 0.54), (5, "first", 0.77), (3, "second", 0.94)]
)
def test_the_range_reaches_the_truth_where_the_standard_error_does_not(bidders, rule, share):
    mean, error, (low, high) = revenue_of(auction(bidders, rule, symmetric=True), share)
    truth = auction_truths(bidders)["revenue"]
    assert abs(mean - truth) > 10 * error
    assert low < min(truth, mean) < max(truth, mean) < high
    assert high - low < 5 * abs(mean - truth)


def test_at_the_equilibrium_the_range_is_narrow():
    low, high = revenue_of(auction(2, "first", symmetric=True), 0.5)[2]
    assert 0.32 < low < 1 / 3 < high < 0.347


def test_a_strategy_far_from_an_equilibrium_bounds_nothing():
    found = nf.evaluate(auction(2, "first"), lambda _, values: values, max_payoffs=PLAYS)
    assert found.statistic_ranges["revenue"] == (-np.inf, np.inf)


def test_a_statistic_that_no_action_moves_has_only_sampling_error():
    plain = auction(2, "first")
    game = dataclasses.replace(plain, statistics=lambda values, _: {"revenue": values.max(1)})
    mean, error, (low, high) = revenue_of(game, 0.47)
    assert (mean - low, high - mean) == pytest.approx((2.3 * error, 2.3 * error))


def test_newton_s_result_has_a_range_from_its_own_verdict():
    def price(actions):
        return 10 - np.hstack(actions).sum(1)

    game = nf.BlackBoxGame(
        [nf.Box(0, 10)] * 3,
        lambda _, actions: np.hstack(actions) * (price(actions)[:, None] - [1, 1.5, 2]),
        statistics=lambda _, actions: {"price": price(actions)},
        batched=True,
    )
    low, high = nf.solve(game, policy="newton", max_payoffs=1000).evaluation.statistic_ranges["price"]
    assert 3.5 < low <= 14.5 / 4 <= high < 3.75


def test_a_sweep_of_first_against_second_price_declares_no_winner(tmp_path):
    result = nf.sweep(
        "auction-private-values",
        vary={"option.price": [1, 2]},
        options={"players": 4, "reserve": 0.6},
        seeds=2,
        max_payoffs=300_000,
        out=tmp_path / "sweep",
    )
    [revenue] = result.rankings("revenue")
    assert not revenue.unranked
    assert revenue.highest == revenue.lowest == revenue.values
