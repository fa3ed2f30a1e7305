"""Whole runs on games in users' own units: the answer is right, or the range and the verdict say that it is not."""

import numpy as np
import pytest

import nashflock as nf
from support import market_games as markets


def solve(game, **settings):
    return nf.solve(game, seed=0, **settings)


def assert_honest(solution, truth, stake, slack=0.03):
    """`stake` is the sum of the equilibrium's payoffs, and `slack` the share by which `truth` may itself be off."""
    found = solution.evaluation
    assert found.low <= truth * (1 + slack) + 1e-5 * stake
    assert found.high >= truth * (1 - slack)
    assert stake / 10 < found.stake < 10 * stake
    if truth > 0.01 * stake:
        assert solution.quality != "close"
        assert solution.ending != "converged"
    assert solution.quality == "close" or solution.advice


def test_a_fine_does_not_make_a_poor_result_look_converged():
    solution = solve(markets.river, policy="pure", max_payoffs=400_000)
    truth = markets.nashconv_over(markets.river_profits, markets.draws(solution), markets.RIVER_TRIES)
    assert_honest(solution, truth, stake=80)


def test_the_river_s_first_cap_binds():
    solution = solve(markets.river, max_payoffs=10_000)
    outputs = np.hstack([solution.sample(player)[0] for player in range(3)])
    assert outputs @ [3.25, 1.25, 4.125] == pytest.approx(100, abs=0.5)
    assert markets.nashconv_over(markets.river_profits, markets.draws(solution), markets.RIVER_TRIES) < 1


@pytest.mark.timeout(900)
def test_cars_get_their_prices_in_dollars():
    solution = solve(markets.cars(100_000))
    prices = np.hstack([solution.sample(player)[0] for player in range(3)])
    assert prices == pytest.approx([15_148, 23_148, 48_148, 17_782, 32_782, 82_054], rel=0.01)
    assert 2e8 < solution.evaluation.stake < 2e10


@pytest.mark.parametrize("top", [np.inf, 100_000])
def test_prices_in_dollars_get_a_range_that_holds_the_truth(top):
    solution = solve(markets.cars(top), policy="pure", max_payoffs=400_000)
    truth = markets.nashconv_over(markets.car_profits, markets.draws(solution), markets.CAR_TRIES)
    assert_honest(solution, truth, stake=2e9)
    assert solution.evaluation.low < solution.evaluation.high


def test_a_best_response_on_a_bound_is_not_missed():
    solution = solve(markets.branin, policy="pure", max_payoffs=50_000)
    truth = markets.nashconv_over(markets.branin_payoffs, markets.draws(solution), markets.BRANIN_TRIES)
    assert_honest(solution, truth, stake=25)


def test_a_small_budget_widens_the_range_until_it_holds_the_truth():
    solution = solve(markets.plain_electricity, snapshots=8, max_payoffs=10_000)
    assert_honest(solution, markets.electricity_nashconv(solution), stake=2.7)


def test_a_small_budget_returns_the_mixture_where_every_pure_strategy_is_far_off():
    def fields_won(_, actions):
        won = (np.sign(actions[0] - actions[1]).sum(1) + 3) / 2
        return np.column_stack([won, 3 - won])

    blotto = nf.BlackBoxGame([nf.Simplex(3)] * 2, fields_won, batched=True)
    # Any pure strategy reads 1 or more.
    assert nf.evaluate(blotto, solve(blotto, snapshots=100, max_payoffs=60_000), max_payoffs=300_000).high < 0.9


@pytest.mark.parametrize(("unit", "top"), [(1, np.inf), (50_000, np.inf), (1e-4, np.inf), (1, 1e6)])
@pytest.mark.parametrize(("policy", "plays"), [("pure", 60_000), ("surrogate", 2000)])
def test_bids_are_half_the_value_in_any_unit_and_bounds_on_a_small_budget(unit, top, policy, plays):
    def payoffs(values, actions):
        bids = np.hstack(actions)
        return (np.sign(bids - bids[:, ::-1]) + 1) / 2 * (values - bids)

    game = nf.BlackBoxGame(
        [nf.Box(0, top)] * 2,
        payoffs,
        lambda rng, n: rng.uniform(0, unit, (n, 2)),
        lambda values, player: values[:, [player]],
        symmetric=True,
        batched=True,
    )
    values = np.array([[0.2], [0.5], [0.8]])
    bids = solve(game, policy=policy, max_payoffs=plays).sample(0, unit * values, seed=0)
    assert bids / unit == pytest.approx(values / 2, abs=0.04)


def test_the_gas_plant_prices_by_the_forecast_and_the_market_nears_an_equilibrium():
    solution = solve(markets.electricity, policy="atoms", iterations=2500, evaluations=1, evaluation_payoffs=10**5)
    slack, tight = (solution.sample(0, np.tile([forecast, 35], (1000, 1)), seed=0).mean() for forecast in (55, 105))
    assert tight > slack + 15
    assert markets.electricity_nashconv(solution, n=4096) < 0.12
