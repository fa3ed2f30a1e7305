import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import pytest

import nashflock as nf
from support.command import SMALL_OPTIONS, nashflock, spawned


def test_help_and_listings_do_not_import_jax():
    script = (
        "import sys, contextlib, nashflock, nashflock.cli\n"
        "for words in (['--help'], ['solve', '--help'], ['--version'], ['games'], ['settings']):\n"
        "    sys.argv[1:] = words\n"
        "    with contextlib.suppress(SystemExit): nashflock.cli.main()\n"
        "nashflock.solve, nashflock.Box\n"
        "print({'jax', 'grpc', 'matplotlib', 'scipy', 'redis'} & set(sys.modules))"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert f"nashflock {version('nashflock')}" in out
    assert "auction-private-values" in out
    assert "noise_dim" in out
    assert out.endswith("set()\n")


def test_a_games_options_are_listed():
    assert "battlefields" in nashflock("games", "blotto").out
    assert {"blotto", "llg"} <= {game["name"] for game in nashflock("games", "--json").json["games"]}


def test_check_passes_a_sound_game(contest):
    assert "ready to solve" in nashflock("check", contest, "--option", "prize=2").out
    assert nashflock("check", contest, "--json").json["observation_sizes"] == [1, 1]


def test_json_summary_agrees_with_the_folder_and_with_status(undisturbed):
    solution, status = nf.load(undisturbed["out"]), nashflock("status", undisturbed["out"], "--json").json
    assert (undisturbed["status"], undisturbed["ending"], undisturbed["iterations"]) == ("finished", "completed", 100)
    assert undisturbed["nashconv"] == solution.nashconv == status["nashconv"] < solution.history[0].nashconv / 10
    assert undisturbed["digest"] == solution.digest == status["digest"]
    assert (status["iteration"], status["coordinator"], status["workers"]) == (100, None, [])


def test_the_verdict_is_the_same_everywhere_and_comes_first(undisturbed):
    out, solution = undisturbed["out"], nf.load(undisturbed["out"])
    for document in (undisturbed, undisturbed["evaluation"], nashflock("status", out, "--json").json):
        assert (document["quality"], document["relative_nashconv"]) == (solution.quality, solution.relative_nashconv)
    assert solution.relative_nashconv == solution.nashconv / solution.evaluation.stake < 0.01
    for command in ("status", "resume"):
        assert nashflock(command, out).out.splitlines()[1].startswith(f"Quality: {solution.quality}. NashConv is ")


def test_a_slow_calibration_or_evaluation_does_not_look_dead(contest, monkeypatch):
    monkeypatch.setattr("nashflock.runs.display._QUIET_SECONDS", 0.002)
    progress = nashflock("solve", contest, *SMALL_OPTIONS, "--time-limit", 1e-3).err
    assert all(f" s  {phase}  " in progress for phase in ("checking", "calibrating", "evaluating"))


def test_a_runs_own_settings_file_repeats_it_and_another_seed_does_not(undisturbed):
    settings = Path(undisturbed["out"]) / "settings.toml"
    again = nashflock("solve", "--config", settings, "--no-report", "--json").json
    other = nashflock("solve", "--config", settings, "--no-report", "--json", "--seed", 1).json
    assert (again["digest"], again["nashconv"]) == (undisturbed["digest"], undisturbed["nashconv"])
    assert other["digest"] != undisturbed["digest"]
    assert sorted(Path("runs").absolute().iterdir()) == sorted([Path(again["out"]), Path(other["out"])])


def test_a_reached_target_ends_the_run_early(contest):
    result = nashflock("solve", contest, *SMALL_OPTIONS, "--target", 0.02, "--json").json
    assert (result["ending"], result["quality"]) == ("target_reached", "rough")
    # The target is met, so the only advice is on what separates the result from a close one.
    [advice] = result["advice"]
    assert advice.startswith("The range is too wide to call this close")
    assert 0 < result["iterations"] < 100
    assert result["nashconv"] < 0.02


def test_a_time_limit_returns_the_best_so_far_and_a_missed_target_gets_advice(contest):
    result = nashflock("solve", contest, *SMALL_OPTIONS, "--target", 1e-9, "--time-limit", 1e-3, "--out", "run")
    assert "The time limit was reached." in result.out
    assert "was not reached" in result.out
    assert "--time-limit" in nashflock("status", "run").out
    solution = nf.load("run")
    assert 0 < solution.iterations == solution.history[-1].iteration < 100


def test_max_payoffs_counts_every_play_and_a_games_printing_stays_out_of_the_json():
    Path("counted.py").write_text(
        "import atexit, os, pathlib, numpy as np, nashflock as nf\n"
        "plays = []\n"
        "def payoffs(states, actions):\n"
        "    plays.append(len(actions[0]))\n"
        "    print('from Python'); os.write(1, b'from C\\n')\n"
        "    return -(np.concatenate(actions, axis=1) - 0.3) ** 2\n"
        "atexit.register(lambda: pathlib.Path('plays').write_text(str(sum(plays))))\n"
        "game = nf.BlackBoxGame([nf.Box(0, 1)] * 2, payoffs, batched=True)\n"
    )
    words = ["--max-payoffs", "3e4", "--set", "policy=pure", "--no-report", "--json", "--json-logs"]
    with spawned("solve", "counted.py:game", *words) as process:
        result = process.result(0)
    assert 10_000 < int(Path("plays").read_text()) == result.json["payoffs_used"] <= 30_000
    log = [json.loads(line) for line in result.err.splitlines() if not line.startswith("from ")]
    assert any("NashConv" in line["message"] and line["level"] == "info" for line in log)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_terminal_gets_a_bar_and_the_run_ends_with_a_report(contest):
    screen, terminal = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with spawned("solve", contest, *SMALL_OPTIONS[1:], "--out", "run", stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # Linux's way of saying that the other end has closed
            while chunk := os.read(screen, 65536):
                shown += chunk
        os.close(screen)
        summary = process.result(0).out
    assert all(text in shown.decode() for text in ("\x1b[?25l", " plays", "NashConv", "left"))
    assert all(text in summary for text in ("player  payoff", "of at most 90,000", "Report: run/report.html"))
    assert "<html" in Path("run/report.html").read_text()
