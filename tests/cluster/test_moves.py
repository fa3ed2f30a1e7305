"""Games with several moves on real workers."""

import os
import signal
import subprocess
import sys
from collections import Counter

import pytest

import nashflock as nf
from nashflock_games.loading.load import load_game
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.core.spec import RunSpec
from nashflock_solver.preparation import check_first, prepare
from support import move_games
from support.flock import Flock
from support.move_games import best, episodes, outcome, stackelberg
from support.processes import wait_for

PLAIN, TRACED, LOGGED = (f"{move_games.__file__}:{name}" for name in ("stackelberg", "traced_stackelberg", "logged"))
NETWORK = {"policy": "network", "hidden": (4,), "directions": 4, "blocks": 4, "batch": 2, "evaluations": 1}

SCRIPT = """
import nashflock as nf

def make(wish):
    def play(rng, act):
        return [-((act(0, "aim", [rng.random()])[0] - wish * SCALE) ** 2)]

    return nf.BlackBoxSequentialGame(1, {"aim": nf.Box(0, 1)}, play)

SCALE = 2
for workers in (None, 2):
    solution = nf.solve(make(0.35), max_payoffs=600, workers=workers)
    print(solution.digest, round(solution.sample(0, [[0.5]]).item(), 1))
"""


def kill_coordinator(run, when):
    status = wait_for(lambda: (now := run.status()).coordinator and when(now) and now, "the moment to kill")
    os.kill(next(worker.pid for worker in status.workers if worker.id == status.coordinator), signal.SIGKILL)


def test_workers_play_all_but_the_first_episodes_and_none_twice(tmp_path):
    options = {"folder": str(tmp_path), "wait": 0.002}
    solution = nf.solve(LOGGED, options=options, max_payoffs=3000, workers=3)
    assert outcome(solution) == outcome(nf.solve(PLAIN, max_payoffs=3000))
    played = Counter(episodes(tmp_path))
    assert played.total() == solution.payoffs_used
    assert played.pop(os.getpid()) <= 12
    assert len(played) >= 3
    assert nf.evaluate(PLAIN, solution, max_payoffs=600, workers=2) == nf.evaluate(PLAIN, solution, max_payoffs=600)


@pytest.mark.parametrize(
    "settings", [{}, {"fixed": {0: best}, "start": best}, NETWORK], ids=["default", "given", "network"]
)
def test_a_killed_coordinator_changes_nothing_and_repeats_few_episodes(settings, tmp_path):
    options = {"folder": str(tmp_path), "wait": 0.005}
    with nf.start(LOGGED, options=options, max_payoffs=3000, workers=3, **settings) as run:
        for plays in (500, 1500):
            kill_coordinator(run, lambda _, plays=plays: len(episodes(tmp_path)) > plays)
        solution = run.wait()
        assert run.status().epoch >= 3
    assert outcome(solution) == outcome(nf.solve(PLAIN, max_payoffs=3000, **settings))
    assert len(episodes(tmp_path)) - solution.payoffs_used < 300


@pytest.mark.parametrize(
    "settings", [{"max_payoffs": 20_000}, NETWORK | {"max_payoffs": 1000}], ids=["default", "network"]
)
def test_a_jax_game_has_one_result_in_one_process_and_on_workers(settings):
    alone = nf.solve(TRACED, **settings)
    with nf.start(TRACED, workers=2, **settings) as run:
        if "policy" not in settings:
            kill_coordinator(run, lambda status: status.iteration)
        assert outcome(run.wait()) == outcome(alone)


def test_flaky_episodes_on_workers_end_on_the_digest_of_sound_ones(tmp_path):
    options = {"folder": str(tmp_path), "fault": "crash"}
    solution = nf.solve(LOGGED, options=options, max_payoffs=1200, retries=1, workers=2)
    assert list(tmp_path.glob("*.failed"))
    assert outcome(solution) == outcome(nf.solve(stackelberg(), max_payoffs=1200))


def test_a_closure_in_a_script_goes_to_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    alone, shared = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True).splitlines()
    assert alone == shared
    assert alone.endswith(" 0.7")


def test_under_algorithm_one_each_worker_sends_one_scalar_a_round():
    game, reference = load_game(PLAIN, {})
    settings = parse_settings({"preset": "paper", "directions": "per-worker", "iterations": 40, "evaluations": 1})
    spec = RunSpec(game=reference, settings=settings, plan=RunPlan.blank(0, True))
    spec = spec.model_copy(update={"check": check_first(game, spec, print)[0]})
    with Flock(games=PLAIN) as flock:
        flock.allow(5)
        flock.start("a", "b", "c")
        flock.submit(spec.model_copy(update={"plan": prepare(game, spec, print), "names": game.names}))
        flock.advance(5, ["a", "b", "c"])
        flock.advance(20, ["a", "b", "c"])
        flock.kill("c")
        flock.finish()
        flock.assert_one_vector_per_round(40)
        scalars = {own["round"]: own["size"] // 4 for own in flock.commits() if own["taken"]}
    assert {scalars[round] for round in range(7, 20)} == {3}
    assert scalars[39] == 2
