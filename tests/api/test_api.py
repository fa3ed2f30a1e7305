import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import nashflock as nf
from nashflock.runs.starting import request
from support.command import SMALL, contest_in, slowed
from support.processes import wait_for

QUICK = {"iterations": 300, "evaluations": 1, "max_payoffs": 30_000_000}


def first_price():
    def payoffs(values, actions):
        bids = jnp.concatenate(actions)
        wins = bids == bids.max()
        return wins / wins.sum() * (values - bids)

    return nf.Game(
        actions=[nf.Box(0, 1), nf.Box(0, 1)],
        payoffs=payoffs,
        sample_state=lambda key: jax.random.uniform(key, (2,)),
        observe=lambda values, player: values[player : player + 1],
    )


@pytest.fixture(scope="module")
def game():
    return first_price()


@pytest.fixture(scope="module")
def solution(game, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.mktemp("tidy")
        patch.chdir(folder)
        patch.setattr(tempfile, "tempdir", str(folder))
        solved = nf.solve(game, seed=0, policy="pure", **QUICK)
        assert list(folder.iterdir()) == [], "a solve without `out` left files behind"
    return solved


def test_every_public_name_exists():
    assert all(getattr(nf, name).__doc__ for name in nf.__all__)
    assert not hasattr(nf, "no_such_name")


def test_a_solution_bids_half_its_value(solution):
    values = np.linspace(0.3, 0.9, 7)[:, None]
    np.testing.assert_allclose(solution.sample(0, values, seed=0), values / 2, atol=0.05)
    assert solution.nashconv < 0.01
    assert (solution.status, solution.iterations, solution.out) == ("finished", 300, None)
    assert solution.sample(1, [0.2, 0.4]).shape == (2, 1)
    assert solution.sample(1, [0.2], n=5).shape == (5, 1)


def test_a_saved_solution_samples_the_same_without_the_game(solution, tmp_path):
    folder = solution.save(tmp_path / "saved")
    script = f"import nashflock as nf; s = nf.load({str(folder)!r}); print(s.nashconv, s.sample(1, [[0.7]], seed=4))"
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert out == f"{solution.nashconv} {solution.sample(1, [[0.7]], seed=4)}\n"
    with pytest.raises(nf.InputError, match="never overwritten"):
        solution.save(folder)


@pytest.mark.parametrize(
    ("arguments", "keywords", "expected"),
    [
        ((2, [[0.5]]), {}, "numbered 0 to 1"),
        ((-1, [[0.5]]), {}, "0 or more"),
        ((0,), {"n": 3}, r"shape \(n, 1\)"),
        ((0, [[0.5, 0.5]]), {}, r"shape \(n, 1\)"),
        ((0, [[np.nan]]), {}, "finite"),
        ((0, [0.1, 0.2]), {"n": 3}, "does not fit"),
    ],
)
def test_sample_refuses(solution, arguments, keywords, expected):
    with pytest.raises(nf.InputError, match=expected):
        solution.sample(*arguments, **keywords)


def test_evaluate_takes_a_solution_or_any_function(game, solution):
    assert nf.evaluate(game, solution, max_payoffs=10**7).nashconv < 0.01
    truthful = nf.evaluate(game, lambda player, values: values, max_payoffs=10**7)
    assert truthful.nashconv == pytest.approx(1 / 6, rel=0.1)
    with pytest.raises(nf.InputError, match="`load` opens"):
        nf.evaluate(game, "runs/blotto")


@pytest.mark.parametrize(
    ("game", "keywords", "expected"),
    [
        ("blotto", {"iteration": 5}, "Did you mean 'iterations'"),
        ("blotto", {"players": 3}, "under `options`"),
        ("blotto", {"redis": "redis://127.0.0.1:1", "detach": True}, "`start`"),
        (first_price, {}, "must be a Game"),
        (first_price(), {"options": {"players": 3}}, "drop the options"),
    ],
)
def test_solve_refuses(game, keywords, expected):
    with pytest.raises(nf.InputError, match=expected):
        nf.solve(game, **keywords)


def test_any_optax_optimizer_is_used_and_players_draw_independently():
    game = nf.Game([nf.Box(0, 1)] * 2, lambda _, actions: -((jnp.concatenate(actions) - 0.3) ** 2), symmetric=True)
    learned = nf.solve(game, optimizer=optax.lion(3e-3), **QUICK)
    frozen = nf.solve(game, optimizer=optax.set_to_zero(), **QUICK)
    assert learned.sample(0, n=500, seed=0).mean() == pytest.approx(0.3, abs=0.03)
    assert frozen.history[-1].nashconv == pytest.approx(frozen.history[0].nashconv, rel=0.1)
    draws = [frozen.sample(player, n=2000, seed=0)[:, 0] for player in (0, 1)]
    assert abs(np.corrcoef(draws)[0, 1]) < 0.1


def test_an_unguarded_script_solves_its_own_game_with_its_own_optimizer_on_workers(tmp_path):
    (tmp_path / "script.py").write_text(
        "import jax.numpy as jnp, optax, nashflock as nf\n"
        "game = nf.Game([nf.Box(0, 1)] * 2, lambda _, actions: -((jnp.concatenate(actions) - 0.3) ** 2))\n"
        "lion = optax.lion(3e-3)\n"
        "small = dict(optimizer=lion, iterations=40, evaluations=1, max_payoffs=3_000_000)\n"
        "print(nf.solve(game, **small).digest == nf.solve(game, workers=2, **small).digest)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "True\n"), done.stderr


def test_a_handle_resizes_and_stops_a_cluster(tmp_path):
    contest = contest_in(tmp_path)
    with slowed(contest), nf.start(contest, workers=1, out=tmp_path / "run", **SMALL) as run:
        run.scale(0)
        with pytest.raises(TimeoutError):
            run.wait(timeout=0.1)
        run.scale(1)
        wait_for(lambda: run.status().iteration > 0 and run.status().history, "progress")
    assert run.done
    assert run.wait().status == run.status().status == "stopped"
    assert nf.resume(tmp_path / "run", report=False).digest == nf.solve(contest, **SMALL).digest
    assert not Path(tmp_path / "run" / "report.html").exists()


def test_workers_that_a_round_has_no_work_for_are_pointed_out(caplog, tmp_path):
    with request({"game": "tullock", "workers": 6}).job(tmp_path / "idle") as job:
        job.prepare()
    assert "--set blocks=6" in caplog.text
    caplog.clear()
    with request({"game": "tullock", "workers": 6, "blocks": 6}).job(tmp_path / "busy") as job:
        job.prepare()
    assert caplog.text == ""
