"""One process uses its cores, and their number changes no bit."""

import os
import subprocess
import sys
import threading
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf
from nashflock.runs.training import Training
from nashflock_games.playing.cores import in_parallel
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_games.playing.rewriting import applies
from nashflock_games.playing.tiled_products import tiled_product
from nashflock_solver.core.settings import Settings
from nashflock_solver.methods.traced import compiled_engine, sharing
from nashflock_solver.planner import plan_run

SMALL = {"policy": "atoms", "iterations": 60, "atoms": 16, "evaluations": 3, "evaluation_payoffs": 3 * 10**6}


@pytest.fixture(autouse=True)
def _three_threads(monkeypatch):
    monkeypatch.setenv("PJRT_NPROC", "3")


def test_calls_run_at_once_in_the_callers_precision_and_come_back_in_order():
    both = threading.Barrier(2, timeout=60)

    def meet(item):
        both.wait()
        return item, jax.enable_x64.value, in_parallel(abs, [-1, -2, -3])

    with jax.enable_x64(True):
        assert in_parallel(meet, "ab") == [("a", True, [1, 2, 3]), ("b", True, [1, 2, 3])]


def test_the_first_error_is_raised():
    with pytest.raises(ValueError, match="'x'"):
        in_parallel(int, ["1", "x", "y", "z"])


def test_a_run_has_one_digest_and_one_history_on_one_thread_and_on_three(monkeypatch):
    def outcome():
        solution = nf.solve("blotto", max_payoffs=10**7, report=False, **SMALL)
        return (
            solution.digest,
            solution.evaluation,
            [(reading.iteration, reading.nashconv, reading.high) for reading in solution.history],
        )

    shares, begun, go_on = [], [], Training.go_on
    monkeypatch.setattr(sharing, "_LEAST_SHARED_SECONDS", 0)
    monkeypatch.setattr(
        compiled_engine, "in_parallel", lambda call, parts: in_parallel(call, shares.append(list(parts)) or shares[-1])
    )
    monkeypatch.setattr(Training, "go_on", lambda self, until: begun.append(go_on(self, until)))
    shared = outcome()
    assert (max(map(len, shares)), len(begun)) == (3, 3)
    monkeypatch.setenv("PJRT_NPROC", "1")
    assert outcome() == shared
    assert len(begun) == 3


def test_all_seeds_of_a_jax_game_share_the_constants_of_their_compiled_code():
    first, second = (plan_run(nf.load_game("auction-private-values"), Settings(seed=seed)) for seed in (1, 2))
    assert (first.scales, first.stages[0]) == (second.scales, second.stages[0])


LARGE_PRODUCTS = """
import hashlib
import numpy as np
import nashflock as nf
from nashflock_games.playing.reproducible import reproducible_jit
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.settings import Settings
from nashflock_solver.planner import plan_run

rng = np.random.default_rng(0)
for rows, terms, columns in [(1000, 100, 10), (32, 4096, 2), (512, 64, 128), (801, 16, 128)]:
    product = reproducible_jit(lambda a, b: a @ b)(rng.random((rows, terms)), rng.random((terms, columns)))
    print(hashlib.sha256(np.asarray(product)).hexdigest())

game = nf.load_game("multi-unit")
replica = Replica(game, plan_run(game, Settings(policy="pure", directions=16384, batch=1, iterations=4)))
replica.advance(4)
print(replica.digest())
"""


def test_large_products_and_the_training_that_makes_them_do_not_depend_on_the_size_of_xlas_pool():
    one, two, four = (
        subprocess.check_output(
            [sys.executable, "-c", LARGE_PRODUCTS], env=os.environ | {"PJRT_NPROC": threads}
        ).split()
        for threads in "124"
    )
    assert len(one) == 5
    assert one == two == four


@pytest.mark.parametrize(
    ("formula", "shapes"),
    [
        ("ik,kj->ij", [(401, 1001), (1001, 207)]),
        ("kbil,ljbk->bij", [(30, 3, 201, 11), (11, 25, 3, 30)]),
        ("bik,bkj->bij", [(2, 500, 3), (2, 3, 600)]),
        ("ik,kj->ij", [(3, 50), (50, 9000)]),
        ("ki,kj->ij", [(9000, 50), (9000, 2)]),
    ],
)
def test_a_product_in_tiles_is_the_same_product_also_inside_a_loop(formula, shapes):
    arrays = [np.random.default_rng(0).integers(-9, 9, (2, *shape)).astype(np.float32) for shape in shapes]
    products = reproducible_jit(lambda *pairs: jax.lax.map(lambda pair: jnp.einsum(formula, *pair), pairs))
    assert applies(tiled_product, jax.make_jaxpr(partial(jnp.einsum, formula))(*(array[0] for array in arrays)).jaxpr)
    assert np.array_equal(products(*arrays), [np.einsum(formula, *pair) for pair in zip(*arrays, strict=True)])


@pytest.mark.parametrize(("alone", "shared", "kept"), [(0.01, 0.004, 3), (0.01, 0.009, 1), (0.0001, 0.00004, 1)])
def test_blocks_are_shared_only_while_that_is_seen_to_pay(alone, shared, kept):
    def threads_by_round(rounds, seconds):
        for round in rounds:
            threads = chooser.threads(round, 4)
            chooser.timed(threads, seconds[threads])
            yield threads

    chooser = sharing.Sharing()
    assert set(list(threads_by_round(range(500), {1: alone, 3: shared}))[10:]) == {kept}
    assert list(threads_by_round(range(500, 1000), {1: 0.01, 3: 0.004}))[-1] == 3
