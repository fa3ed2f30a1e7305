"""Whole runs on black boxes, from few plays."""

import csv
import dataclasses
import io

import numpy as np
import pytest
from black_boxes import HARD, USUAL

import nashflock as nf
from nashflock_solver.evaluation.evaluator import evaluate
from support.command import nashflock
from support.line_games import cournot

pytestmark = pytest.mark.usefixtures("without_newton")


def counted(game):
    calls = []

    def payoffs(states, actions):
        calls.append(np.hstack(actions))
        return game.payoffs(states, actions)

    return dataclasses.replace(game, payoffs=payoffs), calls


def assert_holds(evaluation, truth, slack):
    assert evaluation.low - slack <= truth <= evaluation.high + slack


@pytest.mark.parametrize(("name", "most"), [("cournot", 5e-4), ("visibility", 4e-3), ("two-values", 0.015)])
def test_a_game_is_solved_within_its_budget_and_its_range_holds_the_truth(name, most):
    case = USUAL[name]
    game, calls = counted(case.game)
    solution = nf.solve(game, max_payoffs=case.budget)
    assert sum(map(len, calls)) == solution.payoffs_used <= case.budget
    truth = case.nashconv(solution)
    assert truth <= most
    assert_holds(solution.evaluation, truth, most / 4)
    assert solution.evaluation.high <= 4 * most


def test_fifty_plays_will_do_and_fewer_are_refused():
    assert nf.solve(cournot, max_payoffs=50).sample(0).item() == pytest.approx(1 / 3, abs=0.002)
    with pytest.raises(nf.InputError, match="allow 50"):
        nf.solve(cournot, max_payoffs=49)
    with pytest.raises(nf.InputError, match=r"allow 10000\. With policy=surrogate"):
        nf.solve(cournot, max_payoffs=5000, iterations=10)


def test_without_a_budget_a_run_ends_once_it_is_as_good_as_exact_and_every_play_is_exported(tmp_path):
    game, calls = counted(cournot)
    solution = nf.solve(game, out=tmp_path / "run", report=False)
    assert (solution.ending, solution.quality) == ("converged", "close")
    assert solution.payoffs_used < 5000
    rows = list(csv.DictReader(io.StringIO(nashflock("plays", tmp_path / "run").out)))
    x, y, paid = (np.array([float(row[name]) for row in rows]) for name in ("action_0_0", "action_1_0", "payoff_0"))
    assert np.c_[x, y] == pytest.approx(np.concatenate(calls)[solution._record.spec.plan.calibration_payoffs :])
    assert paid == pytest.approx(x * (1 - x - y), abs=1e-8)


def test_a_run_without_a_surrogate_has_no_plays_to_export(tmp_path):
    nf.solve(cournot, policy="table", max_payoffs=10_000, out=tmp_path / "run", report=False)
    assert "kept no plays" in nashflock("plays", tmp_path / "run", status=2).err


def test_a_time_limit_still_gives_a_checked_strategy():
    solution = nf.solve(cournot, max_payoffs=2000, time_limit=1e-3)
    assert (solution.ending, len(solution.history)) == ("time_limit", 1)
    assert solution.sample(1).item() == pytest.approx(1 / 3, abs=0.002)


@pytest.mark.slow
def test_a_model_that_fits_badly_says_so_where_it_runs_alone():
    solution = nf.solve(HARD["noise ten times the differences"].game, policy="surrogate", max_payoffs=1500)
    assert any("fits badly" in caveat for caveat in solution.evaluation.caveats)


@pytest.mark.slow
def test_a_model_that_is_lost_in_shared_noise_says_so_and_hands_the_budget_on(caplog):
    case = HARD["noise ten times the differences"]
    game, calls = counted(case.game)
    with caplog.at_level("INFO", "nashflock"):
        solution = nf.solve(game, max_payoffs=10_000)
    assert "so the game is played directly" in caplog.text
    assert solution._record.spec.handed_over.sources == {0: "surrogate"}
    assert solution._record.best.stage == "pure"
    assert case.nashconv(solution) < 0.002
    assert sum(map(len, calls)) == solution.payoffs_used <= 10_000


def test_evaluating_a_black_box_on_few_plays_goes_through_a_model():
    game, calls = counted(USUAL["first-price"].game)
    found = nf.evaluate(game, lambda player, values: 0.55 * values, max_payoffs=2000)
    assert sum(map(len, calls)) == found.payoffs_used <= 2000
    assert found.low <= 0.00303 <= found.high
    searched = evaluate(game, lambda player, values, rng: 0.55 * values, max_payoffs=2000)
    assert found.high - found.low < (searched.high - searched.low) / 10


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a curved jump", "rough everywhere"])
def test_where_a_model_fails_the_range_holds_the_truth(name):
    solution = nf.solve(HARD[name].game, max_payoffs=3000)
    truth = HARD[name].nashconv(solution)
    assert_holds(solution.evaluation, truth, 1e-3)
    assert solution.quality != "close" or truth <= 0.01 * solution.evaluation.stake
