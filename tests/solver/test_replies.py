"""policy=replies against formulas, on each kind of game that it covers."""

import dataclasses

import numpy as np
import pytest
from bidding_markets import sampler_of, unlike_bidders
from known_statistics import auction

import nashflock as nf
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.planner import plan_run
from support.large_markets import assert_honest, five_lobbyists

REPLIES = {"policy": "replies", "evaluations": 1}


def bids_at(solution, player, values):
    return np.array([solution.sample(player, [value], n=400, seed=0).mean() for value in values])


def outcome_game(spaces, payoffs, **declared):
    return nf.BlackBoxGame(spaces, lambda state, actions: payoffs(state, np.hstack(actions)), batched=True, **declared)


def test_unlike_bidders_come_close_and_the_range_says_so():
    market = unlike_bidders(5)
    solution = nf.solve(market.game, max_payoffs=1_000_000, **REPLIES)
    truth = market.nashconv(sampler_of(solution), n=50_000)
    assert truth < 0.004
    assert_honest(solution.evaluation, truth)
    assert solution.payoffs_used <= 1_000_000


@pytest.mark.parametrize("scale", [1e-4, 1e5])
def test_a_bid_jumps_at_the_reserve_on_any_scale(scale):
    plain = auction(3, "first", reserve=0.5, symmetric=True)
    game = dataclasses.replace(
        plain,
        actions=[nf.Box(0, scale)] * 3,
        payoffs=lambda values, bids: scale * plain.payoffs(values, [bid / scale for bid in bids]),
        statistics=None,
    )
    solution, values = nf.solve(game, max_payoffs=300_000, **REPLIES), np.array([0.55, 0.7, 0.9])
    assert bids_at(solution, 0, values) / scale == pytest.approx(2 * values / 3 + 0.5**3 / 3 / values**2, abs=0.015)
    assert (solution.sample(0, [0.45], n=1000, seed=0) < 0.5 * scale).mean() > 0.98


def test_a_jax_game_is_solved_too():
    solution = nf.solve("auction-private-values", options={"players": 4}, max_payoffs=1_000_000, **REPLIES)
    assert bids_at(solution, 2, [0.5, 0.7, 0.9]) == pytest.approx([0.375, 0.525, 0.675], abs=0.015)


def test_five_players_mix_where_nothing_is_observed():
    bids = nf.solve(five_lobbyists, max_payoffs=1_000_000, **REPLIES).sample(0, n=100_000, seed=0)[:, 0]
    levels = np.array([1, 10, 30, 60, 90])
    assert (bids[:, None] <= levels).mean(0) == pytest.approx((levels / 100) ** 0.25, abs=0.03)


def test_replies_that_cycle_are_averaged_to_a_mixture():
    def two_prizes(_, bids):
        return np.array([10, 4, 0, 0, 0, 0])[np.argsort(np.argsort(-bids, axis=1), axis=1)] - bids

    solution = nf.solve(outcome_game([nf.Box(0, 12)] * 6, two_prizes), max_payoffs=1_000_000, **REPLIES)
    # Any one reply leaves about 10 to gain.
    assert solution.evaluation.high < 2.5


def test_discrete_actions_follow_the_observation():
    def entry(costs, enters):
        return enters * (1 - (enters.sum(1, keepdims=True) - 1) / 5 - costs)

    private = {"sample_state": lambda rng, n: rng.random((n, 6)), "observe": lambda costs, p: costs[:, p : p + 1]}
    game = outcome_game([nf.Discrete(2)] * 6, entry, symmetric=True, **private)
    solution = nf.solve(game, max_payoffs=100_000, **REPLIES)
    # A firm enters below the cost c at which 1 - c = c.
    assert bids_at(solution, 0, [0.2, 0.45, 0.55, 0.8]) == pytest.approx([1, 1, 0, 0], abs=0.05)


def test_each_role_has_one_strategy_and_a_bystander_none():
    def cournot(_, outputs):
        return outputs * (10 - outputs.sum(1, keepdims=True) - [1, 1, 2, 2, 0])

    game = outcome_game([nf.Box(0, 5)] * 4 + [nf.Discrete([1])], cournot, roles=["old", "old", "new", "new", "state"])
    solution = nf.solve(game, max_payoffs=200_000, **REPLIES)
    drawn = [solution.sample(player, n=500, seed=0) for player in range(5)]
    assert np.mean(drawn, axis=(1, 2)) == pytest.approx([2, 2, 1, 1, 1], abs=0.04)
    assert [grid.player for grid in solution._record.spec.plan.stages[0].grids] == [0, 2]


def test_an_action_may_be_partly_discrete_and_an_observation_several_numbers():
    def payoffs(signals, actions):
        own = actions.reshape(len(actions), 2, 2)
        side, level = own[..., 0], own[..., 1]
        return (side - 0.5) * (signals[:, :1] - 0.5) - (level - signals[:, 1:] / 2 - level[:, ::-1] / 4) ** 2

    space = nf.Product(side=nf.Discrete(2), level=nf.Box(0, 1))
    game = outcome_game([space] * 2, payoffs, sample_state=lambda rng, n: rng.random((n, 2)), observe=lambda s, _: s)
    solution = nf.solve(game, max_payoffs=400_000, **REPLIES)
    for first, second in ((0.2, 0.3), (0.8, 0.9)):
        played = solution.sample(1, [first, second], n=400, seed=0).mean(0)
        assert played == pytest.approx([round(first), 2 * second / 3], abs=0.05)


def test_it_replies_to_fixed_players():
    truthful = dict.fromkeys((1, 2, 3), lambda _, values: values)
    solution = nf.solve(auction(4, "first"), fixed=truthful, max_payoffs=200_000, **REPLIES)
    assert bids_at(solution, 0, [0.6, 0.9]) == pytest.approx([0.45, 0.675], abs=0.02)


def test_a_stored_result_is_read_tabulated_and_started_from(tmp_path):
    game = auction(4, "first", symmetric=True)
    first = nf.solve(game, max_payoffs=100_000, out=tmp_path / "run", report=False, **REPLIES)
    loaded, values = nf.load(tmp_path / "run"), np.linspace(0.1, 0.9, 50)[:, None]
    assert (loaded.sample(3, values, seed=1) == first.sample(3, values, seed=1)).all()
    again = nf.solve(game, start=loaded, max_payoffs=100_000, seed=1, **REPLIES)
    assert bids_at(again, 0, [0.6, 0.9]) == pytest.approx([0.45, 0.675], abs=0.025)


def test_a_round_grows_with_the_sum_of_the_players_grids():
    few, many = (
        plan_run(unlike_bidders(n).game, parse_settings({"max_payoffs": 30_000 * n, **REPLIES})).stages[0]
        for n in (4, 40)
    )
    assert many.most_plays / few.most_plays == pytest.approx(10, rel=0.1)
    assert many.width == pytest.approx(few.width, rel=0.2)


@pytest.mark.parametrize(
    ("spaces", "observed", "reason"),
    [
        ([nf.Box(0, 1, shape=(5,))] * 2, 0, "would be too large. Use policy=pure or atoms"),
        ([nf.Box(0, 1)] * 2, 40, "up to 32 observed numbers"),
        ([nf.Box(0, 1, shape=(4,))] * 8, 0, "Raise max_payoffs"),
    ],
)
def test_a_game_that_it_does_not_suit_is_refused_with_the_reason(spaces, observed, reason):
    game = nf.BlackBoxGame(
        spaces,
        lambda _, actions: np.column_stack([-((own - 0.5) ** 2).sum(1) for own in actions]),
        lambda rng, n: rng.random((n, 40)),
        lambda state, _: state[:, :observed],
        batched=True,
    )
    with pytest.raises(nf.InputError, match=reason):
        nf.solve(game, max_payoffs=20_000, **REPLIES)
