"""The forecast and the time limit, on a clock that the test holds."""

from functools import cache

import pytest

from nashflock_games.reference import GameRef
from nashflock_games.running.failures import Tally
from nashflock_solver.core.forecast import Forecast, expected_seconds, phase_of_round, planned_plays
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.settings import Settings
from nashflock_solver.core.spec import FirstCheck, RunSpec
from nashflock_solver.core.time_limit import TimeLimit, affordable_plays
from nashflock_solver.preparation import prepare
from nashflock_worker.patience import Patience
from support import line_games


@cache
def planned(seconds_per_play, workers=1, **settings):
    check = FirstCheck(plays=14, seconds_per_play=seconds_per_play)
    spec = RunSpec(game=GameRef(name="g"), settings=Settings(**settings), plan=RunPlan.blank(0, True), check=check)
    spec = spec.model_copy(update={"affordable": affordable_plays(spec, 5, workers)})
    return spec.model_copy(update={"plan": prepare(line_games.cournot, spec, print)})


def test_time_left_counts_every_phase_and_follows_the_workers():
    spec, forecast = planned(0.5, policy="pure", max_payoffs=10_000), Forecast()
    assert 9000 < (plays := planned_plays(spec)) <= 10_000
    assert expected_seconds(spec, Tally(), 4) == pytest.approx(plays / 8)
    # The run turns out to take twice what its plays alone would.
    left = [forecast.seconds_left(spec, second, 0, Tally(4 * second, 2 * second), 4) for second in range(1001)]
    assert left[0] == pytest.approx(plays / 8)
    assert left[-1] == pytest.approx((plays - 4000) / 4, rel=0.1)
    assert forecast.seconds_left(spec, 1000, 0, Tally(4000, 2000), 8) == pytest.approx(left[-1] / 2)


def test_plays_too_quick_for_the_tally_to_time_still_give_an_estimate():
    spec = planned(1e-5, policy="pure", max_payoffs=10_000)
    assert Forecast().seconds_left(spec, 1, 0, Tally(20, 0.0), 1) == pytest.approx(0.1, rel=0.1)


def test_time_left_counts_the_fits_ahead_and_is_unknown_until_one_has_ended():
    spec, forecast = planned(1e-4, policy="surrogate", max_payoffs=5000), Forecast()
    first, *later = (round for round in range(spec.plan.rounds) if phase_of_round(spec.plan, round) == "fitting")
    for second in range(91):
        assert forecast.seconds_left(spec, second, first, Tally(300, 0.03), 1) is None
    assert forecast.seconds_left(spec, 90, first + 1, Tally(310, 0.031), 1) == pytest.approx(90 * len(later), abs=2)


def test_an_estimate_that_the_run_has_outlasted_is_withdrawn():
    spec, forecast = planned(1e-4, policy="pure", max_payoffs=10_000), Forecast()
    assert forecast.seconds_left(spec, 0, 0, Tally(100, 0.01), 1) == pytest.approx(1, rel=0.1)
    assert forecast.seconds_left(spec, 90, 0, Tally(100, 0.01), 1) is None


def test_a_limit_cuts_the_budget_only_if_it_binds():
    hurried = planned(1.0, 4, time_limit=60)
    assert hurried.plan.hurried
    assert 50 < planned_plays(hurried) < 4 * 55
    assert planned(0.001, time_limit=60, max_payoffs=3000).plan == planned(0.001, max_payoffs=3000).plan


def test_the_closing_evaluations_shrink_to_the_time_that_is_left():
    limit = TimeLimit(planned(1.0, 4, time_limit=1000, policy="pure"))
    assert not limit.ends_training(999, 5)
    assert limit.ends_training(1000, 5)
    for seconds in (0, 1000, 1150):
        assert 0.4 < limit.cap(seconds, 4, final=True) / 4 / (1200 - seconds) < 1
        assert limit.cap(seconds, 4, final=False) / 4 <= min(100, 1200 - seconds)
    assert TimeLimit(planned(1.0, max_payoffs=3000)).cap(10**6, 4, final=True) is None


def test_patience_grows_on_a_busy_host_and_comes_back():
    patience = Patience(2.0)
    patience.observe(0.01, 0.1)
    assert patience.seconds == 2
    patience.observe(0.7, 0.8)
    assert 4 < patience.seconds <= 8
    patience.observe(0.01, 120)
    assert patience.seconds == 2
