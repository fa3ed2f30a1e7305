"""The service: a standing pool, and commands from other shells."""

import json
import re
from pathlib import Path

import pytest
import redis

import nashflock as nf
from nashflock.launch.server import EmbeddedServer
from support.command import SMALL_OPTIONS, nashflock, slowed, spawned, wait_for_status


def password_in(url):
    return re.search(r"://:(.+)@", url)[1]


@pytest.fixture
def url():
    with EmbeddedServer() as server:
        yield server.url


def test_a_detached_run_is_stopped_resumed_and_fetched(url, contest, undisturbed, monkeypatch):
    monkeypatch.setenv("NASHFLOCK_REDIS_URL", url)
    pool = ("--redis", url)
    with spawned("worker", "--game", contest, "--id", "only") as worker:
        submitted = nashflock("solve", contest, *SMALL_OPTIONS, *pool, "--detach", "--json").json
        name = submitted["run"]
        assert (submitted["out"], submitted["digest"]) == (None, None)
        with slowed(contest):
            status = wait_for_status(name, lambda status: status["iteration"] > 0, *pool)
            assert (status["coordinator"], status["workers"][0]["pid"]) == ("only", worker.pid)
            assert nashflock("stop", name, "--json").json["status"] == "stopped"
            assert name in nashflock("status").out
            assert nashflock("fetch", name, "--out", "partial", "--json").json["status"] == "stopped"
        Path("broken").touch()
        failed = nashflock("resume", name, "--out", "partial", status=1)
        assert all(text in failed.err for text in ("the licence server is down", "contest.py"))
        for wait in ((), ("--wait",)):
            failed = nashflock("fetch", name, *wait, "--out", "partial", "--json", status=1)
            assert (failed.json["status"], "the licence server is down" in failed.err) == ("failed", True)
        Path("broken").unlink()
        assert "nashflock fetch" in nashflock("resume", name, "--detach").out
        fetched = nashflock("fetch", name, "--wait", "--forget", "--out", "run", "--json", "--no-report").json
        worker.terminate()
        worker.result(0)
    assert [fetched[key] for key in ("digest", "nashconv")] == [undisturbed[key] for key in ("digest", "nashconv")]
    assert nf.load("run").digest == undisturbed["digest"]
    assert "no run named" in nashflock("status", name, status=2).err

    password = password_in(url)
    assert not any(password.encode() in path.read_bytes() for path in Path().rglob("*") if path.is_file())

    monkeypatch.setenv("NASHFLOCK_REDIS_PASSWORD", password)
    assert "read from Redis" in nashflock("evaluate", "run", status=2).err
    assert "read from Redis" in nashflock("resume", "partial", status=2).err
    resumed = nashflock("resume", "partial", "--game", contest, "--json", "--no-report").json
    assert resumed["digest"] == undisturbed["digest"]


def test_a_folder_stands_for_its_run_in_a_pool_and_can_leave_it(url, contest, undisturbed, monkeypatch):
    words = ("solve", contest, *SMALL_OPTIONS, "--redis", url, "--pool", "lab", "--name", "first", "--detach")
    assert "nashflock status run --watch" in nashflock(*words, "--out", "run").out
    assert "already has a run named first" in nashflock(*words, status=2).err
    assert "NASHFLOCK_REDIS_PASSWORD" in nashflock("status", "run", status=2).err
    monkeypatch.setenv("NASHFLOCK_REDIS_PASSWORD", password_in(url))
    assert "No worker is on the run" in nashflock("status", "run").out
    assert nashflock("stop", "run", "--json").json["status"] == "stopped"
    assert nashflock("resume", "run", "--detach", "--json").json["status"] == "queued"

    assert nashflock("resume", "run", "--json", "--no-report").json["digest"] == undisturbed["digest"]
    (left,) = nashflock("status", "--redis", url, "--pool", "lab", "--json").json["runs"]
    assert (left["name"], left["status"]) == ("first", "stopped")
    assert json.loads(Path("run/state.json").read_text())["cluster"] is None


@pytest.mark.slow
def test_an_attached_run_outlives_a_redis_that_loses_everything(url, contest, undisturbed, monkeypatch):
    monkeypatch.setenv("NASHFLOCK_REDIS_PASSWORD", password_in(url))
    with (
        spawned("worker", "--redis", url, "--game", contest),
        spawned("solve", contest, *SMALL_OPTIONS, "--redis", url, "--out", "run", "--json") as process,
    ):
        with slowed(contest), redis.Redis.from_url(url) as client:
            wait_for_status(Path("run"), lambda status: status["iteration"] > 0)
            client.flushall()
        result = process.result(0)
    assert "Redis has lost the run" in result.err
    assert result.json["digest"] == undisturbed["digest"]


def test_a_redis_that_is_away_is_named_without_its_password(tmp_path):
    message = nashflock("solve", "blotto", "--redis", f"unix://:hunter2@{tmp_path}/none", status=1).err
    assert "Cannot use Redis" in message
    assert "hunter2" not in message
    assert not Path("runs").exists()


def test_a_full_redis_refuses_new_runs_but_lets_old_ones_be_seen_stopped_and_removed(url, contest):
    pool, solve = ("--redis", url), ("solve", contest, *SMALL_OPTIONS, "--detach")
    nashflock(*solve, *pool, "--name", "old")
    with redis.Redis.from_url(url) as server:
        server.config_set("maxmemory", 1)
        Path("broken").touch()
        assert "is full" in nashflock(*solve, *pool, status=1).err
        listed = nashflock("status", *pool)
        assert ("old" in listed.out, "is full" in listed.err) == (True, True)
        assert nashflock("stop", "old", *pool, "--json").json["status"] == "stopped"
        assert nashflock("fetch", "old", *pool, "--forget", "--out", "run", "--json").json["status"] == "stopped"
        assert server.keys() == []
