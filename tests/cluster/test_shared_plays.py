"""A black box's whole run on real workers: who makes its plays, and what a fault costs."""

import os
import signal
from collections import Counter
from functools import cache
from tempfile import TemporaryDirectory

import logged_simulator
import pytest
from logged_simulator import calls

import nashflock as nf
from support.command import nashflock, spawned
from support.flock import Flock
from support.processes import wait_for

GAME = f"{logged_simulator.__file__}:auction"
DIRECT = {"policy": "pure", "max_payoffs": 10_000}
slow = pytest.mark.slow


def outcome(solution):
    evaluation = solution.evaluation
    return solution.digest, evaluation.nashconv, evaluation.low, evaluation.high, solution.payoffs_used


@cache
def undisturbed(symmetric=False, **settings):
    with TemporaryDirectory() as folder:
        return outcome(nf.solve(GAME, options={"folder": folder, "symmetric": symmetric}, **settings))


def options(folder, **more):
    return {"folder": str(folder), "wait": 0.002, **more}


def in_phase(run, phase, plays):
    return wait_for(lambda: (now := run.status()).phase == phase and now.plays > plays and now, phase)


@slow
def test_workers_make_all_but_the_first_plays_and_none_twice(tmp_path):
    solution = nf.solve(GAME, options=options(tmp_path, symmetric=True), workers=2, **DIRECT, out=tmp_path / "run")
    assert outcome(solution) == undisturbed(symmetric=True, **DIRECT)
    made = calls(tmp_path)
    assert len(made) == solution.payoffs_used
    assert sum(call.pid == os.getpid() for call in made) <= 17
    # The last evaluation takes the last sixth.
    assert min(Counter(call.pid for call in made[-1000:]).values()) in range(250, 501)
    assert not list((tmp_path / "run" / "ledgers").glob("*"))
    assert nashflock("status", tmp_path / "run", "--json").json["epoch"] == 1

    words = ("evaluate", tmp_path / "run", "--max-payoffs", 280, "--json")
    alone, before = nashflock(*words).json, len(calls(tmp_path))
    assert nashflock(*words, "--workers", 2).json == alone
    assert len(later := calls(tmp_path)[before:]) == alone["payoffs_used"]
    assert os.getpid() not in {call.pid for call in later}


@slow
def test_killing_the_coordinator_in_each_phase_changes_nothing_and_repeats_few_plays(tmp_path):
    with nf.start(GAME, options=options(tmp_path, wait=0.02), workers=4, **DIRECT) as run:
        for phase, plays in (("calibrating", 50), ("training", 3000), ("verifying", 8000)):
            status = in_phase(run, phase, plays)
            os.kill(next(worker.pid for worker in status.workers if worker.id == status.coordinator), signal.SIGKILL)
        solution = run.wait()
        assert run.status().epoch >= 4
    assert outcome(solution) == undisturbed(**DIRECT)
    assert len(calls(tmp_path)) - solution.payoffs_used < 200


@slow
@pytest.mark.parametrize("workers", [None, 2])
def test_a_stop_in_each_phase_loses_only_the_plays_in_flight(workers, tmp_path):
    folder = tmp_path / "run"
    with nf.start(GAME, options=options(tmp_path, wait=0.004), workers=workers, out=folder, **DIRECT):
        wait_for(lambda: len(calls(tmp_path)) > 60, "calibration")
    assert nashflock("status", folder, "--json").json["status"] == "stopped"
    for plays, where in ((600, None), (3000, workers), (8500, workers)):
        with resumed(folder, where):
            wait_for(lambda plays=plays: len(calls(tmp_path)) > plays, "plays")
            assert nashflock("stop", folder, "--json").json["status"] == "stopped"
    solution = nf.resume(folder, report=False)
    assert outcome(solution) == undisturbed(**DIRECT)
    assert len(calls(tmp_path)) - solution.payoffs_used < 100


def resumed(folder, workers):
    return spawned("resume", folder, "--no-report", *(("--workers", workers) if workers else ()))


@pytest.mark.parametrize(
    ("fault", "workers"), [("crash", None), pytest.param("raise", 2, marks=slow), pytest.param("hang", 2, marks=slow)]
)
def test_a_flaky_simulator_ends_on_the_digest_of_a_sound_one(fault, workers, tmp_path):
    flaky = options(tmp_path, wait=0, fault=fault)
    solution = nf.solve(GAME, options=flaky, workers=workers, retries=2, play_timeout=1, **DIRECT)
    assert outcome(solution) == undisturbed(**DIRECT)
    assert len(list(tmp_path.glob("*.failed"))) > 3
    assert "were tried again and 0 left out" in solution.evaluation.caveats[-1]


@slow
def test_a_region_that_always_fails_is_left_out_alike_everywhere_and_said(tmp_path):
    game = [GAME, "-o", f"folder={tmp_path}", "-o", "fault=region", "--max-payoffs", 1200, "--no-report"]
    failed = nashflock("solve", *game, "--out", tmp_path / "strict", "-s", "max_failures=0.001", status=1)
    assert "more than max_failures=0.001" in failed.err
    alone = nashflock("resume", tmp_path / "strict", "-s", "max_failures=0.1", "--no-report", "--json").json
    shared = nashflock("solve", *game, "--out", tmp_path / "run", "-s", "max_failures=0.1", "--workers", 2).out
    assert alone["failures"]["left_out"] > 10
    assert alone["digest"] in shared
    assert "a better response may lie there" in shared
    assert "the market does not clear" in shared
    assert nf.load(tmp_path / "run").sample(0, [[0.8]]).item() == pytest.approx(0.4, abs=0.03)


@slow
def test_a_pool_calibrates_a_detached_run_and_tells_the_next_its_wait(tmp_path):
    with Flock(hooked=False, games=GAME) as flock:
        game = [GAME, "-o", f"folder={tmp_path}", "-o", "wait=0.001", "-s", "policy=pure", "--max-payoffs", 10_000]
        for name in ("first", "second"):
            nashflock("solve", *game, "--redis", flock.url, "--name", name, "--detach")
        assert len(calls(tmp_path)) <= 2 * 17
        flock.start("a", "b")
        wait_for(lambda: flock.client.status("first").seconds_left, "a forecast")
        assert "waits behind 1 more in the pool's queue. It should begin within" in (
            nashflock("status", "second", "--redis", flock.url).out
        )
        nashflock("stop", "second", "--redis", flock.url)
        nashflock("fetch", "first", "--redis", flock.url, "--wait", "--out", tmp_path / "run", "--no-report")
        assert outcome(nf.load(tmp_path / "run")) == undisturbed(**DIRECT)
        words = ("evaluate", tmp_path / "run", "--game", GAME, "--max-payoffs", 280, "--json")
        assert nashflock(*words, "--redis", flock.url).json == nashflock(*words).json
        assert flock.client.runs() == ["first", "second"]


@slow
def test_a_false_claim_that_workers_find_is_bad_input_and_leaves_no_folder(tmp_path):
    (tmp_path / "unlike.py").write_text(
        "import nashflock as nf\n"
        "game = nf.BlackBoxGame([nf.Box(0, 1)] * 2, lambda _, a: [a[0][0], -a[1][0]], symmetric=True)\n"
    )
    refused = nashflock("solve", f"{tmp_path}/unlike.py:game", "--workers", 1, "--out", tmp_path / "run", status=2)
    assert "not symmetric" in refused.err
    assert not (tmp_path / "run").exists()


@slow
def test_a_game_with_a_data_frame_reaches_the_workers(tmp_path, caplog):
    import pandas as pd
    from scipy import stats

    costs, demand = pd.DataFrame({"cost": [0.1, 0.2]}), stats.uniform(0.9, 0.2)
    game = nf.BlackBoxGame(
        [nf.Box(0, 1)] * 2,
        lambda _, q: [q[i][0] * (demand.mean() - q[0][0] - q[1][0] - costs.cost[i]) for i in (0, 1)],
    )
    solution = nf.solve(game, workers=2, max_payoffs=100, out=tmp_path / "run", report=False)
    assert [solution.sample(player).item() for player in (0, 1)] == pytest.approx([1 / 3, 0.7 / 3], abs=1e-3)
    assert "To resume this run, give it again" in caplog.text
    assert not [path for path in (tmp_path / "run").rglob("*") if "pickle" in path.name]
