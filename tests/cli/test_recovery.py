"""Whatever cuts a run short, `resume` ends it on the undisturbed digest."""

import os
import re
import shutil
import signal
import subprocess
import urllib.request
from pathlib import Path

import psutil
import pytest

import nashflock as nf
from support.command import SMALL_OPTIONS, nashflock, slowed, spawned, wait_for_status
from support.needs import require
from support.processes import wait_for, wait_until_dead

RUN = Path("run")


def resumes_as(undisturbed, *words):
    resumed = nashflock("resume", RUN, "--json", "--no-report", *words)
    same = ("status", "iterations", "digest", "nashconv", "payoffs_used")
    assert [resumed.json[key] for key in same] == [undisturbed[key] for key in same]
    return resumed


def unfinished_copy(undisturbed):
    """The folder as a kill during the final evaluation leaves it."""
    shutil.copytree(undisturbed["out"], RUN)
    (RUN / "state.json").write_text('{"status": "running", "round": 100}')
    return sorted((RUN / "checkpoints").iterdir())


def test_ctrl_c_stop_and_a_failing_game_in_turn(contest, undisturbed):
    with slowed(contest):
        with spawned("solve", contest, *SMALL_OPTIONS, "--out", RUN, "--json", "--metrics-port", 0) as process:
            url = next(found[0] for line in process.stderr if (found := re.search(r"http://\S+", line)))
            status = wait_for_status(RUN, lambda status: status["iteration"] > 0)
            assert [worker["pid"] for worker in status["workers"]] == [process.pid]
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
                assert re.search(r'nashflock_iteration\{run="run"\} [1-9]', reply.read().decode())
            assert "another process" in nashflock("resume", RUN, status=2).err
            assert "can be scaled" in nashflock("scale", RUN, 2, status=2).err
            assert "from 0 to 1024" in nashflock("scale", RUN, -1, status=2).err
            os.killpg(process.pid, signal.SIGINT)
            interrupted = process.result(130).json
        assert interrupted["status"] == "interrupted"
        assert (RUN / "checkpoints" / f"{interrupted['iterations']:010d}.npz").exists()
        assert nf.load(RUN).sample(0, [[1.5]]).shape == (1, 1)

        with spawned("resume", RUN) as process:
            wait_for_status(RUN, lambda status: status["iteration"] > interrupted["iterations"])
            assert nashflock("stop", RUN, "--json").json["status"] == "stopped"
            assert "Continue with: nashflock resume run" in process.result(130).out

    Path("broken").touch()
    failed = nashflock("resume", RUN, "--json", status=1)
    assert failed.json["status"] == nashflock("status", RUN, "--json").json["status"] == "failed"
    assert all(text in failed.err for text in ("the licence server is down", "contest.py", "actions"))
    Path("broken").rename("poisoned")
    assert "nan" in nashflock("resume", RUN, status=1).err.lower()
    Path("poisoned").unlink()
    Path("contest.py").write_text(Path("contest.py").read_text() + "MENDED = True\n")
    assert "has changed" in resumes_as(undisturbed).err


def test_a_cluster_is_interrupted_resized_and_killed(contest, undisturbed):
    with slowed(contest):
        with spawned("solve", contest, *SMALL_OPTIONS, "--out", RUN, "--workers", 1, "--json") as process:
            wait_for_status(RUN, lambda status: status["iteration"] > 2)
            family = psutil.Process(process.pid).children(recursive=True)
            process.terminate()
            interrupted = process.result(130).json
            wait_until_dead(family)
        assert interrupted["iterations"] > 2

        with spawned("resume", RUN, "--workers", 1) as process:
            status = wait_for_status(RUN, lambda s: s["coordinator"] and s["iteration"] > interrupted["iterations"])
            assert status["epoch"] >= 1
            assert_no_secret_shows(psutil.Process(status["workers"][0]["pid"]), psutil.Process(process.pid))
            assert "from 1 to 2" in nashflock("scale", RUN, 2).out
            wait_for_status(RUN, lambda status: len(status["workers"]) == 2)
            family = psutil.Process(process.pid).children(recursive=True)
            process.kill()
            wait_until_dead(family)
    assert nashflock("status", RUN, "--json").json["status"] == "interrupted"
    resumes_as(undisturbed)


def assert_no_secret_shows(worker, launcher):
    environment = worker.environ()
    secrets = [environment["NASHFLOCK_TOKEN"], re.search(r"://:(.+)@", environment["NASHFLOCK_REDIS_URL"])[1]]
    shown = [" ".join(process.cmdline()) for process in launcher.children(recursive=True)]
    shown += [path.read_text("latin-1") for path in RUN.rglob("*") if path.is_file() and path.suffix != ".partial"]
    shown.append(nashflock("status", RUN, "--json").out)
    assert not any(secret in text for secret in secrets for text in shown)


def test_a_torn_checkpoint_falls_back_to_the_one_before(undisturbed):
    *_, before, newest = unfinished_copy(undisturbed)
    newest.write_bytes(newest.read_bytes()[:500])
    written = before.stat().st_mtime_ns
    assert "Warning: Checkpoint 100 is corrupt" in resumes_as(undisturbed).err
    assert before.stat().st_mtime_ns == written, "the run began again from the start"


def test_training_that_ran_ahead_of_its_reviews_is_kept(undisturbed):
    checkpoints = unfinished_copy(undisturbed)
    (RUN / "history.json").unlink()
    written = [path.stat().st_mtime_ns for path in checkpoints]
    resumes_as(undisturbed)
    assert [path.stat().st_mtime_ns for path in checkpoints] == written


def test_with_every_checkpoint_and_a_strategy_corrupt_the_run_begins_again(undisturbed):
    for path in [*unfinished_copy(undisturbed), max((RUN / "strategies").iterdir())]:
        data = bytearray(path.read_bytes())
        data[100] ^= 1
        path.write_bytes(data)
    assert "strategy of round 100" in resumes_as(undisturbed).err


def test_a_changed_game_is_refused_until_it_is_named(undisturbed, contest):
    unfinished_copy(undisturbed)
    manifest = RUN / "run.json"
    manifest.write_text(manifest.read_text().replace(undisturbed["game"], contest))
    Path("contest.py").write_text(Path("contest.py").read_text() + "EDITED = True\n")
    assert f"--game {contest}" in nashflock("resume", RUN, status=2).err
    resumes_as(undisturbed, "--game", contest)


def test_resuming_a_finished_run_changes_nothing(undisturbed):
    shutil.copytree(undisturbed["out"], RUN)
    before = (RUN / "state.json").read_bytes()
    resumes_as(undisturbed)
    assert (RUN / "state.json").read_bytes() == before


@pytest.mark.system
def test_a_full_disk_gives_a_clear_error_and_spoils_nothing(contest, undisturbed):
    RUN.mkdir()
    mounted = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", RUN], capture_output=True)
    require(mounted.returncode == 0, "root, to mount a small disk")
    try:
        with slowed(contest), spawned("solve", contest, *SMALL_OPTIONS, "--out", RUN) as process:
            wait_for_status(RUN, lambda status: status["iteration"] > 0)

            def fill():
                with pytest.raises(OSError, match="No space"), (RUN / "ballast").open("ab", buffering=0) as file:  # noqa: PT012
                    while True:
                        file.write(bytes(4096))
                return process.poll() is not None

            wait_for(fill, "the run's end")
            error = process.result(1).err
        assert "The disk is full" in error
        assert "Traceback" not in error
        (RUN / "ballast").unlink()
        resumes_as(undisturbed)
    finally:
        subprocess.run(["umount", RUN], check=True)
