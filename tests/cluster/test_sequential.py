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


@pytest.mark.parametrize("kind", RUNS)
def test_three_workers_share_the_plays_and_a_killed_coordinator_costs_only_those_in_flight(kind, tmp_path):
    (game, settings), total = named(kind), undisturbed(kind)[2]
    with nf.start(game, options={"folder": str(tmp_path), "kind": kind, "wait": WAIT}, workers=3, **settings) as run:
        for share in (0.15, 0.45, 0.8):
            after(share * total, tmp_path)
            status = wait_for(lambda: (now := run.status()).coordinator and now, "a coordinator")
            os.kill(next(worker.pid for worker in status.workers if worker.id == status.coordinator), signal.SIGKILL)
        assert outcome(run.wait()) == undisturbed(kind)
        assert run.status().epoch >= 4
    made = calls(tmp_path)
    assert len({call.pid for call in made}) > 4
    assert 0 <= len(made) - total <= 3 * 3


@pytest.mark.parametrize("workers", [None, 1])
@pytest.mark.parametrize("kind", RUNS)
def test_a_run_that_is_killed_whole_resumes_to_the_same_result(kind, workers, tmp_path):
    (game, settings), total, folder = named(kind), undisturbed(kind)[2], tmp_path / "run"
    options = ["-o", f"folder={tmp_path}", "-o", f"kind={kind}", "-o", "wait=0.01"]
    words = ["solve", game, *options, "--max-payoffs", settings["max_payoffs"], "--out", folder]
    for share in (0.15, 0.5, 0.85):
        with spawned(*words, "--no-report", *(("--workers", workers) if workers else ())) as command:
            after(share * total, tmp_path)
            for process in [psutil.Process(command.pid), *psutil.Process(command.pid).children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        words = ["resume", folder]
    assert outcome(nf.resume(folder, report=False)) == undisturbed(kind)
    # A task has up to 5 of these plays. A launched cluster's Redis dies too, with what the command has yet to copy.
    # Each resumption also replays a few, to see that the game is the same.
    assert 0 <= len(calls(tmp_path)) - total <= 3 * (5 + 4 + (20 if workers else 0))
