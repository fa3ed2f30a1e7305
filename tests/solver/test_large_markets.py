"""Whole runs on small versions of the markets in tests/full_size. However poor a result, its figures are true."""

import numpy as np
import pytest
from generated import solved
from generated_games import Market

import nashflock as nf
from nashflock_games.playing.factory import simulator_for
from nashflock_solver.calibration.calibrate import calibrate_without_plays
from nashflock_solver.core.leading import LeadingStage
from nashflock_solver.core.settings import Settings
from nashflock_solver.methods.plays.table import EVERYONE, Columns, PlayTable, as_rows
from nashflock_solver.methods.surrogate import solver
from nashflock_solver.methods.surrogate.models.choosing import fit_model
from nashflock_solver.methods.surrogate.scouting import scout
from nashflock_solver.planner import plan_run
from support import large_markets as markets


def first_check(game, plays, seed=0):
    """The sampler and the evaluation of a surrogate's first solution. Each later one would take as long again."""
    plan, rng = plan_run(game, Settings(max_payoffs=plays, seed=seed, policy="surrogate")), np.random.default_rng(0)
    stage = LeadingStage(game, plan)
    strategy = stage.strategy(next(at for at in stage.checkpoints() if at.round in plan.milestones))
    return lambda player, seen: strategy(player, seen, rng).astype(float), strategy.verdict.evaluation


@pytest.mark.slow
@pytest.mark.usefixtures("without_newton")
def test_between_fines_every_range_holds_and_only_the_benefits_are_at_stake():
    market = markets.SharedCaps()
    solution = nf.solve(market.game, seed=3, max_payoffs=2000)
    markets.assert_every_review_is_honest(solution, market.nashconv, slack=1e-3)
    assert "A search on" in solution.evaluation.description
    assert 5 < solution.evaluation.stake < 60
    assert solution.payoffs_used <= 2000


@pytest.mark.slow
def test_outputs_far_beyond_the_first_window_are_allowed_for_and_then_reached():
    solution = nf.solve(markets.isoelastic, max_payoffs=1000)
    markets.assert_every_review_is_honest(solution, markets.isoelastic_nashconv, slack=1e-4)
    assert np.hstack(markets.pure_actions(solution)) == pytest.approx([104.1, 92.1, 80.1, 68.1], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("market", "plays"), [(markets.Routes(2, 12), 1000), (markets.NoisyShops(2, 5), 900)])
def test_many_numbers_on_few_plays_get_a_range_that_holds(market, plays):
    sample, found = first_check(market.game, plays)
    markets.assert_honest(found, market.nashconv(sample))


@pytest.mark.slow
def test_a_window_that_ends_below_the_reserve_price_hides_no_gain(monkeypatch):
    def too_narrow(*arguments):
        (low, high), rows = scout(*arguments)
        return (low, np.minimum(high, [0.6, 10])), rows

    monkeypatch.setattr(solver, "scout", too_narrow)
    market = markets.Slots(bidders=2)
    solution = nf.solve(market.game, max_payoffs=1200)
    markets.assert_every_review_is_honest(solution, market.nashconv, slack=0.01)


@pytest.mark.slow
def test_with_chance_a_strategy_that_presses_on_its_window_is_allowed_what_lies_far_beyond():
    def payoffs(shocks, actions):
        return shocks * np.hstack(actions) - np.hstack(actions) ** 2 / 200

    game = nf.BlackBoxGame([nf.Box(0, np.inf)] * 2, payoffs, lambda rng, n: rng.uniform(0, 2, (n, 2)), batched=True)
    sample, found = first_check(game, 200)
    truth = sum(np.mean((sample(player, np.zeros((64, 0))) - 100) ** 2) / 200 for player in range(2))
    assert truth > 90
    markets.assert_honest(found, truth)


def test_scouting_finds_windows_that_reach_past_a_reserve_price():
    simulator = simulator_for(markets.Slots().game)
    scales, columns = (
        calibrate_without_plays(simulator, 0)[0],
        Columns(state=8, observations=(1,) * 8, actions=(1,) * 8),
    )
    for seed in range(5):
        (_, high), _ = scout(simulator, scales, columns, 5000, np.random.default_rng(seed))
        assert high.min() > 1


def test_a_player_who_was_never_paid_takes_the_others_scale():
    actions = np.random.default_rng(0).random((60, 2))
    rows = as_rows(0, np.full(60, EVERYONE), actions, actions * [0, 3])
    plays = PlayTable(Columns(state=0, observations=(0, 0), actions=(1, 1)), rows)
    spreads = fit_model(plays, (np.zeros(2), np.ones(2)), False, 1.0, np.random.default_rng(0)).model.spreads
    assert spreads == pytest.approx([3 * actions[:, 1].std()] * 2)


@pytest.mark.slow
def test_a_gain_that_is_shown_is_the_game_s_and_not_the_model_s():
    market = markets.PowerPool()
    markets.assert_shown_gains_are_real(*first_check(market.game, 5000), market)


@pytest.mark.slow
@pytest.mark.usefixtures("without_newton")
def test_a_run_that_left_plays_unspent_does_not_ask_for_more(monkeypatch):
    # Atoms then solve the exact model, and leave a gap that no narrower range would explain.
    monkeypatch.setattr("nashflock_solver.methods.surrogate.model_game.is_crowded", lambda _: False)
    solution = nf.solve(markets.five_lobbyists, max_payoffs=10_000)
    assert solution.payoffs_used < 5000
    assert solution.advice == [
        "A larger budget would not help: the run found no use for more plays. "
        "To train on the game itself, use --set policy=atoms with no budget."
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 46, 2011, 3131, 3691, 5010, 7271])
def test_a_generated_game_s_range_holds_the_truth(seed):
    trial = solved(Market(seed))
    assert trial.holds, str(trial)
    assert not trial.falsely_close


@pytest.mark.slow
@pytest.mark.usefixtures("without_newton")
def test_a_check_that_never_looked_beyond_its_window_is_not_close():
    market = Market(1015)
    reviews = nf.solve(market.game(), seed=market.seed, max_payoffs=100)._record.reviews
    assert [review.evaluation.quality for review in reviews if review.evaluation.payoffs_used < 12][-1] == "unverified"
    assert "close" not in [review.evaluation.quality for review in reviews]
