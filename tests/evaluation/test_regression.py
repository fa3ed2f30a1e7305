"""With four players or more on a line, best responses come from a regression on the observation."""

import dataclasses

import numpy as np
import pytest
from bidding_markets import advertisers, unlike_bidders
from known_statistics import auction

import nashflock as nf
from support.large_markets import assert_honest

# Enough that no model of the payoffs is tried first.
PLAYS = 200_000


def shading_nashconv(bidders, share):
    """Against rivals who bid a share of uniform values, the best bid is (n - 1) / n of the value, up to that share."""
    values = (np.arange(10_000) + 0.5) / 10_000
    best = np.minimum(values * (bidders - 1) / bidders, share)
    return bidders * ((values - best) * (best / share) ** (bidders - 1) - (1 - share) * values**bidders).mean()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("share", [0.5, 7 / 8, 0.97])
def test_the_range_holds_the_truth_of_eight_bidders(share, seed):
    found = nf.evaluate(auction(8, "first"), lambda _, values: share * values, max_payoffs=PLAYS, seed=seed)
    truth = shading_nashconv(8, share)
    assert_honest(found, truth, slack=1e-9)
    assert found.nashconv == pytest.approx(truth, rel=0.15, abs=0.006)
    assert found.payoffs_used <= PLAYS


@pytest.mark.parametrize(
    ("market", "strategy"),
    [
        (advertisers(), lambda _, values: np.where(values > 1.5, 1.5 + 0.3 * (values - 1.5), 0)),
        (unlike_bidders(20), lambda _, values: 0.88 * values),
    ],
    ids=["advertisers", "20 bidders"],
)
def test_the_high_end_stays_near_the_truth_with_many_players(market, strategy):
    found, truth = nf.evaluate(market.game, strategy, max_payoffs=5 * PLAYS), market.nashconv(strategy, n=50_000)
    assert_honest(found, truth)
    assert found.high < truth + 0.1 * found.stake


def test_a_narrow_peak_far_from_the_strategy_is_found():
    plain = auction(5, "first")

    def payoffs(values, bids):
        return plain.payoffs(values, bids) + 2 * (abs(np.hstack(bids) - 0.9731) < 0.001)

    game = dataclasses.replace(plain, payoffs=payoffs)
    found = nf.evaluate(game, lambda _, values: 0.8 * values, max_payoffs=PLAYS)
    assert found.nashconv == pytest.approx(5 * (2 + 0.5 - 0.9731 - 1 / 30), rel=0.02)
