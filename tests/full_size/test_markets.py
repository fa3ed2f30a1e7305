"""Markets of the size that users bring. Each run gives a result, and every range on its way holds the truth."""

import pytest
from bidding_markets import sampler_of
from generated import solved
from generated_games import Market

import nashflock as nf
from support import large_markets as markets


@pytest.mark.parametrize("seed", [0, 3])
def test_shared_caps_as_fines(seed):
    market = markets.SharedCaps()
    solution = nf.solve(market.game, seed=seed, max_payoffs=5000)
    markets.assert_every_review_is_honest(solution, market.nashconv, slack=1e-3)
    assert 5 < solution.evaluation.stake < 60


@pytest.mark.parametrize("plays", [20_000, 3_000_000])
def test_eight_advertisers_and_a_reserve_price(plays):
    market = markets.Slots()
    markets.assert_every_review_is_honest(nf.solve(market.game, max_payoffs=plays), market.nashconv, slack=0.01)


@pytest.mark.parametrize(("market", "plays"), [(markets.Routes(5, 12), 6000), (markets.NoisyShops(4, 5), 20_000)])
def test_many_numbers(market, plays):
    markets.assert_every_review_is_honest(nf.solve(market.game, max_payoffs=plays), market.nashconv)


def test_a_power_pool_s_range_holds_the_gains_that_are_shown():
    market = markets.PowerPool()
    solution = nf.solve(market.game, max_payoffs=20_000)
    sample, found = sampler_of(solution), solution.evaluation
    gains = [max(market.gain(sample, player, own.deviation.action), 0) for player, own in enumerate(found.players)]
    assert 0 < sum(gains) <= found.high


def test_a_surrogate_s_shown_gains_in_a_power_pool():
    market = markets.PowerPool()
    solution = nf.solve(market.game, max_payoffs=20_000, policy="surrogate")
    markets.assert_shown_gains_are_real(sampler_of(solution), solution.evaluation, market)


def test_a_power_pool_on_a_large_budget():
    solution = nf.solve(markets.PowerPool().game, max_payoffs=3_000_000)
    assert solution.status == "finished"
    assert not [caveat for caveat in solution.evaluation.caveats if "failed" in caveat]


def test_eleven_players_far_below_their_quotas_with_two_plays_each_to_check():
    trial = solved(Market(1046))
    assert trial.holds, str(trial)
