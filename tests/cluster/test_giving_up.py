"""Runs on real workers whose first methods give up in turn: one result, whatever is killed or stopped and when."""

import os
import signal
from functools import cache
from tempfile import TemporaryDirectory

import pytest

import nashflock as nf
from nashflock.plays import plays_of
from nashflock_solver.methods.plays.table import NEWTONS_PASS
from nashflock_solver.storage.run_folder import RunFolder
from support import stored_crowds
from support.flock import GAMES
from support.processes import wait_for
from support.stored_crowds import plays_made

ALL_PAY, SETTINGS = f"{stored_crowds.__file__}:all_pay", {"max_payoffs": 10_000, "report": False}
# A task then has up to 10 plays.
WAIT = 0.005


def outcome(solution):
    return solution.digest, solution.evaluation, solution.payoffs_used, solution._record.spec.handed_over


@cache
def undisturbed():
    """With the plays made within Newton's method, the surrogate's first pass and calibration, and by the last plan."""
    with TemporaryDirectory() as folder:
        solution = nf.solve(ALL_PAY, out=f"{folder}/run", **SETTINGS)
        newton_s = (plays_of(RunFolder(f"{folder}/run")).passes == NEWTONS_PASS).sum()
    spec = solution._record.spec
    assert (spec.handed_over.sources, spec.plan.stages[0].kind) == ({0: "surrogate"}, "replies")
    attempted, planned = spec.check.plays + spec.handed_over.plays, spec.plan.calibration_payoffs
    return outcome(solution), [spec.check.plays + newton_s // 2, attempted - 200, (attempted + planned) // 2, planned]


def after(plays, folder):
    wait_for(lambda: plays_made(folder) > plays, f"{plays} plays")


def test_a_coordinator_that_is_killed_under_each_plan_costs_only_the_plays_in_flight(tmp_path):
    whole, places = undisturbed()
    with nf.start(ALL_PAY, options={"folder": str(tmp_path), "wait": WAIT}, workers=3, **SETTINGS) as run:
        for plays in places:
            after(plays, tmp_path)
            status = wait_for(lambda: (now := run.status()).coordinator and now, "a coordinator")
            os.kill(next(worker.pid for worker in status.workers if worker.id == status.coordinator), signal.SIGKILL)
            wait_for(lambda epoch=status.epoch: run.status().epoch > epoch, "an election")
        assert outcome(solution := run.wait()) == whole
    assert 0 <= plays_made(tmp_path) - solution.payoffs_used <= len(places) * 3 * 12


@pytest.mark.parametrize("place", range(1, 4), ids=["first pass", "calibration", "last plan"])
def test_a_cluster_that_is_stopped_leaves_its_plays_to_one_process(place, tmp_path, monkeypatch):
    whole, places = undisturbed()
    options, folder = {"folder": str(tmp_path), "wait": WAIT}, tmp_path / "run"
    with nf.start(ALL_PAY, options=options, workers=1, out=folder, **SETTINGS):
        after(places[place], tmp_path)
    assert RunFolder(folder).state().status == "stopped"
    # The rest of the plays need not wait.
    monkeypatch.setattr("time.sleep", lambda _: None)
    assert outcome(solution := nf.resume(folder, report=False)) == whole
    # A resumption replays a few, to see that the game is the same, and a block may have been in flight.
    assert 0 <= plays_made(tmp_path) - solution.payoffs_used <= 4 + 12


@pytest.mark.parametrize("game", [f"{stored_crowds.__file__}:pairwise", f"{GAMES}:pairwise"], ids=["black box", "JAX"])
def test_the_finite_solver_gives_up_alike_in_one_process_and_on_workers(game):
    alone, shared = (nf.solve(game, max_payoffs=20_000, workers=workers, report=False) for workers in (None, 2))
    assert outcome(shared) == outcome(alone)
    assert alone._record.spec.plan.stages[0].kind == "replies"
    assert alone._record.spec.plan.calibration_payoffs > 20_000 // 5
    assert alone.payoffs_used <= 20_000
