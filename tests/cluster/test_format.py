"""A stopped run, as each format stores it in Redis, must stay usable."""

import base64
import json
from contextlib import closing
from pathlib import Path

import pytest

from nashflock_coordinator.pool import Pool
from support.flock import Flock


def restore(flock, version):
    with closing(Pool(flock.url, "default")) as pool:
        for command in json.loads(Path(__file__).with_name(f"redis_format_{version}.json").read_text()):
            pool.command(*(base64.b64decode(word["base64"]) if isinstance(word, dict) else word for word in command))
    (flock.run,) = flock.client.runs()


def test_a_run_stored_in_format_1_is_read_and_resumed_to_its_end():
    with Flock() as flock:
        restore(flock, 1)
        status = flock.client.status(flock.run)
        assert (status.status, status.game, status.round, status.checkpoint_round) == ("stopped", "visibility", 8, 5)
        assert [milestone.review.round for milestone in flock.client.history(flock.run)] == [0]
        assert flock.event_kinds()[0] == "elected"

        flock.client.resume(flock.run)
        flock.start("a")
        assert flock.finish().iteration == 12
        assert [commit["round"] for commit in flock.commits() if commit["taken"]] == [8, 9, 10, 11]


def test_a_run_stored_in_format_6_is_read():
    with Flock() as flock:
        restore(flock, 6)
        status = flock.client.status(flock.run)
        assert (status.status, status.final.stage) == ("finished", "trembling")
        assert status.final.evaluation.players[0].moves[0].move == "bid"


def test_a_run_stored_in_format_5_is_read():
    with Flock() as flock:
        restore(flock, 5)
        status = flock.client.status(flock.run)
        assert (status.status, status.final.stage) == ("finished", "replies")
        assert flock.client.spec(flock.run).plan.stages[0].grids


def test_a_run_stored_in_format_4_is_read():
    with Flock() as flock:
        restore(flock, 4)
        status = flock.client.status(flock.run)
        assert (status.status, status.final.stage, status.final.evaluation.quality) == ("finished", "newton", "close")
        assert flock.client.spec(flock.run).plan.provisional


def test_a_run_stored_in_format_3_is_read():
    with Flock() as flock:
        restore(flock, 3)
        status = flock.client.status(flock.run)
        assert (status.status, status.game, status.iteration) == ("finished", "visibility", 12)
        assert status.final.evaluation.low <= status.final.evaluation.high
        assert not any(milestone.review.failed for milestone in flock.client.history(flock.run))


@pytest.mark.slow
def test_a_run_that_format_2_stored_while_it_calibrated_goes_on_from_its_ledger(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))
    with Flock(hooked=False, games="support.stored_games:first_price") as flock:
        restore(flock, 2)
        assert not flock.client.status(flock.run).planned
        flock.client.resume(flock.run)
        flock.start("a")
        ended = flock.finish()
        reviews = [*(milestone.review for milestone in flock.client.history(flock.run)), ended.final]
        assert ended.tally.plays < ended.training_payoffs + sum(review.evaluation_payoffs for review in reviews) + 20


@pytest.mark.slow
@pytest.mark.parametrize(("method", "game"), [("surrogate", "tullock"), ("finite", "inspection")])
def test_a_pool_that_was_killed_with_a_method_s_rounds_in_its_log_pays_for_none_of_them_again(
    method, game, monkeypatch
):
    """In format 3 these methods played in rounds of scalars."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))
    with Flock(hooked=False, games=f"support.stored_contests:{game}") as flock:
        restore(flock, f"3_{method}")
        stored = flock.client.status(flock.run)
        assert (stored.round, stored.checkpoint_round) == (2, None)
        flock.start("a")
        ended = flock.finish()
    assert ended.final.stage == method
    assert ended.tally.plays == ended.training_payoffs
