"""A standing worker outlasts its own faults in a run, and keeps nothing of a run that has ended."""

import pytest

import nashflock as nf
from nashflock_coordinator.metrics import Metrics
from nashflock_games.running.failures import Tally
from support import small_games
from support.flock import Flock
from support.processes import wait_for

PENNIES = f"{small_games.__file__}:pennies"


@pytest.mark.slow
def test_a_worker_outlasts_its_own_faults_and_frees_each_run(tmp_path):
    with Flock(games=PENNIES) as flock:
        (logs := flock.folder / "only.logs").touch()
        flock.start("only")
        (flock.folder / "only.faulty").write_text("rounds")
        with nf.start(PENNIES, max_payoffs=50, redis=flock.url, out=tmp_path / "run", report=False) as run:
            (refused,) = wait_for(lambda: run.status().refused, "the worker to sit the run out")
        assert "a fault in the rounds" in refused.refusal

        (flock.folder / "only.faulty").write_text("forecast")
        flock.allow(0)
        with nf.start(PENNIES, max_payoffs=50, redis=flock.url) as run:
            wait_for(lambda: "a fault in the forecast" in flock.log("only"), "the forecast to fail")
            flock.allow(10**12)
            assert run.wait().quality == "close"
        wait_for(lambda: logs.read_text() == "0", "the worker to free both runs' logs")
        assert flock.workers["only"].poll() is None


def test_a_metric_that_cannot_be_recorded_is_only_logged(caplog):
    Metrics().played(Tally(plays=-1))
    assert "Metrics.played has failed" in caplog.text
