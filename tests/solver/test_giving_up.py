"""Runs in one process whose first methods give up in turn, so that they are planned afresh more than once."""

import csv
import io
import time

import numpy as np
import pytest

import nashflock as nf
from nashflock.plays import plays_of
from nashflock.runs.folder_run import FolderRun
from nashflock.runs.journal import Journal
from nashflock_games.reference import GameRef
from nashflock_solver import planner
from nashflock_solver.core.forecast import Forecast, planned_plays
from nashflock_solver.core.method import Unsuited
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.spec import FirstCheck, Given, RunSpec
from nashflock_solver.methods.finite.search import Search
from nashflock_solver.methods.newton.stage import NewtonStage
from nashflock_solver.methods.plays.table import NEWTONS_PASS
from nashflock_solver.methods.surrogate import passes
from nashflock_solver.preparation import plan_after_attempt, prepare
from nashflock_solver.storage.run_folder import RunFolder
from support import stored_crowds
from support.command import nashflock
from support.stored_crowds import plays_made

BUDGETS = {"all_pay": 10_000, "pairwise": 20_000}
# A resumption replays so many, to see that the game is the same.
REPLAYED = 4


@pytest.fixture(autouse=True)
def only_an_exact_model_will_do(monkeypatch):
    """Fitting networks would take most of the time."""
    monkeypatch.setattr("nashflock_solver.methods.surrogate.method._most_error", lambda _: 0.0)


def solve(name, folder, **settings):
    folder.mkdir(exist_ok=True)
    game, options = f"{stored_crowds.__file__}:{name}", {"folder": str(folder)}
    return nf.solve(game, options=options, max_payoffs=BUDGETS[name], out=folder / "run", report=False, **settings)


def outcome(solution):
    return solution.digest, solution.evaluation, solution.payoffs_used, solution._record.spec.handed_over


def interrupt_after(monkeypatch, owner, name):
    function = getattr(owner, name)

    def interrupted(*arguments, **keywords):
        function(*arguments, **keywords)
        raise KeyboardInterrupt

    monkeypatch.setattr(owner, name, interrupted)


def test_the_plays_of_both_methods_are_counted_and_exported(tmp_path):
    solution = solve("all_pay", tmp_path)
    spec, kept = solution._record.spec, plays_of(RunFolder(tmp_path / "run"))
    assert {review.stage for review in solution._record.reviews} == {"replies"}
    assert solution.payoffs_used == plays_made(tmp_path) <= BUDGETS["all_pay"]
    assert 0 < (kept.passes == NEWTONS_PASS).sum() < (kept.passes == 0).sum()
    game, made = stored_crowds.all_pay(), kept[kept.passes == 0]
    assert made.payoffs == pytest.approx(np.array([game.payoffs(None, x[:, None]) for x in made.actions]), abs=1e-3)
    rows = list(csv.DictReader(io.StringIO(nashflock("plays", tmp_path / "run").out)))
    assert len(rows) == len(kept) == spec.handed_over.plays


def test_newton_s_plays_are_exported_before_the_surrogate_has_stored_any(tmp_path, monkeypatch):
    interrupt_after(monkeypatch, passes, "fit_model")
    with pytest.raises(KeyboardInterrupt):
        solve("all_pay", tmp_path)
    folder = RunFolder(tmp_path / "run")
    assert plays_of(folder).passes.tolist() == [NEWTONS_PASS] * folder.spec.handed_over.plays


@pytest.mark.parametrize(
    ("name", "first", "within_it"),
    [("all_pay", "newton", (NewtonStage, "draft")), ("pairwise", "finite", (Search, "is_hopeless"))],
)
def test_a_run_that_is_interrupted_around_each_plan_pays_for_no_play_again(
    name, first, within_it, tmp_path, monkeypatch
):
    whole, path = outcome(solve(name, tmp_path / "whole")), tmp_path / "run"
    planned, stood_at = (FolderRun, "store_plan"), []
    for place in (within_it, planned, (passes, "fit_model"), (planner, "plan_stages"), planned):
        with monkeypatch.context() as patch:
            interrupt_after(patch, *place)
            with pytest.raises(KeyboardInterrupt):
                nf.resume(path, report=False) if stood_at else solve(name, tmp_path)
        stood_at.append(RunFolder(path).spec.plan.stages[0].kind)
        # As the command does that follows a cluster.
        Journal(RunFolder(path)).drop_spent_ledgers()
    assert stood_at == [first, *["surrogate"] * 3, "replies"]
    assert outcome(resumed := nf.resume(path, report=False)) == whole
    assert resumed.payoffs_used <= BUDGETS[name]
    assert 0 <= plays_made(tmp_path) - resumed.payoffs_used <= REPLAYED * len(stood_at)


def run_out_of_time_after(plays, folder, monkeypatch, dear=False):
    clock = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1110 * (plays_made(folder) > plays))
    # Short stretches, and plays that count as cheap or dear however busy the machine is.
    monkeypatch.setattr("nashflock_games.running.play_log.STRETCH_SECONDS", 1e-4)
    monkeypatch.setattr("nashflock_solver.core.time_limit.DEAR_SECONDS", 0.0 if dear else 1.0)


def test_time_may_run_out_within_the_surrogate_s_first_pass(tmp_path, monkeypatch):
    run_out_of_time_after(500, tmp_path / "whole", monkeypatch)
    whole = solve("all_pay", tmp_path / "whole", time_limit=1000)
    (review,) = whole._record.reviews
    assert (whole.ending, review.stage) == ("time_limit", "surrogate")
    assert 500 < review.training_payoffs < 600
    assert whole.payoffs_used == plays_made(tmp_path / "whole") <= BUDGETS["all_pay"]


@pytest.mark.parametrize("plays", [150, 500], ids=["scouting", "first pass"])
def test_a_run_that_is_interrupted_after_its_time_ran_out_ends_where_that_was(plays, tmp_path, monkeypatch):
    run_out_of_time_after(plays, tmp_path, monkeypatch, dear=True)
    with monkeypatch.context() as patch:
        interrupt_after(patch, FolderRun, "save")
        with pytest.raises(KeyboardInterrupt):
            solve("all_pay", tmp_path, time_limit=1000)
    made, digest = plays_made(tmp_path), RunFolder(tmp_path / "run").state().digest
    resumed = nf.resume(tmp_path / "run", report=False)
    (review,) = resumed._record.reviews
    assert (resumed.ending, resumed.digest, review.stage) == ("time_limit", digest, "surrogate")
    assert review.training_payoffs == made
    assert 0 <= plays_made(tmp_path) - resumed.payoffs_used <= REPLAYED


def test_a_time_limit_leaves_direct_training_what_the_attempts_have_not_used():
    game, affordable, newton_s = stored_crowds.all_pay(), 30_000, 3000
    spec = RunSpec(
        game=GameRef(name="g"),
        settings=Settings(),
        plan=RunPlan.blank(0, True),
        check=FirstCheck(plays=0),
        affordable=affordable,
    )
    spec = spec.model_copy(update={"plan": prepare(game, spec, print)})
    checked = spec.plan.calibration_payoffs
    second = plan_after_attempt(game, spec, checked + newton_s)
    spec = spec.model_copy(update={"plan": second, "handed_over": Given(sources={}, data="", plays=newton_s)})
    third = plan_after_attempt(game, spec, affordable // 3)
    assert (second.provisional, third.provisional) == (True, False)
    assert 0.9 * affordable < planned_plays(spec.model_copy(update={"plan": third})) <= affordable + checked


def test_if_no_method_can_follow_the_plays_that_showed_it_count_against_the_budget(tmp_path, monkeypatch):
    def refuse(_):
        raise Unsuited("No method suits.")

    monkeypatch.setattr(planner, "plan_stages", refuse)
    solution = solve("all_pay", tmp_path)
    assert (solution.status, solution._record.reviews[0].stage) == ("finished", "surrogate")
    assert solution.payoffs_used == plays_made(tmp_path) <= BUDGETS["all_pay"]


def test_the_time_left_waits_for_no_fit_of_a_surrogate_that_has_given_up(tmp_path, monkeypatch):
    seconds_left, plans = Forecast.seconds_left, {}

    def noting(forecast, spec, *arguments, **keywords):
        plans.setdefault(forecast, set()).update(stage.kind for stage in spec.plan.stages[:1])
        return seconds_left(forecast, spec, *arguments, **keywords)

    monkeypatch.setattr(Forecast, "seconds_left", noting)
    solve("all_pay", tmp_path)
    assert list(plans.values()) == [{"newton"}, {"surrogate"}, {"replies"}]
