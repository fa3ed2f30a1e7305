"""What others see of a run while Newton's method attempts it, and when it is then planned afresh."""

import math
import socket
import urllib.request

import logged_simulator
import pytest
from logged_simulator import calls
from redis.connection import parse_url

import nashflock as nf
from nashflock.plays import plays_of
from nashflock.runs.status import stored_status
from nashflock_solver.storage.run_folder import RunFolder
from support.command import nashflock
from support.flock import Flock
from support.processes import wait_for

GAME = f"{logged_simulator.__file__}:market"


def started(folder, kind, **more):
    options = {"folder": str(folder), "kind": kind, "wait": 0.04}
    return nf.start(GAME, options=options, max_payoffs=400, out=folder / "run", report=False, **more)


def outcome(solution):
    return solution.digest, solution.evaluation, solution.payoffs_used, len(solution.history)


@pytest.mark.parametrize("workers", [None, 1])
def test_a_stopped_run_has_its_latest_point_and_resumes_as_if_it_had_none(workers, tmp_path):
    whole = nf.solve(GAME, options={"folder": str(tmp_path), "kind": "smooth"}, max_payoffs=400, report=False)
    with started(tmp_path, "smooth", workers=workers) as run:
        wait_for(lambda: (found := run.status().nashconv) is not None and found < 1e-7, "a point near the answer")
    stopped = run.wait()
    assert (stopped.status, stopped.quality, stopped.evaluation.high) == ("stopped", "unverified", math.inf)
    assert stopped.sample(1) == pytest.approx(whole.sample(1), abs=0.002)
    assert (
        0 < stopped._record.best.training_payoffs == stopped.payoffs_used <= len(calls(tmp_path)) - whole.payoffs_used
    )
    assert nashflock("status", tmp_path / "run", "--json").json["high"] is None
    nashflock("report", tmp_path / "run")
    assert "has no high end" in (tmp_path / "run" / "report.html").read_text()

    for folder in (stopped.save(tmp_path / "copy"), tmp_path / "run"):
        assert nf.load(folder).evaluation == stopped.evaluation
        assert outcome(nf.resume(folder, report=False)) == outcome(whole)
        assert RunFolder(folder).state().draft is None


def test_prometheus_is_served_the_steps(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with started(tmp_path, "smooth", metrics_port=port) as run:
        wait_for(lambda: run.status().nashconv is not None, "a reading")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://127.0.0.1:{port}/metrics"
        ) as page:
            assert 'nashflock_nashconv_high{run="run"} +Inf' in page.read().decode()


def test_a_reader_that_came_during_the_attempt_sees_the_plan_that_follows(tmp_path):
    with started(tmp_path, "kinked") as run:
        wait_for(lambda: run.status().nashconv is not None, "a reading")
        reader = RunFolder(tmp_path / "run")
        assert reader.spec.plan.provisional
        wait_for(lambda: (now := run.status()).nashconv is None and now.plays, "the point to be given up")
        solution = run.wait()
    assert stored_status(reader) == stored_status(RunFolder(tmp_path / "run"))
    assert reader.read().spec == solution._record.spec


def test_a_pool_s_run_is_fetched_into_one_folder_before_and_after_it_is_planned_afresh(tmp_path):
    with Flock(hooked=False, games=GAME) as flock:
        pool, folder = ("--redis", flock.url), tmp_path / "run"
        options = ("-o", f"folder={tmp_path}", "-o", "kind=kinked", "-o", "wait=0.05")
        nashflock("solve", GAME, *options, "--max-payoffs", 300, *pool, "--name", "kinked", "--detach")
        flock.start("a")
        wait_for(lambda: flock.client.status("kinked").draft, "a draft")
        assert nashflock("stop", "kinked", *pool, "--json").json["nashconv"] > 0
        nashflock("fetch", "kinked", *pool, "--out", folder, "--no-report")
        assert nf.load(folder)._record.spec.plan.provisional

        flock.client.resume("kinked")
        wait_for(lambda: not flock.client.spec("kinked").plan.provisional, "the second plan")
        assert flock.client.status("kinked").draft is None
        nashflock("fetch", "kinked", *pool, "--wait", "--out", folder, "--no-report")
    assert (nf.load(folder).status, nf.load(folder)._record.best.stage) == ("finished", "surrogate")


def test_a_run_that_leaves_its_pool_keeps_the_plays_that_were_handed_over_there(tmp_path, monkeypatch):
    options = {"folder": str(tmp_path), "kind": "kinked", "wait": 0.05}
    with Flock(hooked=False, games=GAME) as flock:
        pool, folder = ("--redis", flock.url), tmp_path / "run"
        words = [word for name, value in options.items() for word in ("-o", f"{name}={value}")]
        nashflock("solve", GAME, *words, "--max-payoffs", 300, *pool, "--name", "kinked", "--detach")
        flock.start("a")
        wait_for(lambda: flock.client.status("kinked").draft, "a draft")
        nashflock("stop", "kinked", *pool)
        nashflock("fetch", "kinked", *pool, "--out", folder, "--no-report")
        assert RunFolder(folder).spec.handed_over is None

        flock.client.resume("kinked")
        handed_over = wait_for(lambda: flock.client.spec("kinked").handed_over, "the second plan")
        flock.kill("a")
        wait_for(lambda: not flock.client.workers(), "an empty pool")
        monkeypatch.setenv("NASHFLOCK_REDIS_PASSWORD", parse_url(flock.url)["password"])
        solution = nf.resume(folder, game=GAME, report=False)
    assert solution._record.spec.handed_over == handed_over
    assert len(plays_of(RunFolder(folder))) == solution.payoffs_used - solution._record.spec.check.plays
