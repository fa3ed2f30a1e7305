"""A method that fails leaves the run to the next one, or to the best strategy so far."""

from contextlib import closing

import numpy as np
import pytest

import nashflock as nf
from nashflock_solver.core.replica import Replica
from nashflock_solver.methods.pure.stage import PureStage
from nashflock_solver.methods.surrogate import passes
from nashflock_solver.methods.surrogate.windows import Windows
from nashflock_solver.methods.table.logit_path import LogitPath
from support import line_games
from support.flock import GAMES, TINY, Flock, digest_alone, make_spec

DIVERGING = TINY | {"learning_rate": 1e36, "iterations": 40, "evaluations": 2}


def failing_after(calls, function, error):
    count = iter(range(calls))

    def failing(*arguments, **keywords):
        if next(count, None) is None:
            raise error
        return function(*arguments, **keywords)

    return failing


def failures(solution):
    return [caveat for caveat in solution.evaluation.caveats if "stage failed" in caveat]


@pytest.mark.usefixtures("without_newton")
def test_a_surrogate_that_fails_at_once_hands_its_budget_to_direct_training(monkeypatch, caplog):
    monkeypatch.setattr(passes, "fit_model", failing_after(0, None, np.linalg.LinAlgError("Singular matrix")))
    solution = nf.solve(line_games.cournot, max_payoffs=20_000)
    assert solution.sample(0).item() == pytest.approx(1 / 3, abs=0.02)
    assert solution.payoffs_used <= 20_000
    # The run was planned afresh, so the failure is no caveat of its result.
    spec = solution._record.spec
    assert (spec.plan.stages[0].kind, spec.handed_over.sources, failures(solution)) == ("pure", {0: "surrogate"}, [])
    assert "Singular matrix" in caplog.text


@pytest.mark.parametrize("solved", [0, 2])
@pytest.mark.usefixtures("without_newton")
def test_with_no_method_to_follow_the_best_strategy_so_far_stands_and_nobody_is_blamed(solved, monkeypatch, tmp_path):
    refusal = nf.InputError("A Box needs low < high.")
    monkeypatch.setattr(passes, "model_game", failing_after(solved, passes.model_game, refusal))
    solution = nf.solve(line_games.cournot, max_payoffs=400, out=tmp_path / "run", report=False)
    assert (solution.status, len(failures(solution))) == ("finished", 1)
    assert solution.payoffs_used <= 400
    assert "Box" not in " ".join([*solution.advice, *solution.evaluation.caveats])
    outputs = [solution.sample(player, n=4000, seed=player) for player in (0, 1)]
    gaps = [
        (1 - theirs.mean()) ** 2 / 4 - np.mean(own * (1 - own - theirs.mean()))
        for own, theirs in (outputs, outputs[::-1])
    ]
    assert solution.evaluation.low - 1e-6 <= sum(gaps) <= solution.evaluation.high + 1e-6
    assert (sum(gaps) < 1e-4) == bool(solved)
    assert nf.load(tmp_path / "run").evaluation == solution.evaluation


def test_a_model_whose_pure_stage_diverges_is_solved_by_a_mixture(monkeypatch):
    solver = PureStage.solver
    monkeypatch.setattr(
        PureStage, "solver", lambda self, setup: solver(self.model_copy(update={"step": (np.inf,) * 2}), setup)
    )
    solution = nf.solve(line_games.contest, max_payoffs=300)
    assert not failures(solution)
    assert solution.sample(0, n=4000, seed=0).mean() == pytest.approx(0.5, abs=0.05)


def test_a_table_that_cannot_be_solved_leaves_the_run_to_the_atoms(monkeypatch):
    monkeypatch.setattr(LogitPath, "follow", failing_after(0, None, np.linalg.LinAlgError("Singular matrix")))
    solution = nf.solve("visibility", max_payoffs=3_000_000)
    assert [review.stage for review in solution._record.reviews if review.failed] == ["table"]
    assert (solution._record.best.stage, len(failures(solution))) == ("mixed", 1)


def test_a_learning_rate_is_blamed_only_if_it_is_the_user_s():
    solution = nf.solve(f"{GAMES}:duel", **DIVERGING, evaluation_payoffs=20_000)
    assert (solution.status, solution._record.best.round, len(failures(solution))) == ("finished", 0, 1)
    assert solution.advice == ["Training diverged: lower the learning rate."]


def test_the_game_s_own_error_still_ends_the_run():
    calls = iter(range(60))

    def payoffs(_, actions):
        if next(calls, None) is None:
            raise ZeroDivisionError
        return np.hstack(actions)

    with pytest.raises(nf.GameError, match="ZeroDivisionError"):
        nf.solve(nf.BlackBoxGame([nf.Box(0, 1)] * 2, payoffs), max_payoffs=400)


@pytest.mark.slow
def test_workers_leave_a_failed_stage_at_the_same_round_as_one_process_and_a_checkpoint_keeps_that():
    spec = make_spec(f"{GAMES}:duel", **DIVERGING)
    with Flock() as flock:
        flock.start("a", "b")
        flock.submit(spec, quorum=2)
        ended = flock.finish()
    assert ended.digest == digest_alone(spec, ended.round)
    game = nf.load_game(spec.game.name)
    with closing(Replica(game, spec.plan)) as first, closing(Replica(game, spec.plan)) as second:
        first.advance(ended.round)
        second.restore(first.snapshot())
        assert second.strategy().failed
        assert first.payoffs_used < spec.plan.calibration_payoffs + spec.plan.stages[0].most_plays / 2


@pytest.mark.parametrize("scouted", [45.0, 45 + 1e-12])
def test_a_window_never_shrinks_to_less_than_single_precision_tells_apart(scouted):
    windows = Windows([nf.Box([35, 45], 100)], (np.array([35.0, 45]), np.array([100, scouted])))
    window, on_the_bound = windows.first, np.array([60, 45 + 1e-13])
    for step in range(30):
        assert (np.diff(np.float32(window), axis=0) > 1000 * np.spacing(np.float32(window[1]))).all()
        window = windows.confined(window, on_the_bound) if step % 2 else windows.anchored(window, on_the_bound[None])
