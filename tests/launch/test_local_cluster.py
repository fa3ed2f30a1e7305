import json
import os
import signal
import stat
import subprocess
from urllib.parse import urlsplit

import psutil
import pytest

from nashflock.launch.cluster import launch
from nashflock.launch.errors import LaunchError
from nashflock.launch.link import POINTER_FILE, find_cluster, scale_cluster
from nashflock_games.errors import InputError
from nashflock_games.reference import GameRef
from support.launched import NASHFLOCK, single_process_digest, solving
from support.processes import wait_for, wait_until_dead


def test_a_run_survives_scaling_deaths_ctrl_c_and_a_killed_launcher(tmp_path, monkeypatch):
    # Settings for a pool of the user's own must not reach these workers.
    monkeypatch.setenv("NASHFLOCK_POOL", "another")
    monkeypatch.setenv("NASHFLOCK_WORKER_ID", "same-for-all")
    with solving(tmp_path, "--workers", "2") as run:
        status = run.working(2)
        listed = [{"targets": sorted(worker.metrics_address for worker in status.workers)}]
        assert json.loads((run.folder / ".targets.json").read_text()) == listed
        workers = [psutil.Process(worker.pid) for worker in status.workers]
        secrets = [urlsplit(find_cluster(run.folder).redis_url).password, workers[0].environ()["NASHFLOCK_TOKEN"]]
        command_lines = " ".join(word for process in run.family() for word in process.cmdline())

        run.scale(0)
        wait_until_dead(workers)
        assert "Starting another" not in run.log
        next(process for process in run.family() if "valkey" in process.name()).kill()
        wait_for(lambda: "Restarting it" in run.log and find_cluster(run.folder), "the server to restart")
        run.scale(1)
        reached = run.working(1).iteration

        family = run.family()
        os.killpg(run.process.pid, signal.SIGINT)
        interrupted = json.loads(run.process.communicate(timeout=60)[0])
    assert run.process.returncode == 130
    assert interrupted["iterations"] > reached
    wait_until_dead(family)
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert not any(secret in command_lines or secret.encode() in stored for secret in secrets)

    resume = [*NASHFLOCK, "resume", run.folder, "--json"]
    with subprocess.Popen([*resume, "--workers", "1"]) as launcher:
        try:
            link = wait_for(lambda: find_cluster(run.folder), "the cluster")
            children = psutil.Process(launcher.pid).children
            wait_for(lambda: len(children()) == 4, "two reapers, a server and a worker")
            family = children(recursive=True)
        finally:
            launcher.kill()
    wait_until_dead(family)
    wait_for(lambda: not link.private_folder.exists(), "the private folder to go")
    assert find_cluster(run.folder) is None
    assert json.loads(subprocess.check_output(resume))["digest"] == single_process_digest()


def test_workers_that_cannot_start_are_an_error_that_quotes_them(tmp_path):
    with launch("local", 1, [GameRef(name=f"{tmp_path}/gone.py:game")], tmp_path) as cluster:
        with pytest.raises(LaunchError, match=r"(?s)keep dying.*status 2.*there is no file \S*gone.py"):
            wait_for(cluster.check, "an error")
        assert not (tmp_path / POINTER_FILE).stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    assert [path.name for path in tmp_path.iterdir()] == ["logs"]


@pytest.mark.parametrize("workers", [-1, 1025, 1.5, True])
def test_an_impossible_size_is_refused(tmp_path, workers):
    with pytest.raises(InputError, match="whole number from 0 to 1024"):
        scale_cluster(tmp_path, workers)


@pytest.mark.parametrize(
    ("pointer", "message"),
    [
        ('{"version": 1, "private_folder": "/nonexistent"}', "No cluster on this host"),
        ('{"version": 1, "priv', "No cluster on this host"),
        ('{"version": 2}', "newer nashflock"),
    ],
)
def test_scaling_a_run_without_a_usable_cluster_says_why(tmp_path, pointer, message):
    (tmp_path / POINTER_FILE).write_text(pointer)
    with pytest.raises(InputError, match=message):
        scale_cluster(tmp_path, 2)
