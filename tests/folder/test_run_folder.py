import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import nashflock as nf
from nashflock.runs.recovery import can_continue_from
from nashflock_solver.storage.files import StorageError
from nashflock_solver.storage.records import FORMAT_VERSION, RunState
from nashflock_solver.storage.run_folder import KEPT_CHECKPOINTS, RunFolder
from support import discrete_games

FIXTURE = Path(__file__).parent / "format-1"


@pytest.fixture
def folder(tmp_path):
    return RunFolder(shutil.copytree(FIXTURE, tmp_path / "run"))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_folder_of_each_format_loads_samples_and_resumes(version, tmp_path):
    folder = RunFolder(shutil.copytree(FIXTURE.with_name(f"format-{version}"), tmp_path / "run"))
    assert folder.manifest.format == version
    stored = nf.load(folder.path)
    assert stored.status == "finished"
    assert (stored.relative_nashconv is None) == (version < 3)
    assert stored.quality == "unverified" or version >= 3
    assert stored.sample(0, [[0.8]], seed=0).item() == pytest.approx(0.4, abs=0.05)
    folder.write_state(RunState(status="stopped"))
    resumed = nf.resume(folder.path, report=False)
    assert (resumed.status, resumed.digest) == ("finished", stored.digest)
    assert RunFolder(folder.path).manifest.format == FORMAT_VERSION


def test_a_newer_format_is_refused(folder):
    manifest = folder.path / "run.json"
    manifest.write_text(json.dumps({"format": FORMAT_VERSION + 1, "anything": "else"}))
    with pytest.raises(nf.InputError, match=rf"format {FORMAT_VERSION + 1}.*Upgrade nashflock"):
        nf.load(folder.path)


@pytest.mark.parametrize("name", ["run.json", "history.json"])
def test_a_damaged_file_is_named(folder, name):
    path = folder.path / name
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(nf.InputError, match=f"{name} is damaged"):
        nf.load(folder.path)


def test_a_run_is_running_only_while_a_process_holds_its_folder(folder):
    with folder.hold():
        folder.write_state(RunState(status="running"))
        assert RunFolder(folder.path).state().status == "running"
    assert folder.state().status == "interrupted"


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(folder, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = sorted(folder.path.iterdir())
    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(StorageError, match="The disk is full"):
        folder.write_state(RunState(status="failed"))
    assert folder.state().status == "finished"
    assert sorted(folder.path.iterdir()) == before


def test_only_the_newest_checkpoints_are_kept(folder):
    for round in range(1000, 1010):
        folder.write_checkpoint(round, b"state")
    assert folder.checkpoint_rounds() == [1009 - age for age in range(KEPT_CHECKPOINTS)]


def test_a_checkpoint_past_an_unreviewed_milestone_cannot_be_continued_from(folder):
    spec, (start, *_) = folder.spec, folder.read().reviews
    second = spec.plan.milestones[1]
    assert can_continue_from(spec, [start], second)
    assert not can_continue_from(spec, [start], second + 1)


def test_a_stored_finite_run_keeps_its_names_its_fixed_player_and_its_start(tmp_path):
    folder = RunFolder(shutil.copytree(FIXTURE.with_name("finite"), tmp_path / "run"))
    frame = nf.load(folder.path).to_frame()
    # The best card wins as much by checking, so it bets as often as the start, mixed with a little doubt, did.
    chances = pytest.approx([1, 1, 0.99505, 0, 0, 0], abs=1e-5)
    assert frame.query("bet == 1 or call == 1").probability.tolist() == chances
    folder.write_state(RunState(status="stopped"))
    folder.write_history([])
    shutil.rmtree(folder.path / "checkpoints")
    resumed = nf.resume(folder.path, game=discrete_games.poker(), report=False)
    assert resumed.evaluation.payoffs == pytest.approx([1, -1], abs=1e-5)
    assert resumed.to_frame().query("bet == 1 or call == 1").probability.tolist() == chances
    assert list(resumed.to_frame().player.unique()) == ["opener", "caller"]


def test_an_export_has_the_arrays_of_format_1(tmp_path):
    written = nf.load(FIXTURE.with_name("finite")).export(tmp_path / "strategy.npz")
    with np.load(FIXTURE.with_name("export-1.npz")) as stored, np.load(written) as now:
        assert all(np.array_equal(stored[name], now[name]) for name in stored)


def test_a_stored_identity_still_knows_its_game(tmp_path):
    folder = RunFolder(shutil.copytree(FIXTURE.with_name("identified"), tmp_path / "run"))
    assert folder.spec.identity.plays
    folder.write_state(RunState(status="stopped"))
    assert nf.resume(folder.path, report=False).evaluation.caveats == ()
    assert not (folder.path / "earlier").exists()
