"""With `jax_enable_x64` on, a game computes in 64 bits and the answer is the same."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import nashflock as nf
from nashflock_games.reference import GameRef
from nashflock_solver.storage.records import RunState
from nashflock_solver.storage.run_folder import RunFolder
from support.command import nashflock
from support.flock import GAMES

QUICK = {"evaluations": 1, "evaluation_payoffs": 4000, "report": False}
# Float32 would round every difference in payoffs away beside it.
OFFSET = 1e9


def guessing(offset):
    """Each player should name half of what it sees."""

    def payoffs(values, actions):
        return offset - (jnp.concatenate(actions) - values / 2) ** 2

    return nf.Game([nf.Box(0, 1)] * 2, payoffs, lambda key: jax.random.uniform(key, (2,)), lambda s, i: s[i])


@pytest.mark.parametrize("policy", ["atoms", "network"])
def test_mixed_policies_learn_from_differences_that_only_64_bits_hold(policy):
    with jax.enable_x64(True):
        solution = nf.solve(guessing(OFFSET), policy=policy, max_payoffs=3_000_000, **QUICK)
        learned = [solution.sample(0, [[seen]], n=200, seed=0).mean() for seen in (0.2, 0.8)]
    # On this budget they come no closer in 32 bits either. Untrained, both would be 0.5.
    assert learned == pytest.approx([0.1, 0.4], abs=0.08)


def test_an_evaluation_reads_such_differences():
    with jax.enable_x64(True):
        found = nf.evaluate(guessing(OFFSET), lambda player, seen: seen / 2 + 0.1, max_payoffs=100_000)
    assert found.nashconv == pytest.approx(0.02, rel=0.05)


def test_a_black_box_ends_on_the_same_digest_in_either_mode():
    game = nf.BlackBoxGame([nf.Box(0, 1)] * 2, lambda _, a: np.hstack(a) * (1 - sum(a)), batched=True)
    digests = set()
    for x64 in (False, True):
        with jax.enable_x64(x64):
            digests.add(nf.solve(game, policy="atoms", iterations=10, max_payoffs=20_000, **QUICK).digest)
    assert len(digests) == 1


def test_a_pure_run_learns_them_too_and_resumes_in_the_precision_that_it_began_in(tmp_path):
    game = guessing(OFFSET)
    with jax.enable_x64(True):
        whole = nf.solve(game, policy="pure", max_payoffs=300_000, out=tmp_path, **QUICK)
    assert whole.sample(0, [[0.2], [0.8]]).ravel() == pytest.approx([0.1, 0.4], abs=0.02)
    RunFolder(tmp_path).write_state(RunState(status="stopped"))
    for checkpoint in (tmp_path / "checkpoints").iterdir():
        checkpoint.unlink()
    assert nf.resume(tmp_path, game=game, report=False).digest == whole.digest


def test_a_run_in_32_bits_stores_no_field_that_earlier_releases_would_refuse():
    assert set(GameRef(name="blotto").model_dump()) == {"name", "options", "source_hash"}
    assert GameRef.model_validate_json(GameRef(name="blotto", x64=True).model_dump_json()).x64


def test_a_worker_plays_in_the_precision_of_the_run():
    settings = {"policy": "pure", "iterations": 5, "max_payoffs": 100_000, **QUICK}
    with jax.enable_x64(True):
        alone, on_a_worker = (nf.solve(guessing(OFFSET), **settings, **where) for where in ({}, {"workers": 1}))
    assert alone.digest == on_a_worker.digest
    assert not jax.config.jax_enable_x64


def test_a_session_stays_in_32_bits_when_it_loads_the_game_and_optimizer_of_a_run_in_64(tmp_path):
    # A process runs each written-out copy once, so no other test has this offset.
    game, settings = guessing(2 * OFFSET), {"iterations": 2, "max_payoffs": 100_000, **QUICK}
    with jax.enable_x64(True):
        whole = nf.solve(game, optimizer=optax.lion(3e-3), out=tmp_path, **settings)
    assert RunFolder(tmp_path).manifest.spec.game.is_exported
    RunFolder(tmp_path).write_state(RunState(status="stopped"))
    assert nf.resume(tmp_path, report=False).digest == whole.digest
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("by_name", [False, True])
def test_a_sweep_runs_and_resumes_in_the_precision_of_its_caller(tmp_path, by_name):
    game, settings = f"{GAMES}:duel" if by_name else guessing(3 * OFFSET), {"policy": "pure", "iterations": 2}
    with jax.enable_x64(True):
        nf.sweep(game, seeds=1, out=tmp_path, max_payoffs=100_000, evaluations=1, evaluation_payoffs=4000, **settings)
    [run] = (tmp_path / "runs").iterdir()
    assert RunFolder(run).manifest.spec.game.x64
    assert not jax.config.jax_enable_x64

    shutil.rmtree(run)
    nashflock("sweep", "--out", tmp_path)
    assert RunFolder(run).manifest.spec.game.x64
