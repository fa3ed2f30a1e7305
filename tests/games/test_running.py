"""Retries, time-outs and left-out plays, and the play log in one process."""

import os
import time

import numpy as np
import pytest
from logged_simulator import auction, calls

import nashflock as nf
from nashflock_games.playing.factory import simulator_for
from nashflock_games.running.executor import Executor
from nashflock_games.running.failures import Tally, Tolerance, with_stand_ins
from nashflock_games.running.pace import Pace
from nashflock_games.running.play_log import PlayLog
from nashflock_solver.storage.ledgers import LedgerFiles, LedgerWriter

KINDS = ("python", "batched", "program")


def played(game, n=40):
    simulator, rng = simulator_for(game), np.random.default_rng(0)
    try:
        return simulator.payoffs(simulator.deal(rng, n), list(rng.random((2, n, 1)))), simulator
    finally:
        simulator.close()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("fault", "cause"), [("raise", "licence server"), ("crash", "9"), ("hang", "within")])
def test_a_play_that_fails_once_gives_what_a_sound_one_does(kind, fault, cause, tmp_path):
    # A program's time includes its start, and a batch is allowed each of its plays' time.
    seconds = {"python": 0.5, "batched": 0.02, "program": 4}[kind] if fault == "hang" else None
    game = auction(str(tmp_path), fault=fault, one_in=37, kind=kind)
    with Executor(game, Tolerance(retries=5, play_timeout=seconds), Pace()) as executor:
        paid, simulator = played(executor.game)
    tally, failures = executor.take_tally(), len(list(tmp_path.glob("*.failed")))
    assert np.array_equal(paid, played(auction(str(tmp_path)))[0])
    assert tally.retried == tally.failed >= failures > 0
    assert cause in tally.first_failure
    assert (tally.left_out, simulator.payoffs_used) == (0, 40)


@pytest.mark.parametrize("kind", ["python", "batched"])
def test_plays_that_always_fail_are_left_out_only_if_that_is_allowed(kind, tmp_path):
    game = auction(str(tmp_path), fault="region", kind=kind)
    with (
        Executor(game, Tolerance(retries=1), Pace()) as executor,
        pytest.raises(nf.GameError, match=r"(?s)clear.*each of 2"),
    ):
        played(executor.game, 200)
    with Executor(game, Tolerance(max_failures=0.2), Pace()) as executor:
        paid, simulator = played(executor.game, 200)
    sound, lost = played(auction(str(tmp_path)), n=200)[0], simulator.left_out
    assert 0 < lost.sum() == executor.take_tally().left_out < 30
    assert np.array_equal(paid[~lost], sound[~lost])
    assert paid[lost][0] == pytest.approx(sound[~lost].mean(0))


def test_a_stand_in_favours_no_action_on_its_state():
    values = np.array([[1.0], [np.nan], [3.0], [50.0], [np.nan]])
    assert with_stand_ins(values, np.array([7, 7, 7, 8, 9]), 0.0).ravel().tolist() == [1, 2, 3, 50, 18]


def test_the_share_of_failures_is_of_all_plays_but_not_of_the_first_few():
    allowed = Tolerance(max_failures=0.01)
    assert allowed.excess(Tally(plays=20, left_out=10)) is allowed.excess(Tally(plays=5000, left_out=50)) is None
    assert "max_failures=0.01" in allowed.excess(Tally(plays=20, left_out=11))
    assert allowed.excess(Tally(plays=20, left_out=11, excused=11)) is None


def test_a_state_that_cannot_be_pickled_reaches_the_sandbox():
    def sample_state(rng):
        value = rng.random()
        return lambda: value

    game = nf.BlackBoxGame([nf.Box(0, 1)] * 2, lambda state, _: [state(), os.getpid()], sample_state)
    with Executor(game, Tolerance(retries=1), Pace()) as executor:
        paid = played(executor.game)[0]
    assert np.array_equal(paid[:, 0], played(game)[0][:, 0])
    assert os.getpid() not in paid[:, 1]


@pytest.mark.parametrize("tolerance", [Tolerance(), Tolerance(retries=1)])
def test_a_play_that_takes_far_longer_than_the_others_is_named_while_it_lasts(tolerance, tmp_path):
    warned = tmp_path / "warned"
    warned.touch()

    def payoffs(_, actions):
        while actions[0] == 0.75 and not warned.read_text():
            time.sleep(0.01)
        return [0, 0]

    game = nf.BlackBoxGame([nf.Box(0, 1)] * 2, payoffs)
    with Executor(game, tolerance, Pace(0.001), warn=warned.write_text) as executor:
        simulator = simulator_for(executor.game)
        simulator.payoffs(simulator.deal(np.random.default_rng(0), 3), [np.array([[0.5], [0.75], [0.25]])] * 2)
    assert "play_timeout" in warned.read_text()
    assert "actions = [[0.75], [0.75]]" in warned.read_text()


def recorded(folder, game):
    writer = LedgerWriter(files := LedgerFiles(folder))
    with Executor(game, Tolerance(), Pace(1.0)) as executor:
        log = PlayLog(executor, files.read_all().values(), writer.append)
        log.begin("review-3")
        paid, simulator = played(log.game)
    writer.flush()
    return paid, simulator


def test_a_ledger_that_was_cut_short_gives_back_its_whole_entries(tmp_path):
    first = recorded(tmp_path, auction(str(tmp_path), wait=0.03))[0]
    (path,) = (tmp_path / "ledgers").iterdir()
    path.write_bytes(path.read_bytes()[:-5])
    for _ in range(2):
        assert np.array_equal(recorded(tmp_path, auction(str(tmp_path)))[0], first)
        assert len(calls(tmp_path)) == 41


def test_what_plays_showed_of_chance_comes_back_from_the_ledger(tmp_path):
    noisy = nf.BlackBoxGame([nf.Box(0, 1)] * 2, lambda *_: np.random.random(2))
    first, _ = recorded(tmp_path, noisy)
    again, simulator = recorded(tmp_path, nf.BlackBoxGame(noisy.actions, lambda *_: 1 / 0))
    assert np.array_equal(first, again)
    assert (simulator.has_chance, simulator.random_functions) == (True, {"payoffs"})
