"""A run that an earlier release left unfinished opens, keeps its plays, resumes and ends as accurate.

Its bits are promised only within one release and on one kind of processor, so the results are scored and not compared.
`unfinished/` holds formats 2 to 5, and `stopped/` formats 6, 8, 9 and 10.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import nashflock as nf
from nashflock.plays import plays_of
from nashflock_solver.core.strategy import Strategy
from nashflock_solver.storage.run_folder import RunFolder
from support import scores, stored_contests

HERE = Path(__file__).parent


def copy_of(fixture, tmp_path):
    return RunFolder(shutil.copytree(HERE / fixture, tmp_path / "run"))


def resume(folder):
    """A run that falls back to an earlier checkpoint, or to its start, makes its later reviews again."""
    history = folder.history()
    resumed = nf.resume(folder.path, report=False)
    assert resumed.status == "finished"
    assert folder.history()[: len(history)] == history
    assert len(folder.history()) > len(history)
    return resumed


def sampler(file):
    strategy = Strategy.from_bytes(file.read_bytes())
    return lambda player, observations, seed: strategy.sample(player, observations, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("name", "score"),
    [("atoms", scores.random_blotto), ("network", scores.first_price), ("black-box", scores.first_price)],
)
def test_direct_training_ends_as_accurate_as_the_release_that_began_it(name, score, tmp_path):
    folder = copy_of(f"unfinished/{name}", tmp_path)
    assert nf.load(folder.path).status == "interrupted"
    resume(folder)
    last = max((folder.path / "strategies").iterdir())
    assert score(sampler(last)) < score(sampler(HERE / f"unfinished/{name}-last.npz")) + 0.005


@pytest.mark.parametrize(
    ("fixture", "score", "limit"),
    [("unfinished/surrogate", scores.first_price, 0.003), ("stopped/surrogate", scores.tullock, 1e-4)],
)
def test_a_surrogate_keeps_its_plays_and_ends_near_the_equilibrium(fixture, score, limit, tmp_path):
    folder = copy_of(fixture, tmp_path)
    before = plays_of(folder).rows
    assert score(nf.load(folder.path).sample) < limit
    resumed = resume(folder)
    assert resumed.payoffs_used == 400
    assert len(before) > 100
    assert np.array_equal(plays_of(folder).rows[: len(before)], before)
    assert score(resumed.sample) < limit


@pytest.mark.parametrize(
    ("name", "score", "limit"),
    [("surrogate", scores.tullock, 1e-4), ("table", scores.all_pay, 0.005), ("finite", scores.inspection, 0.005)],
)
def test_a_run_stopped_within_a_round_pays_for_no_finished_block_again(name, score, limit, tmp_path):
    folder = copy_of(f"stopped/{name}", tmp_path)
    assert (folder.manifest.format, nf.load(folder.path).status) == (6, "stopped")
    stopped = folder.state()
    in_ledger = stopped.tally.plays - stopped.payoffs
    stored_contests.calls.clear()
    resumed = resume(folder)
    repeated = stopped.tally.plays + sum(stored_contests.calls) - resumed.payoffs_used
    assert 0 <= repeated < in_ledger / 2
    assert score(resumed.sample) < limit


def test_a_run_that_was_not_yet_planned_resumes_from_the_plays_in_its_ledger(tmp_path):
    folder = copy_of("unfinished/calibrating", tmp_path)
    assert not folder.spec.plan.stages
    resumed = resume(folder)
    assert resumed.payoffs_used + 20 > folder.state().tally.plays
    assert scores.first_price(resumed.sample) < 0.005


@pytest.mark.parametrize(("name", "stage", "paid"), [("newton", "newton", 30), ("handed-over", "surrogate", 100)])
def test_a_run_stopped_in_newton_s_method_or_after_it_pays_for_no_play_again(name, stage, paid, tmp_path):
    folder = copy_of(f"stopped/{name}", tmp_path)
    stopped = folder.state()
    assert (folder.manifest.format, stopped.status) == (8, "stopped")
    assert stopped.tally.plays > paid
    if name == "newton":
        assert scores.tullock(nf.load(folder.path).sample) < 1e-4
    stored_contests.calls.clear()
    resumed = resume(folder)
    assert resumed._record.best.stage == stage
    # A few are replayed, to see that the game is the same.
    assert 0 <= stopped.tally.plays + sum(stored_contests.calls) - resumed.payoffs_used <= paid / 2


def test_a_finite_run_that_plays_whole_batches_goes_on_from_its_ledger(tmp_path):
    folder = copy_of("stopped/finite-8", tmp_path)
    stopped = folder.state()
    assert (folder.manifest.format, stopped.status) == (8, "stopped")
    assert stopped.tally.plays - stopped.payoffs > 500
    stored_contests.calls.clear()
    resumed = resume(folder)
    # A few are replayed, to see that the game is the same.
    assert 0 <= stopped.tally.plays + sum(stored_contests.calls) - resumed.payoffs_used <= 4
    assert resumed.payoffs_used <= 8000
    assert scores.inspection(resumed.sample) < 0.005


def test_replies_go_on_with_the_jump_that_they_had_found(tmp_path):
    folder = copy_of("stopped/replies", tmp_path)
    assert (folder.manifest.format, nf.load(folder.path).status) == (9, "stopped")
    assert folder.spec.plan.scales.players[0].jump_sides(0) == pytest.approx([0.5, 0.5])
    resumed, values = resume(folder), np.array([0.6, 0.75, 0.9])
    bids = [resumed.sample(0, [value], n=400, seed=0).mean() for value in values]
    assert bids == pytest.approx(values / 2 + 0.5**2 / 2 / values, abs=0.05)
    assert resumed.payoffs_used <= 15_000


def test_a_run_keeps_the_plays_of_the_methods_that_have_given_up(tmp_path):
    folder = copy_of("stopped/gave-up", tmp_path)
    before = plays_of(folder).rows
    assert (folder.manifest.format, len(before)) == (9, folder.spec.handed_over.plays)
    assert resume(folder)._record.best.stage == "replies"
    assert np.array_equal(plays_of(RunFolder(folder.path)).rows, before)


@pytest.mark.slow
def test_a_surrogate_still_leaves_its_plays_to_the_stages_that_an_earlier_release_planned_after_it(tmp_path):
    folder = copy_of("stopped/drowned", tmp_path)
    assert (folder.manifest.format, folder.history()) == (8, [])
    resumed = resume(folder)
    checks = [review for review in resumed._record.reviews if review.stage == "surrogate"]
    assert (checks[-1].ends_stage, resumed._record.best.stage) == (True, "mixed")
    assert resumed.payoffs_used <= 12_000


def test_a_game_with_several_moves_resumes_within_a_pass_and_keeps_its_episodes(tmp_path):
    folder = copy_of("stopped/moves", tmp_path)
    paid = folder.state().tally.plays
    assert (folder.manifest.format, paid > 4000) == (10, True)
    resumed = resume(folder)
    assert resumed.payoffs_used <= 8000
    # Its known plays are made once more, and on another processor those since its last checkpoint.
    assert folder.state().tally.plays <= resumed.payoffs_used + 600
    assert resumed.sample(1, [[0.8]]).item() == pytest.approx(0.4, abs=0.02)
