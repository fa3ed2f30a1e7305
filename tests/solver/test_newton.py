"""Newton's method finds the equilibria of smooth games, within its budget and in large calls."""

import subprocess
import sys

import numpy as np
import pytest

import nashflock as nf
from nashflock_solver.methods.newton.solver import most_plays, refusal
from nashflock_solver.methods.newton.steps import box_step
from support.large_markets import NoisyShops, Routes, assert_honest, isoelastic, isoelastic_nashconv
from support.smooth_games import contest, cournot, cournot_outputs, game_of, run, scales_of, spiral

COSTS = np.array([1.0, 2.0, 2.5])
MARKET = game_of([nf.Box(0, 5)] * 3, cournot(COSTS))


def sampler(result):
    return lambda player, seen: np.tile(result.last.profile[player], (len(seen), 1))


def assert_solved(result, answer, tolerance=1e-4):
    assert result.point == pytest.approx(answer, rel=tolerance, abs=1e-9)
    assert (result.found.quality, result.last.reason) == ("close", None)


def test_a_small_market_is_solved_and_verified_from_a_hundred_plays():
    result, outputs = run(MARKET, 100), cournot_outputs(COSTS)
    assert_solved(result, outputs)
    assert result.found.payoffs == pytest.approx(outputs**2, rel=1e-4)
    assert [player.stake for player in result.found.players] == pytest.approx(outputs**2, rel=1e-3)
    assert not result.last.verdict.settled


def test_a_large_budget_is_left_unspent():
    result = run(MARKET, 100_000)
    assert result.last.verdict.settled
    assert 900 < result.plays < 1100 < most_plays(scales_of(MARKET), 100_000, has_chance=False) < 10_000


def test_bounds_that_bind():
    game = game_of([nf.Box(0, 2), nf.Box(0, 5), nf.Box(0, 5)], cournot(np.array([1.0, 2.0, 9.0])))
    assert_solved(run(game, 300), [2, 3, 0])


@pytest.mark.parametrize(("prize", "top"), [(1, 1), (1, 1000), (0.05, np.inf), (1e5, np.inf)])
def test_loose_and_infinite_bounds(prize, top):
    assert_solved(run(game_of([nf.Box(0, top)] * 3, contest(prize)), 1000), [2 / 9 * prize] * 3)


def test_simplexes_and_products():
    """The weights over the parts, less a constant, are equal wherever a part is not zero."""
    weights = np.array([4, 3, 0.1])

    def payoffs(x):
        first = np.log(1 + x[:, :3]) @ weights
        second = np.log(1 + x[:, 3:6]) @ weights[::-1] - (x[:, 6] - x[:, 0]) ** 2
        return np.column_stack([first, second])

    game = game_of([nf.Simplex(3), nf.Product(shares=nf.Simplex(3, 5), price=nf.Box(0, 1))], payoffs)
    assert_solved(run(game, 1500), [5 / 7, 2 / 7, 0, 0, 2, 3, 5 / 7])


def test_the_players_of_a_role_cost_no_more_than_one():
    costs = np.repeat([1.0, 1.2], [12, 4])
    result = run(game_of([nf.Box(0, 2)] * 16, cournot(costs), roles=costs.astype(str).tolist()), 200)
    assert_solved(result, cournot_outputs(costs))
    assert len(result.found.players) == 16
    assert_solved(run(game_of([nf.Box(0, 1)] * 10, contest(1), symmetric=True), 100), [0.09] * 10)


def test_a_player_without_a_choice_is_left_alone():
    result = run(game_of([nf.Box(0, 5), nf.Discrete([3.0])], cournot(np.ones(2))), 100)
    assert_solved(result, [3, 3])
    assert [player.fixed for player in result.found.players] == [False, True]


@pytest.mark.parametrize(("players", "size"), [(2, 1), (4, 4)])
def test_an_equilibrium_that_best_replies_spiral_away_from(players, size):
    game, answer = spiral(players, size)
    assert_solved(run(game, 2500), answer)


def test_many_numbers_are_played_in_calls_that_keep_workers_busy():
    market = Routes(4, 8)
    result = run(market.game, 4000)
    truth = market.nashconv(sampler(result))
    assert truth < 1e-6
    assert_honest(result.found, truth, slack=1e-8)
    assert result.last.verdict.settled
    for workers, busy in ((4, 3.8), (16, 13)):
        assert result.plays / sum(-(-len(call) // workers) for call in result.calls) > busy


def test_isoelastic_demand():
    result = run(isoelastic, 600)
    assert isoelastic_nashconv(sampler(result)) < 1e-6
    assert result.found.quality == "close"


def test_payoffs_in_single_precision():
    game = game_of([nf.Box(0, 5)] * 3, lambda outputs: cournot(COSTS)(outputs).astype(np.float32))
    assert_solved(run(game, 1000), cournot_outputs(COSTS), tolerance=1e-3)


def test_a_start_at_the_answer_takes_one_step():
    result = run(MARKET, 100, start=list(cournot_outputs(COSTS)[:, None]))
    assert all(abs(call - cournot_outputs(COSTS) > 0.02).sum(1).max() <= 1 for call in result.calls)
    assert_solved(result, cournot_outputs(COSTS))


@pytest.mark.parametrize("seed", range(2))
def test_a_market_of_random_customers(seed):
    market = NoisyShops(2, 3)
    result = run(market.game, 12_000, seed)
    truth = market.nashconv(sampler(result))
    assert_honest(result.found, truth)
    assert truth < 0.003 * result.found.stake
    assert result.found.high < 0.2 * result.found.stake


@pytest.mark.parametrize("source", [np.random, np.random.default_rng(0)], ids=["global", "unseeded"])
def test_chance_that_the_game_does_not_declare(source):
    game = game_of([nf.Box(0, 5)] * 3, lambda outputs: cournot(COSTS + source.normal(0, 0.02, outputs.shape))(outputs))
    # A model of a few numbers does better with noise that no seed controls.
    assert (run(game, 6000).last.verdict is None) == (source is not np.random)
    result = run(game, 6000, alone=True)
    assert result.point == pytest.approx(cournot_outputs(COSTS), abs=0.1)
    best = (10 - COSTS - result.point.sum() + result.point) / 2
    assert_honest(result.found, ((best - result.point) ** 2).sum())
    assert all(player.payoff_error > 0 for player in result.found.players)


@pytest.mark.parametrize("budget", [100, 130, 400])
def test_chance_that_shows_too_late_for_the_budget_is_not_called_close(budget):
    rng = np.random.default_rng(0)
    game = game_of([nf.Box(0, 5)] * 3, lambda outputs: cournot(COSTS)(outputs) + rng.normal(size=outputs.shape))
    assert run(game, budget).last.verdict is None
    assert run(game, budget, alone=True).found.quality != "close"


def test_plays_that_fail_are_not_believed():
    rng = np.random.default_rng(0)
    flaky = run(MARKET, 1000, fails=lambda actions: rng.random(len(actions)) < 0.03)
    assert_solved(flaky, cournot_outputs(COSTS))
    assert_solved(run(MARKET, 1000, fails=lambda actions: actions.max(1) > 4), cournot_outputs(COSTS))
    broken = run(MARKET, 1000, alone=True, fails=lambda actions: np.ones(len(actions), bool))
    assert "failed" in broken.last.reason
    assert broken.found.quality == "unverified"


@pytest.mark.parametrize("budget", range(70, 110, 7))
def test_plays_that_are_made_again_inside_the_bounds_count_against_the_budget(budget):
    def payoffs(x):
        return np.where((x > 0).all(1, keepdims=True), -((x - [-1, 0.4]) ** 2), np.nan)

    run(game_of([nf.Box(0, 1)] * 2, payoffs), budget, alone=True)


def test_statistics_and_the_distance_to_a_known_equilibrium():
    outputs = cournot_outputs(COSTS)
    known = {
        "statistics": lambda _, actions: {"price": 10 - np.hstack(actions).sum(1)},
        "equilibrium": lambda player, seen, rng: np.full((len(seen), 1), outputs[player] + 0.5),
    }
    found = run(game_of([nf.Box(0, 5)] * 3, cournot(COSTS), **known), 100).found
    assert found.statistics == pytest.approx({"price": 10 - outputs.sum()}, rel=1e-4)
    assert (found.statistic_errors, found.distance) == ({"price": 0}, pytest.approx(0.5, rel=1e-3))


def test_a_seed_gives_the_same_plays_and_the_same_verdict():
    first, again, other = (run(NoisyShops(2, 1).game, 2000, seed, alone=True) for seed in (3, 3, 4))
    assert np.array_equal(np.vstack(first.calls), np.vstack(again.calls))
    assert first.last.verdict == again.last.verdict != other.last.verdict


def test_refusals_name_a_remedy():
    watched = nf.BlackBoxGame([nf.Box(0, 1)], lambda *_: [0], lambda rng: rng.random(1), lambda state, _: state)
    assert "observes" in refusal(scales_of(watched), None)
    assert "discrete" in refusal(scales_of(game_of([nf.Discrete(3)], abs)), None)
    assert "too many" in refusal(scales_of(game_of([nf.Box(0, 1, shape=(500,))], abs)), None)
    assert "Raise max_payoffs" in refusal(scales_of(MARKET), 50)
    assert refusal(scales_of(MARKET), 100) is None
    assert "Raise max_payoffs" in refusal(scales_of(MARKET), 100, has_chance=True)


def test_a_step_solves_the_linear_complementarity_problem():
    rng = np.random.default_rng(0)
    twist, slopes = rng.normal(size=(12, 12)), rng.normal(size=12)
    matrix = np.eye(12) + (twist - twist.T) / 4
    step = box_step(slopes, matrix, np.full(12, -0.3), np.full(12, 0.3))
    assert 0 < (abs(step) == 0.3).sum() < 12
    assert (step + slopes - matrix @ step).clip(-0.3, 0.3) == pytest.approx(step, abs=1e-8)


def test_it_runs_without_jax(tmp_path):
    script = """
import sys
from nashflock_games.game import BlackBoxGame
from nashflock_games.playing.factory import simulator_for
from nashflock_games.spaces import Box
from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.methods.newton.solver import solve

game = BlackBoxGame([Box(0, 5)] * 3, lambda _, a: [q[0] * (9 - sum(a)[0]) for q in a], statistics=lambda *_: {"x": 1})
*_, last = solve(simulator_for(game), GameScales.model_validate_json(sys.argv[1]), 200, [0], None, True)
print(last.verdict.evaluation.quality, "jax" in sys.modules)
"""
    command = [sys.executable, "-c", script, scales_of(MARKET).model_dump_json()]
    assert subprocess.check_output(command, text=True, cwd=tmp_path).split() == ["close", "False"]


def test_players_who_are_indifferent_at_the_equilibrium():
    """Rock, paper, scissors with unequal prizes, in which an action is a list of probabilities."""
    prizes = np.array([[0, -1, 2], [1, 0, -3], [-2, 3, 0]])
    game = game_of([nf.Simplex(3)] * 2, lambda x: ((x[:, :3] @ prizes) * x[:, 3:]).sum(1, keepdims=True) * [1, -1])
    assert_solved(run(game, 2000), [3 / 6, 2 / 6, 1 / 6] * 2)


def test_with_chance_it_ends_early_but_not_before_a_small_player_is_served():
    """A firm's best price is its cost, 1, plus the inverse of its customers' thrift."""
    thrift = np.array([0.2, 1, 2])

    def profits(shocks, actions):
        prices = np.hstack(actions)
        return (prices - 1) * np.exp(-thrift * prices) + 0.02 * shocks * prices

    result = run(
        nf.BlackBoxGame([nf.Box(1, 3)] * 3, profits, lambda rng, n: rng.normal(size=(n, 1)), batched=True), 10**6
    )
    assert result.point[0] == 3
    assert_solved(result, [3, 2, 1.5], tolerance=0.02)
    assert result.last.verdict.settled
    assert result.plays < 100_000
