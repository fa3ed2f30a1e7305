import csv
import importlib.util
import json
import signal
from pathlib import Path

import pytest

import nashflock as nf
from nashflock.sweep.grid import Sweep
from support.command import contest_in, nashflock, slowed, spawned
from support.needs import require
from support.netns import can_make_namespaces, isolated
from support.processes import wait_for

SMALL = {"policy": "pure", "iterations": 20, "evaluations": 1, "max_payoffs": 50_000}
SMALL_OPTIONS = [f"--set={key}={value}" for key, value in SMALL.items()]


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_keeps_finished_runs_and_survives_one_that_fails(tmp_path):
    game, out = contest_in(tmp_path), tmp_path / "sweep"
    options = ["--vary", "option.prize=1", "--seeds", "1", "--out", out, *SMALL_OPTIONS]
    with slowed(game), spawned("sweep", game, *options) as process:
        wait_for(lambda: list(out.glob("runs/*/history.json")), "the first milestone")
        assert "going on in another process" in nashflock("sweep", "--out", out, status=2).err
        process.send_signal(signal.SIGINT)
        assert "nashflock sweep --out" in process.result(130).err
    assert [row["status"] for row in rows_of(out / "runs.csv")] == ["interrupted"]

    # With the second prize, the game's payoffs overflow.
    result = nashflock("sweep", "--out", out, "--vary", "option.prize=1,1.7e308", "--json", status=1)
    assert (result.json["runs"], result.json["finished"]) == (2, 1), result.err
    assert "prize=1.7e+308, seed=0" in result.err
    assert "1 of 2 runs did not finish" in result.err
    finished, failed = rows_of(out / "runs.csv")
    assert (finished["quality"], failed["quality"]) == (nf.load(out / finished["folder"]).quality, "")
    alone = nf.solve(game, options={"prize": 1}, **SMALL)
    assert (finished["digest"], float(finished["nashconv"])) == (alone.digest, pytest.approx(alone.nashconv))
    assert (failed["status"], failed["nashconv"]) == ("failed", "")

    # A finished run is not played again, or this would fail.
    (tmp_path / "broken").touch()
    assert f"{alone.nashconv:.3g}" in nashflock("sweep", game, *options).out
    assert [row["iteration"] for row in rows_of(out / "history.csv")] == ["0", "20"]
    assert [row["iteration"] for row in rows_of(out / "summary.csv")] == ["0", "20", "final"]
    assert (out / "nashconv.png").read_bytes().startswith(b"\x89PNG")
    assert "another set of fixed settings" in nashflock("sweep", game, *options, "--target=1", status=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("blotto --vary noise_dims=1,2", "Did you mean 'noise_dim'"),
        ("blotto --vary noise_dim=1,-2", "noise_dim cannot be -2"),
        ("blotto --vary noise_dim=1,1", "lists 1 twice"),
        ("blotto --vary noise_dim=", "needs a list of values"),
        ("blotto --vary hidden=[1,2],[3]", "one JSON list"),
        ("blotto --vary option.player=2,3", "players"),
        ("blotto --vary seed=1,2", "Use --seeds"),
        ("blotto --seeds 0", "1 to 10,000 runs"),
        ("blotto --seeds 999999999999", "1 to 10,000 runs"),
        ("blotto --seeds many", "give a count"),
        ("blotto --set workers=2", "Unknown setting 'workers'"),
        ("blotto --backend slurm", "Valid backends: local, ray"),
        ("blotto --jobs 0", "at least 1"),
        ("bloto", "blotto"),
        ("", "is not a sweep's folder"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, words, message):
    assert message in nashflock("sweep", *words.split(), "--out", tmp_path / "sweep", status=2).err
    assert not list(tmp_path.iterdir())


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    assert "neither an empty folder nor a sweep's" in nashflock("sweep", "blotto", "--out", tmp_path, status=2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_first_format_is_read_and_a_newer_one_is_refused(tmp_path):
    first = Path(__file__).parent / "format-1"
    assert [trial.name for trial in Sweep.read(first).trials] == [
        "noise_dim-0-players-3-e1d2fa43-seed-7",
        "noise_dim-2-players-3-6b3f950c-seed-7",
    ]
    (tmp_path / "sweep.json").write_text(json.dumps(json.loads((first / "sweep.json").read_text()) | {"format": 2}))
    assert "Upgrade nashflock" in nashflock("sweep", "--out", tmp_path, status=2).err


@pytest.mark.system
def test_a_sweep_on_ray_gives_the_digests_of_runs_made_alone(tmp_path):
    require(can_make_namespaces(), "network namespaces")
    require(importlib.util.find_spec("ray"), "Ray")
    game, out = contest_in(tmp_path), tmp_path / "sweep"
    words = ["sweep", game, "--seeds", "3,4", "--backend", "ray", "--out", out, "--json", *SMALL_OPTIONS]
    with spawned(*words, prefix=isolated([])) as process:
        (found,) = process.result(0).json["results"]
    assert found["low"] <= found["nashconv"] <= found["high"]
    runs = rows_of(out / "runs.csv")
    assert [run["digest"] for run in runs] == [nf.solve(game, seed=seed, **SMALL).digest for seed in (3, 4)]
    assert nf.load(out / runs[0]["folder"]).sample(0, [1.5]).shape == (1, 1)
