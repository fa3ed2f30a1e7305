"""Newton's method, the surrogate and the finite solver on real workers: one result, whatever is killed and when."""

import os
import signal
from contextlib import suppress
from functools import cache
from tempfile import TemporaryDirectory

import logged_simulator
import psutil
import pytest
from logged_simulator import calls

import nashflock as nf
from nashflock.runs.status import stored_status
from nashflock_solver.storage.run_folder import RunFolder
from support.command import spawned
from support.processes import wait_for

# For each game, its budget, and the stage that `auto` ends it in. Newton's method gives up on the kinked one.
RUNS = {"smooth": (500, "newton"), "kinked": (400, "surrogate"), "finite": (600, "finite")}
# So long that a task is one play.
WAIT = 0.03


def named(kind):
    return f"{logged_simulator.__file__}:market", {"max_payoffs": RUNS[kind][0], "report": False}


def outcome(solution):
    return solution.digest, solution.evaluation, solution.payoffs_used, solution.ending


@cache
def undisturbed(kind):
    game, settings = named(kind)
    with TemporaryDirectory() as folder:
        solution = nf.solve(game, options={"folder": folder, "kind": kind}, **settings)
    assert solution._record.best.stage == RUNS[kind][1]
    return outcome(solution)


def after(plays, folder):
    wait_for(lambda: len(calls(folder)) > plays, f"{plays} plays")


def kill_coordinator(run):
    status = wait_for(lambda: (now := run.status()).coordinator and now, "a coordinator")
    os.kill(next(worker.pid for worker in status.workers if worker.id == status.coordinator), signal.SIGKILL)


def kill_whole(command):
    for process in [psutil.Process(command.pid), *psutil.Process(command.pid).children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def solving(kind, folder, wait=0.01):
    game, settings = named(kind)
    options = ["-o", f"folder={folder}", "-o", f"kind={kind}", "-o", f"wait={wait}"]
    return ["solve", game, *options, "--max-payoffs", settings["max_payoffs"], "--out", folder / "run"]


@pytest.mark.parametrize("kind", RUNS)
def test_three_workers_share_the_plays_and_a_killed_coordinator_costs_only_those_in_flight(kind, tmp_path):
    (game, settings), total = named(kind), undisturbed(kind)[2]
    with nf.start(game, options={"folder": str(tmp_path), "kind": kind, "wait": WAIT}, workers=3, **settings) as run:
        for share in (0.15, 0.45, 0.8):
            after(share * total, tmp_path)
            kill_coordinator(run)
        assert outcome(run.wait()) == undisturbed(kind)
        assert run.status().epoch >= 4
    made = calls(tmp_path)
    assert len({call.pid for call in made}) > 4
    assert 0 <= len(made) - total <= 3 * 3


@pytest.mark.parametrize("workers", [None, 1])
@pytest.mark.parametrize("kind", RUNS)
def test_a_run_that_is_killed_whole_resumes_to_the_same_result(kind, workers, tmp_path):
    # The command copies a cluster's ledgers about every 0.6 s, which is 20 of the slower plays.
    words, total, folder = solving(kind, tmp_path, WAIT if workers else 0.01), undisturbed(kind)[2], tmp_path / "run"
    for share in (0.15, 0.5, 0.85):
        with spawned(*words, "--no-report", *(("--workers", workers) if workers else ())) as command:
            after(share * total, tmp_path)
            kill_whole(command)
        words = ["resume", folder]
    assert outcome(nf.resume(folder, report=False)) == undisturbed(kind)
    # A task has up to 5 of these plays. A launched cluster's Redis dies too, with what the command has yet to copy.
    # Each resumption also replays a few, to see that the game is the same.
    assert 0 <= len(calls(tmp_path)) - total <= 3 * (5 + 4 + (20 if workers else 0))


def test_a_coordinator_that_is_killed_while_it_fits_the_surrogate_repeats_no_play(tmp_path):
    game, settings = named("kinked")
    with nf.start(
        game, options={"folder": str(tmp_path), "kind": "kinked", "wait": WAIT}, workers=3, **settings
    ) as run:
        wait_for(lambda: run.status().phase == "fitting", "the first fit")
        kill_coordinator(run)
        assert outcome(solution := run.wait()) == undisturbed("kinked")
        assert run.status().epoch >= 2
    assert len(calls(tmp_path)) == solution.payoffs_used


def test_a_run_that_is_killed_while_it_fits_the_surrogate_resumes_to_the_same_result(tmp_path):
    with spawned(*solving("kinked", tmp_path), "--no-report") as command:
        after(50, tmp_path)
        wait_for(lambda: stored_status(RunFolder(tmp_path / "run")).phase == "fitting", "the first fit")
        kill_whole(command)
    assert outcome(solution := nf.resume(tmp_path / "run", report=False)) == undisturbed("kinked")
    # A resumption replays a few, to see that the game is the same.
    assert 0 <= len(calls(tmp_path)) - solution.payoffs_used <= 4
