"""A surrogate's bits and its verdict do not depend on the cluster, or on a stop."""

from contextlib import closing
from pathlib import Path

import pytest

import nashflock as nf
from nashflock.plays import plays_of
from nashflock_solver.core.leading import LeadingStage
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.settings import Settings
from nashflock_solver.planner import plan_run
from nashflock_solver.storage.run_folder import RunFolder
from support import line_games
from support.processes import wait_for

GAMES = Path(line_games.__file__)


def outcome(solution):
    return solution.digest, solution.evaluation, solution.payoffs_used, solution.ending


@pytest.mark.parametrize(
    ("name", "plays"), [("cournot", 100), pytest.param("handicapped", 1000, marks=pytest.mark.slow)]
)
def test_one_digest_in_one_process_on_one_and_three_workers_and_after_a_stop(name, plays, tmp_path):
    game, settings = f"{GAMES}:{name}", {"policy": "surrogate", "max_payoffs": plays, "report": False}
    alone = outcome(nf.solve(game, **settings))
    assert [outcome(nf.solve(game, workers=workers, **settings)) for workers in (1, 3)] == [alone] * 2

    with nf.start(game, out=tmp_path / "run", **settings) as run:
        wait_for(lambda: (tmp_path / "run" / "history.json").exists(), "the first check")
        run.stop()
    assert nf.load(tmp_path / "run").status == "stopped"
    assert outcome(nf.resume(tmp_path / "run", report=False)) == alone


def test_a_checkpoint_holds_what_later_stages_take_from_the_surrogate():
    plan = plan_run(line_games.cournot, Settings(), after="newton")
    *_, last = (stage := LeadingStage(line_games.cournot, plan)).checkpoints()
    with closing(Replica(line_games.cournot, plan)) as first, closing(Replica(line_games.cournot, plan)) as second:
        first.restore(stage.at_end(last).to_bytes())
        first.advance(2)
        second.restore(first.snapshot())
        assert second.strategy().scales == first.strategy().scales != plan.scales
        for replica in (first, second):
            while replica.round < plan.stage_ends[-2]:
                replica.apply([])
            replica.advance(2)
        assert second.digest() == first.digest()


def test_a_search_in_the_last_check_is_shared_among_workers_and_its_plays_are_kept(tmp_path):
    game, settings = f"{GAMES}:rippled", {"policy": "surrogate", "max_payoffs": 490, "report": False}
    alone = nf.solve(game, out=tmp_path / "run", **settings)
    assert "A search on" in alone.evaluation.description
    assert (
        len(plays_of(RunFolder(tmp_path / "run"))) + alone._record.spec.plan.calibration_payoffs == alone.payoffs_used
    )
    assert outcome(nf.solve(game, workers=2, **settings)) == outcome(alone)
