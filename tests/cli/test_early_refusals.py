"""What can be refused without the game is refused before the game is loaded, and leaves nothing behind."""

import socket
from importlib.util import find_spec
from pathlib import Path

import pytest
import redis

import nashflock as nf
from nashflock.launch.server import EmbeddedServer
from support.command import SMALL_OPTIONS, nashflock, spawned
from support.needs import require


@pytest.fixture
def untouchable():
    Path("untouchable.py").write_text("raise RuntimeError('the game was loaded')\n")
    yield "untouchable.py:game"
    assert not Path("runs").is_dir()


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.mark.parametrize("placement", [(), ("--workers", 1)])
def test_solve_refuses_a_taken_metrics_port(untouchable, taken, placement):
    assert "Cannot serve metrics" in nashflock("solve", untouchable, "--metrics-port", taken, *placement, status=2).err


def test_python_refuses_a_taken_metrics_port(untouchable, taken):
    with pytest.raises(nf.InputError, match="Cannot serve metrics"):
        nf.start(untouchable, metrics_port=taken)


def test_resume_refuses_a_taken_metrics_port_and_leaves_the_run_in_its_pool(contest, untouchable, taken, monkeypatch):
    with EmbeddedServer() as server:
        monkeypatch.setenv("NASHFLOCK_REDIS_PASSWORD", server.url.partition("://:")[2].partition("@")[0])
        nashflock("solve", contest, *SMALL_OPTIONS, "--redis", server.url, "--detach", "--out", "run")
        refused = nashflock("resume", "run", "--game", untouchable, "--metrics-port", taken, status=2)
        assert "Cannot serve metrics" in refused.err
        assert nashflock("status", "run", "--json").json["status"] == "queued"


def test_a_worker_refuses_a_taken_metrics_port_before_it_joins(taken, tmp_path):
    with spawned("worker", "--redis", f"unix://{tmp_path}/absent", "--metrics-port", taken) as worker:
        assert f"port {taken}" in worker.result(2).err


def test_a_place_that_cannot_hold_a_run_is_refused(untouchable):
    Path("runs").touch()
    for out in ((), ("--out", "runs/a/b")):
        assert "runs is not a folder" in nashflock("solve", untouchable, *out, status=2).err


@pytest.mark.parametrize(("variable", "value"), [("NASHFLOCK_LEASE_SECONDS", "soon"), ("NASHFLOCK_TLS_CA", "absent")])
def test_a_setting_that_would_end_every_worker_is_refused(untouchable, variable, value, monkeypatch):
    monkeypatch.setenv(variable, value)
    assert variable in nashflock("solve", untouchable, "--workers", 1, status=2).err


def test_a_redis_that_evicts_keys_is_refused(untouchable):
    with EmbeddedServer() as server, redis.Redis.from_url(server.url) as admin:
        admin.config_set("maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")
        assert "noeviction" in nashflock("solve", untouchable, "--redis", server.url, status=2).err


@pytest.mark.system
def test_a_ray_that_cannot_be_used_is_refused(untouchable, monkeypatch):
    require(find_spec("ray"), "Ray")
    solve = ("solve", untouchable, "--workers", 1, "--backend", "ray")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        assert "Cannot join the Ray cluster" in nashflock(*solve, "--ray-address", address, status=1).err
    monkeypatch.setenv("NASHFLOCK_RAY_CPUS", "1.5")
    assert "NASHFLOCK_RAY_CPUS" in nashflock(*solve, status=2).err
