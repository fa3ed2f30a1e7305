"""Newton's method as a part of whole runs: when `auto` uses it, and what follows when it gives up."""

import csv
import dataclasses
import io
import time

import logged_simulator
import numpy as np
import pytest
from bidding_markets import sampler_of
from black_boxes import USUAL
from logged_simulator import calls
from threadpoolctl import ThreadpoolController

import nashflock as nf
from nashflock.plays import plays_of
from nashflock_solver.methods.surrogate import passes
from nashflock_solver.methods.surrogate.models.choosing import fit_model
from nashflock_solver.storage.run_folder import RunFolder
from support import large_markets as markets
from support import line_games
from support.command import nashflock


def stages(solution):
    return [review.stage for review in solution._record.reviews]


def test_sixty_numbers_are_solved_by_default_and_the_range_holds_the_truth():
    market = markets.Routes(5, 12)
    solution = nf.solve(market.game, max_payoffs=6000)
    assert (stages(solution), solution.quality) == (["newton"], "close")
    assert [evidence.kind for evidence in solution.evaluation.evidence] == ["slopes"]
    assert market.nashconv(sampler_of(solution)) < 1e-4
    markets.assert_every_review_is_honest(solution, market.nashconv, slack=1e-6)


def test_every_play_is_counted_and_exported(tmp_path):
    solution = nf.solve(logged_simulator.market(str(tmp_path)), out=tmp_path / "run", report=False)
    assert (solution.ending, solution.payoffs_used) == ("converged", len(calls(tmp_path)))
    rows = list(csv.DictReader(io.StringIO(nashflock("plays", tmp_path / "run").out)))
    assert len(rows) == solution.payoffs_used - solution._record.spec.plan.calibration_payoffs


def test_on_a_kink_the_surrogate_gets_its_plays_and_the_rest_of_the_budget(tmp_path):
    game = logged_simulator.market(str(tmp_path), kind="kinked")
    solution = nf.solve(game, max_payoffs=400, out=tmp_path / "run", report=False)
    spec, kept = solution._record.spec, plays_of(RunFolder(tmp_path / "run"))
    assert set(stages(solution)) == {"surrogate"}
    assert 0 < spec.handed_over.plays < 100
    assert len(kept) == solution.payoffs_used - spec.check.plays
    assert len(calls(tmp_path)) == solution.payoffs_used == 400


def test_alone_on_a_kink_it_says_why_and_what_to_do(tmp_path):
    solution = nf.solve(logged_simulator.market(str(tmp_path), kind="kinked"), policy="newton", max_payoffs=400)
    assert solution.quality != "close"
    assert "gave up" in solution.evaluation.caveats[-1]
    assert "policy=auto" in " ".join(solution.advice)
    assert len(calls(tmp_path)) == solution.payoffs_used <= 400


def test_a_game_with_observations_is_refused_with_the_reason(tmp_path):
    with pytest.raises(nf.InputError, match="nobody observes anything"):
        nf.solve(logged_simulator.auction(str(tmp_path)), policy="newton")


def test_a_fixed_player_and_a_start():
    replying = nf.solve(line_games.cournot, fixed={1: lambda player, seen: np.full((len(seen), 1), 0.2)})
    assert (stages(replying), replying.sample(0).item()) == (["newton"], pytest.approx(0.4, abs=1e-6))
    # Both 0.2 and 0.8 are equilibria.
    wells = nf.BlackBoxGame([nf.Box(0, 1)], lambda _, x: -((x[0] - 0.2) ** 2) * (x[0] - 0.8) ** 2)
    for near in (0.2, 0.8):
        found = nf.solve(wells, start=lambda player, seen, near=near: np.full((len(seen), 1), near + 0.05))
        assert found.sample(0).item() == pytest.approx(near, abs=1e-4)


def test_a_jax_game_may_ask_for_it():
    solution = nf.solve("tullock", policy="newton")
    assert (solution.sample(0).item(), solution.quality) == (pytest.approx(0.25, abs=1e-3), "close")


def test_when_time_runs_out_its_latest_point_is_evaluated(tmp_path, monkeypatch):
    clock, game = time.monotonic, logged_simulator.market(str(tmp_path), wait=0.001, firms=3)
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1050 * (len(calls(tmp_path)) > 100))
    monkeypatch.setattr("nashflock_solver.core.time_limit._GRACE_SHARE", 0.08)
    solution = nf.solve(game, max_payoffs=3000, time_limit=1000)
    assert (solution.ending, stages(solution)) == ("time_limit", ["newton"])
    assert [evidence.kind for evidence in solution.evaluation.evidence] == ["search"]
    assert solution.relative_nashconv < 0.01
    assert len(calls(tmp_path)) == solution.payoffs_used <= 3000


def test_plays_on_ties_do_not_spoil_the_surrogate_s_first_model(monkeypatch):
    errors = []

    def fit_and_stop(*arguments):
        errors.append(fit_model(*arguments).error)
        raise KeyboardInterrupt

    monkeypatch.setattr(passes, "fit_model", fit_and_stop)
    with pytest.raises(KeyboardInterrupt):
        nf.solve(USUAL["chopstick"].game, max_payoffs=10_000)
    assert errors[0] < 1e-6


def test_the_game_keeps_its_threads():
    blas, seen = ThreadpoolController().select(user_api="blas"), set()

    def payoffs(state, actions):
        seen.update(library["num_threads"] for library in blas.info())
        return line_games.cournot.payoffs(state, actions)

    with blas.limit(limits=2):
        assert stages(nf.solve(dataclasses.replace(line_games.cournot, payoffs=payoffs), max_payoffs=200)) == ["newton"]
    assert seen == {2}
