"""Methods from outside the package, in one process and on workers."""

import runpy
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import nashflock as nf
from nashflock.methods import register
from nashflock_solver.core import registry
from nashflock_solver.core.leading import LeadingStage
from nashflock_solver.core.replica import Replica
from support import line_games
from support.command import ROOT
from support.fictitious_play import POINTS, FictitiousPlay
from support.flock import Flock, digest_alone, make_spec

COURNOT = f"{Path(line_games.__file__)}:cournot"
SMALL = {"evaluations": 4, "evaluation_payoffs": 4000}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    register(FictitiousPlay)


def test_a_registered_method_solves_ends_itself_and_is_stored(tmp_path):
    solution = nf.solve(line_games.cournot, policy="fictitious", patience=25, out=tmp_path / "run", **SMALL)
    assert solution.sample(0, n=4000, seed=0).mean() == pytest.approx(1 / 3, abs=0.03)
    assert solution.settings["patience"] == 25
    record = solution._record
    assert record.reviews[-1].ends_stage
    assert record.reviews[-1].training_payoffs - record.spec.plan.calibration_payoffs == 25 * 26 * POINTS
    assert np.array_equal(nf.load(tmp_path / "run").sample(1, n=9, seed=1), solution.sample(1, n=9, seed=1))


def test_a_run_of_a_method_that_is_not_installed_says_so(tmp_path, monkeypatch):
    nf.solve(line_games.cournot, policy="fictitious", out=tmp_path / "run", report=False, **SMALL)
    monkeypatch.setattr(registry, "_registered", {})
    with pytest.raises(nf.InputError, match="'fictitious': install or register it"):
        nf.load(tmp_path / "run")


def test_a_method_s_settings_are_checked_and_belong_to_it():
    with pytest.raises(nf.InputError, match="patience"):
        nf.solve(line_games.cournot, policy="fictitious", patience="much")
    with pytest.raises(nf.InputError, match="patience belongs to policy=fictitious"):
        nf.solve(line_games.cournot, policy="pure", patience=3)


def test_a_name_that_is_taken_is_refused():
    with pytest.raises(nf.InputError, match="is taken"):
        register(type("Usurper", (FictitiousPlay,), {"policy": "table"}))


def test_a_later_stage_starts_from_the_strategy_before_it_and_survives_a_checkpoint():
    plan = make_spec(COURNOT, policy="pure", iterations=50).plan
    plan = plan.model_copy(update={"stages": plan.stages + make_spec(COURNOT, policy="fictitious").plan.stages})
    with closing(Replica(line_games.cournot, plan)) as first, closing(Replica(line_games.cournot, plan)) as second:
        first.advance(50)
        pure = first.strategy().sample(0, np.zeros((1, 0)), np.random.default_rng(0)).item()
        first.advance(3)
        assert first.strategy().arrays["history"][0, 0] == pure
        second.restore(first.snapshot())
        for replica in (first, second):
            replica.advance(plan.rounds)
        assert first.digest() == second.digest()


def test_workers_find_an_installed_method_and_reach_the_digest_of_one_process(tmp_path):
    installed = tmp_path / "fictitious-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: fictitious\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[nashflock.methods]\nfictitious = fictitious_play:FictitiousPlay\n")
    (tmp_path / "fictitious_play.py").write_text((ROOT / "tests/support/fictitious_play.py").read_text())
    spec = make_spec(COURNOT, policy="fictitious", patience=12, evaluations=4)
    with Flock(games=COURNOT) as flock:
        flock.start("a", "b", prefix=("env", f"PYTHONPATH={tmp_path}"))
        flock.submit(spec, quorum=2)
        ended = flock.finish()
        sizes = [commit["size"] for commit in flock.commits() if commit["taken"]]
    assert ended.digest == digest_alone(spec, ended.round)
    assert sizes[:12] == [4 * POINTS * 2 * (round + 1) for round in range(12)]
    assert not any(sizes[13:])


def test_the_example_solves_a_game():
    runpy.run_path(str(ROOT / "examples/own_method.py"))
    solution = nf.solve(line_games.cournot, policy="best-reply", **SMALL)
    assert solution.sample(0).item() == pytest.approx(1 / 3, abs=0.002)


def test_the_sequential_example_solves_a_game_and_goes_on_from_any_of_its_checkpoints(tmp_path):
    game = runpy.run_path(str(ROOT / "examples/sequential_method.py"))["game"]
    solution = nf.solve(game, policy="turns", max_payoffs=10_000, out=tmp_path / "run", report=False)
    assert solution.sample(0).item() == pytest.approx(1 / 3, abs=1e-4)
    assert solution._record.reviews[-1].ends_stage
    stage = LeadingStage(game, solution._record.spec.plan)
    checkpoints = list(stage.checkpoints())
    assert len(checkpoints) > 4
    assert {[*stage.checkpoints(at)][-1][:3] for at in checkpoints} == {checkpoints[-1][:3]}
    assert checkpoints[-1].digest == solution.digest


def test_a_sequential_stage_that_simply_returns_has_ended(monkeypatch):
    example = runpy.run_path(str(ROOT / "examples/sequential_method.py"))
    run = example["TurnsStage"].run
    monkeypatch.setattr(example["TurnsStage"], "run", lambda *given: islice(run(*given), 3))
    solution = nf.solve(example["game"], policy="turns", max_payoffs=10_000)
    assert (solution.ending, solution._record.reviews[-1].ends_stage) == ("completed", True)
