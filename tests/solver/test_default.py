"""Which methods `auto` chooses for a large market, and in which order."""

import pytest
from bidding_markets import PowerGrid, advertisers, sampler_of, unlike_bidders
from known_statistics import auction

import nashflock as nf
from nashflock_games.loading.load import load_game
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.planner import plan_run
from support.large_markets import assert_honest, five_lobbyists


def direct_stages(game, **settings):
    return [stage.name for stage in plan_run(game, parse_settings(settings), after="surrogate").stages]


@pytest.mark.parametrize(
    ("game", "plays", "first"),
    [
        (auction(2, "first", reserve=0.5), 1_000_000, "replies"),
        (unlike_bidders(8).game, 100_000, "replies"),
        (unlike_bidders(8).game, 3_000_000, "pure"),
        (five_lobbyists, 1_000_000, "replies"),
    ],
    ids=["a jump", "a crowd on few plays", "a crowd on many", "a crowd that observes nothing"],
)
def test_the_first_direct_stage_follows_the_game_and_the_budget(game, plays, first):
    stages = direct_stages(game, max_payoffs=plays)
    assert stages[0] == first
    assert "replies" in stages


def test_replies_are_left_out_for_few_players_and_for_actions_of_several_numbers():
    for game in (auction(2, "first"), PowerGrid().game, load_game("blotto", {})[0]):
        assert "replies" not in direct_stages(game, max_payoffs=1_000_000)


def test_a_setting_that_tunes_other_stages_leaves_replies_out():
    assert direct_stages(auction(5, "first", reserve=0.5), iterations=100) == ["pure", "mixed"]


def test_ample_plays_go_to_replies_after_one_pass_of_the_surrogate():
    market = advertisers()
    solution = nf.solve(market.game, max_payoffs=1_000_000)
    truth, (low, high) = market.nashconv(sampler_of(solution)), solution.evaluation.statistic_ranges["revenue"]
    assert {review.stage for review in solution._record.reviews} == {"replies"}
    assert solution._record.spec.handed_over.plays < 20_000
    assert solution.payoffs_used <= 1_000_000
    assert truth < 0.012
    assert_honest(solution.evaluation, truth)
    assert solution.evaluation.high < 15 * truth
    assert 2.8 < low < 2.947 < high < 3.15


@pytest.mark.parametrize("seed", [1, 2])
def test_on_a_small_budget_the_attempts_leave_most_plays_to_direct_training(seed):
    solution = nf.solve(PowerGrid().game, max_payoffs=20_000, seed=seed)
    record = solution._record
    assert record.spec.plan.calibration_payoffs < 8000
    assert record.strategy(record.reviews[-1].round).stage.name == "mixed"
    assert 18_000 < solution.payoffs_used <= 20_000
