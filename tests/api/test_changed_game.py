"""Nothing that was measured on one game counts for another, and a game that is the same keeps its plays."""

import shutil
import sys
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf
from nashflock.plays import plays_of
from nashflock.runs.placement import Placement
from nashflock.runs.resuming import resumed_job
from nashflock.runs.starting import request
from nashflock_solver.storage.run_folder import RunFolder
from support.command import nashflock
from support.editable_games import MARKET, edit, levels_in, plays_made, unfinish
from support.flock import Flock

SMALL = {"max_payoffs": 100, "report": False}


@pytest.fixture(autouse=True)
def own_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def run(tmp_path):
    """Stopped with both firms at level 1. Its first plays, which it knows the game by, have no level 0."""
    assert choices(nf.solve(levels_in(tmp_path), out=tmp_path / "run", **SMALL)) == [1, 1]
    assert 0 not in np.ravel(RunFolder(tmp_path / "run").spec.identity.plays.actions)
    unfinish(tmp_path / "run")
    return tmp_path / "run"


def choices(solution):
    return [solution.sample(player, seed=0).item() for player in range(solution.players)]


def began_again(solution):
    return any("began again" in caveat for caveat in solution.evaluation.caveats)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["auto", "surrogate"])
def test_a_market_that_failed_and_was_edited_gives_the_new_equilibrium(policy, tmp_path):
    (file := tmp_path / "market.py").write_text(MARKET)
    (tmp_path / "broken").touch()
    with pytest.raises(nf.GameError, match="licence"):
        nf.solve(f"{file}:market", policy=policy, max_payoffs=300, out=tmp_path / "run", report=False)
    paid = plays_of(RunFolder(tmp_path / "run")).rows
    (tmp_path / "broken").unlink()
    edit(file, "= 1.0", "= 1.5")
    resumed = nf.resume(tmp_path / "run", report=False)
    assert choices(resumed) == pytest.approx([0.5, 0.5], abs=1e-3)
    assert began_again(nf.load(tmp_path / "run"))
    earlier = tmp_path / "run/earlier/1"
    if policy == "surrogate":
        assert choices(nf.load(earlier)) == pytest.approx([1 / 3, 1 / 3], abs=1e-3)
    else:
        assert RunFolder(earlier).ledgers.read("round-0")
    assert np.array_equal(plays_of(RunFolder(earlier)).rows, paid)


# The last three alter payoffs only at level 0.
EDITS = {
    "a default": ("levels.py", "= 1.0", "= 3.0", [3, 3]),
    "the spaces": ("levels.py", "Discrete(5)", "Discrete([2, 3])", [2, 2]),
    "the players": ("levels.py", "Discrete(5)] * 2", "Discrete(2)] * 3", [1, 1, 1]),
    "a function": ("levels.py", "return bonus", "return 50 * (chosen == 0) + bonus", [0, 0]),
    "a helper module": ("bonuses_*.py", "0 *", "50 *", [0, 0]),
    "a data file": ("prizes.txt", "0 0 0 0 0", "50 0 0 0 0", [0, 0]),
}


@pytest.mark.parametrize("what", EDITS)
def test_after_an_edit_the_run_ends_as_a_new_one_would(what, run, tmp_path):
    pattern, old, new, wanted = EDITS[what]
    edit(*tmp_path.glob(pattern), old, new)
    resumed = nf.resume(run, report=False)
    assert (choices(resumed), began_again(resumed)) == (wanted, True)
    assert resumed.digest == nf.solve(f"{tmp_path}/levels.py:levels", **SMALL).digest
    assert choices(nf.load(run / "earlier/1")) == [1, 1]


@pytest.mark.parametrize(("variable", "wanted"), [("SHIFT", [3, 3]), ("PAUSE", [1, 1])])
def test_a_number_from_the_environment_is_judged_by_the_plays(variable, wanted, run, monkeypatch):
    monkeypatch.setenv(variable, "2.2")
    resumed = nf.resume(run, report=False)
    assert (choices(resumed), began_again(resumed)) == (wanted, variable == "SHIFT")


def test_an_edit_to_an_object_that_plays_alter_is_a_change(tmp_path):
    game = levels_in(tmp_path)
    edit(
        tmp_path / "levels.py",
        "        return bonus",
        "        used.append(1)\n        return used[0] * (chosen == 0) + bonus",
    )
    edit(tmp_path / "levels.py", "HERE =", "used = [0.0]\nHERE =")
    nf.solve(game, out=tmp_path / "run", **SMALL)
    unfinish(tmp_path / "run", "failed")
    edit(tmp_path / "levels.py", "[0.0]", "[50.0]")
    assert choices(nf.resume(tmp_path / "run", report=False)) == [0, 0]


def test_fixed_players_stay_when_a_run_begins_again_unless_their_actions_have_changed(tmp_path):
    run, fixed = tmp_path / "run", {1: lambda _, seen: np.full((len(seen), 1), 4.0)}
    nf.solve(levels_in(tmp_path), fixed=fixed, out=run, **SMALL)
    unfinish(run)
    edit(tmp_path / "levels.py", "= 1.0", "= 3.0")
    assert choices(nf.resume(run, report=False)) == [3, 4]
    unfinish(run)
    edit(tmp_path / "levels.py", "Discrete(5)", "Discrete(4)")
    with pytest.raises(nf.InputError, match="give the fixed strategies again"):
        nf.resume(run)
    assert choices(nf.load(run)) == [3, 4]


def test_a_game_that_was_moved_and_commented_keeps_its_plays(run, tmp_path):
    edit(tmp_path / "levels.py", "    shift =", '    """Two firms."""\n\n    # In units.\n    shift =')
    before = plays_made(tmp_path)
    assert not began_again(nf.resume(run, report=False))
    unfinish(run)
    moved = Path(shutil.copytree(tmp_path, tmp_path / "moved", ignore=shutil.ignore_patterns("run")))
    assert not began_again(nf.resume(run, game=f"{moved}/levels.py:levels", report=False))
    assert plays_made(moved) <= before + 2 * 3


def test_plays_are_kept_on_the_users_word_unless_one_proves_it_wrong(run, tmp_path):
    edit(tmp_path / "levels.py", "        return bonus", "        assert len(chosen)\n        return bonus")
    before = plays_made(tmp_path)
    assert "were kept, as asked" in nashflock("resume", run, "--keep-plays", "--no-report").out
    assert plays_made(tmp_path) <= before + 3
    unfinish(run)
    edit(tmp_path / "levels.py", "= 1.0", "= 3.2")
    assert "now pays" in nashflock("resume", run, "--keep-plays", status=2).err


def test_a_finished_run_warns_of_an_edit_and_begins_again_when_the_game_is_named(run, tmp_path, caplog):
    nf.resume(run, report=False)
    edit(tmp_path / "levels.py", "= 1.0", "= 3.0")
    assert choices(nf.resume(run)) == [1, 1]
    assert "the result for the game as it was" in caplog.text
    assert choices(nf.resume(run, game=f"{tmp_path}/levels.py:levels", report=False)) == [3, 3]


def test_a_folder_that_knows_only_a_hash_takes_any_edit_for_a_change(run, tmp_path):
    folder = RunFolder(run)
    folder.amend_manifest(spec=folder.spec.model_copy(update={"identity": None}))
    edit(tmp_path / "levels.py", "= 1.0", "= 3.0")
    with pytest.raises(nf.InputError, match="--game"):
        nf.resume(run)
    assert choices(nf.resume(run, game=folder.spec.game.name, report=False)) == [3, 3]


@pytest.mark.parametrize("kind", [nf.BlackBoxGame, nf.Game])
def test_a_sessions_variable_is_part_of_its_game_and_its_counter_is_not(kind, tmp_path):
    rules = SimpleNamespace(prize=0.0, calls=0)

    def payoffs(_, actions):
        rules.calls += 1
        chosen = (np if kind is nf.BlackBoxGame else jnp).concatenate(actions)
        return rules.prize * (chosen == 0) - (chosen - 1) ** 2

    game = kind([nf.Discrete(5)] * 2, payoffs)
    nf.solve(game, out=tmp_path, **SMALL)
    unfinish(tmp_path)
    assert not began_again(nf.resume(tmp_path, game=game, report=False))
    unfinish(tmp_path)
    rules.prize = 50.0
    resumed = nf.resume(tmp_path, game=game, report=False)
    assert (choices(resumed), began_again(resumed)) == ([0, 0], True)


@pytest.mark.slow
@pytest.mark.usefixtures("without_newton")
def test_a_start_brings_no_plays_of_a_game_that_has_changed(tmp_path):
    (file := tmp_path / "market.py").write_text(MARKET)
    edit(file, "(demand -", '(float(Path(__file__).with_name("demand.txt").read_text()) -')
    (tmp_path / "demand.txt").write_text("1")
    config = {"start": nf.solve(f"{file}:market", **SMALL), **SMALL}
    with request(config).job(tmp_path / "more") as job:
        job.prepare()
    assert job.folder.spec.start.plays > 80
    (tmp_path / "demand.txt").write_text("1.5")
    assert request(config).spec.start.plays == 0
    with resumed_job(job.folder, Placement()) as again:
        assert again.folder.spec.start == request(config).spec.start


@pytest.mark.slow
def test_a_sweep_does_not_go_on_with_other_data(tmp_path):
    game = levels_in(tmp_path)
    for _ in range(2):
        nf.sweep(game, seeds=1, max_payoffs=100, out=tmp_path / "sweep")
    (tmp_path / "prizes.txt").write_text("50 0 0 0 0")
    with pytest.raises(nf.InputError, match=r"has changed since.*prizes\.txt"):
        nf.sweep(game, seeds=2, max_payoffs=100, out=tmp_path / "sweep")


@pytest.mark.slow
def test_a_pool_goes_on_with_nothing_of_the_old_game(tmp_path, monkeypatch):
    game, run = levels_in(tmp_path), tmp_path / "run"
    with Flock(games=game) as flock:
        monkeypatch.setenv("NASHFLOCK_REDIS_PASSWORD", urlsplit(flock.url).password)
        flock.allow(1)
        flock.start("only")
        nashflock("solve", game, "--max-payoffs", 100, "--redis", flock.url, "--name", "old", "--detach", "--out", run)
        flock.run = "old"
        flock.wait(lambda status: status.round == 1, "the plays")
        nashflock("stop", run)
        (tmp_path / "prizes.txt").write_text("0 0 9 27 0")
        flock.allow(10**12)

        flock.client.resume("old")
        (refused,) = flock.wait(lambda status: status.refused, "the worker to notice").refused
        assert "Its game has changed" in refused.refusal
        resumed = nf.resume(run, report=False)
        assert (choices(resumed), began_again(resumed)) == ([3, 3], True)
        assert flock.client.status(RunFolder(run).state().cluster.run).digest == resumed.digest


@pytest.mark.parametrize("use", [lambda game: nf.solve(game, workers=1, **SMALL), lambda game: nf.sweep(game, seeds=1)])
def test_a_copy_that_pays_otherwise_is_not_handed_to_other_processes(use, tmp_path):
    (tmp_path / "costs.py").write_text("RATE = 0.1\n")
    sys.path.append(str(tmp_path))
    costs = __import__("costs")
    del sys.modules["costs"]
    costs.RATE = 0.3
    with pytest.raises(nf.InputError, match="not the same game"):
        use(nf.BlackBoxGame([nf.Discrete([1, 2])] * 2, lambda _, actions: costs.RATE * np.concatenate(actions)))
