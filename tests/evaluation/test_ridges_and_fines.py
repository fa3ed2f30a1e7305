"""Ranges and stakes where payoffs have kinks that lie oblique to the action's numbers."""

import numpy as np
import pytest
from generated import evaluated
from generated_games import Market

import nashflock as nf
from nashflock_solver.evaluation.cma import EvolutionStrategy
from nashflock_solver.evaluation.evaluator import evaluate
from support import large_markets as markets
from support.evaluation import playing

BEST, WEIGHTS = np.array([1.0, 2.0, 3.0, 4.0]), np.array([1.0, 2.0, 1.0, 0.5])
# The same total as the best action, which earns 2.5 more. Dropping that one costs 26.
ON_THE_RIDGE = BEST + np.array([1, 0, -1, 0]) * 1.25**0.5
FINES = {
    "both sides": lambda excess: abs(excess),
    "one side": lambda excess: excess.clip(0) - excess / 1000,
    "a flat fine": lambda excess: (excess > 1e-9) - excess / 1000,
}


def planner(fine, rate, chance=False):
    def payoffs(shocks, actions):
        luck = shocks * (actions[0][:, :1] - 1) if chance else 0
        return (-((actions[0] - BEST) ** 2) @ WEIGHTS - rate * FINES[fine](actions[0].sum(1) - 10))[:, None] + luck

    deal = (lambda rng, n: rng.uniform(-0.1, 0.1, (n, 1))) if chance else None
    return nf.BlackBoxGame([nf.Box(0, 10, shape=(4,))], payoffs, deal, batched=True)


def test_the_evolution_strategy_follows_a_sharp_ridge_in_each_row():
    rng, peaks = np.random.default_rng(0), np.array([[1.0, -1, 0], [-2, 0, 2]])
    strategy = EvolutionStrategy(np.zeros((2, 3)), np.full(2, 0.1), 8, rng)
    for _ in range(150):
        points = strategy.ask()
        strategy.tell(-((points - peaks[:, None]) ** 2).sum(2) - 100 * abs(points.sum(2)))
    assert points.mean(1) == pytest.approx(peaks, abs=0.01)


@pytest.mark.parametrize("fine", FINES)
def test_a_gain_along_a_ridge_is_found(fine):
    found = evaluate(planner(fine, 1000), playing(ON_THE_RIDGE), max_payoffs=5000)
    assert found.low == pytest.approx(2.5, rel=0.01)
    assert 2.5 <= found.high < 3.2


@pytest.mark.parametrize("chance", [False, True])
@pytest.mark.parametrize("budget", [150, 600, 30_000])
@pytest.mark.parametrize("fine", FINES)
def test_a_gain_along_a_ridge_is_allowed_for_if_it_is_not_found(fine, budget, chance):
    found = evaluate(planner(fine, 1000, chance), playing(ON_THE_RIDGE), max_payoffs=budget)
    assert found.low - 1e-6 <= 2.5 <= found.high
    assert found.quality != "close"


@pytest.mark.parametrize("chance", [False, True])
@pytest.mark.parametrize("rate", [30, 1000, 1e7])
def test_a_fine_on_both_sides_is_no_part_of_what_is_at_stake(rate, chance):
    found = evaluate(planner("both sides", rate, chance), playing(BEST), max_payoffs=30_000)
    assert 26 / 2.1 < found.stake < 26 * 2.1


@pytest.mark.parametrize("rate", [30, 1e6])
@pytest.mark.parametrize(
    ("worth", "fine"),
    [
        (lambda q: q * (1 - q), abs),
        (lambda q: q * (1 - q), lambda excess: abs(excess) > 0.005),
        (lambda q: q / 2, abs),
        (lambda q: -np.hypot(q - 0.5, 0.03) / 2, abs),
    ],
    ids=["curved", "a band", "straight", "curved only nearby"],
)
def test_nor_is_one_for_missing_a_target_on_a_line(worth, fine, rate):
    game = markets.without_chance([nf.Box(0, 1)], lambda q: worth(q) - rate * fine(q - 0.5))
    assert 0.25 / 2.1 < evaluate(game, playing([0.5]), max_payoffs=5000).stake < 0.25 * 2.1


def test_a_cap_on_one_side_leaves_a_steep_profit_at_stake():
    game = markets.without_chance([nf.Box(0, 20)], lambda q: 10 * q - q**2 / 100 - 1000 * (q - 10).clip(0))
    assert evaluate(game, playing([10.0]), max_payoffs=5000).stake == pytest.approx(99, rel=0.02)


@pytest.mark.parametrize("budget", [150, 400, 4000])
def test_a_gain_far_beyond_the_actions_in_play_is_allowed_for(budget):
    truth = markets.isoelastic_nashconv(lambda player, seen: np.ones((len(seen), 1)))
    found = evaluate(markets.isoelastic, playing([1.0]), max_payoffs=budget)
    assert found.low <= truth * (1 + 1e-6) <= found.high * (1 + 1e-5)


@pytest.mark.parametrize("seed", [1, 6, 15, 16])
def test_a_generated_game_s_truth_is_what_a_long_search_finds(seed):
    market = Market(seed)
    strategy = market.strategy()
    found = evaluate(market.game(), lambda player, seen, _: strategy(player, seen), max_payoffs=30_000 * market.players)
    truth = market.truth(strategy)
    assert found.low == pytest.approx(truth.nashconv, rel=0.01, abs=1e-6 * truth.stake)


@pytest.mark.parametrize("seed", [0, 3, 5, 10, 11, 20, 21, 26, 1066])
def test_a_generated_game_s_range_holds_the_truth(seed):
    trial = evaluated(Market(seed))
    assert trial.holds, str(trial)
    assert not trial.falsely_close
