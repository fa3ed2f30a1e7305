"""Budgets, limits, failures and resumption in runs of games with several moves."""

import os
import subprocess
import sys
from functools import cache, partial

import numpy as np
import pytest

import nashflock as nf
from support import move_games
from support.command import nashflock
from support.move_games import MOVES, UNIT, best, counted, episodes, logged, outcome, stackelberg
from support.processes import wait_for

LOGGED = f"{move_games.__file__}:logged"
BUDGET = 1200
slow = pytest.mark.slow


@cache
def undisturbed():
    return outcome(nf.solve(stackelberg(), max_payoffs=BUDGET))


def counted_stackelberg():
    return counted(partial(nf.BlackBoxSequentialGame, 2, MOVES), stackelberg().play)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fixed": {1: best}},
        {"start": best},
        {"fixed": {0: best}, "start": best},
        {"iterations": 5},
        {"target": 1e-9},
    ],
    ids=lambda settings: "+".join(settings),
)
@pytest.mark.parametrize("budget", [1, 249, 250, 330, 900])
def test_no_more_episodes_are_played_than_allowed_and_all_are_counted(settings, budget):
    game, calls = counted_stackelberg()
    if budget < (330 if "fixed" in settings or "start" in settings else 250):
        with pytest.raises(nf.InputError, match=f"max_payoffs={budget} is too few"):
            nf.solve(game, max_payoffs=budget, **settings)
        assert not calls
    else:
        assert nf.solve(game, max_payoffs=budget, **settings).payoffs_used == len(calls) <= budget


@pytest.mark.parametrize("settings", [{}, {"fixed": {1: best}}])
def test_the_budget_that_a_refusal_asks_for_is_enough(settings):
    with pytest.raises(nf.InputError, match=r"allow (\d+)") as refusal:
        nf.solve(stackelberg(), max_payoffs=50, **settings)
    asked = int(str(refusal.value).split("allow ")[1].split()[0])
    assert nf.solve(stackelberg(), max_payoffs=asked, **settings).payoffs_used <= asked


@pytest.mark.parametrize("budget", [1, 20, 60, 200, 1000])
def test_an_evaluation_keeps_to_its_budget(budget):
    game, calls = counted_stackelberg()
    found = nf.evaluate(game, best, max_payoffs=budget)
    assert found.payoffs_used == len(calls) <= budget
    assert budget > 200 or found.quality == "unverified"


def test_symmetric_players_share_a_strategy_within_the_budget():
    def play(rng, act):
        outputs = np.concatenate([act(firm, "output") for firm in range(3)])
        return (1 - outputs.sum()) * outputs

    game, calls = counted(partial(nf.BlackBoxSequentialGame, 3, {"output": UNIT}, symmetric=True), play)
    solution = nf.solve(game, max_payoffs=3000)
    assert len(calls) == solution.payoffs_used <= 3000
    [output] = {solution.sample(firm, n=1).item() for firm in range(3)}
    assert output == pytest.approx(0.25, abs=0.02)


def test_a_seed_gives_one_run_and_another_seed_another():
    assert outcome(nf.solve(stackelberg(), max_payoffs=BUDGET)) == undisturbed()
    assert nf.solve(stackelberg(), max_payoffs=BUDGET, seed=1).digest != undisturbed()[0]


def test_a_target_ends_the_run_early():
    solution = nf.solve(stackelberg(), max_payoffs=8000, target=0.05)
    assert solution.ending == "target_reached"
    assert solution.evaluation.high < 0.05
    assert solution.payoffs_used < 7000


@pytest.mark.parametrize(
    "settings", [{}, pytest.param({"iterations": 10_000}, marks=slow)], ids=["fitted", "cut short"]
)
def test_a_time_limit_ends_the_run_on_an_evaluated_strategy(settings, tmp_path):
    solution = nf.solve(logged(tmp_path, wait=0.002), time_limit=3, **settings)
    assert solution.status == "finished"
    # The closing evaluation has ten seconds of grace.
    assert solution.payoffs_used == len(episodes(tmp_path)) < (13 if settings else 3) / 0.002
    assert 0 <= solution.sample(0, [[0.15]]).item() <= 1
    assert solution.evaluation.payoffs_used > 0


def test_a_stopped_run_resumes_to_the_same_end_and_pays_for_nothing_twice(tmp_path):
    options = {"folder": str(tmp_path), "wait": 0.001}
    with nf.start(LOGGED, options=options, max_payoffs=BUDGET, out=tmp_path / "run", report=False):
        wait_for(lambda: len(episodes(tmp_path)) > 400, "training", pause=0.01)
    assert nashflock("status", tmp_path / "run", "--json").json["status"] == "stopped"
    solution = nf.resume(tmp_path / "run", report=False)
    assert outcome(solution) == undisturbed()
    # A resumed run knows its game again by three episodes.
    assert len(episodes(tmp_path)) - solution.payoffs_used <= 3


def breaking(after, cost=0.3):
    calls = []

    def play(rng, act):
        calls.append(None)
        if len(calls) > after:
            raise RuntimeError("the licence has run out")
        return move_games.duopoly(rng.uniform(0, cost, 2), act)

    return nf.BlackBoxSequentialGame(2, MOVES, play, **move_games.NAMES)


@pytest.mark.parametrize("after", [14, 300, 700, 1100])
def test_a_run_that_failed_at_any_point_goes_on_once_the_game_is_mended(after, tmp_path):
    with pytest.raises(nf.NashflockError, match="licence has run out"):
        nf.solve(breaking(after), max_payoffs=BUDGET, out=tmp_path / "run", report=False)
    assert outcome(nf.resume(tmp_path / "run", game=breaking(10**9), keep_plays=True, report=False)) == undisturbed()


def test_a_run_that_guards_against_threats_resumes_to_the_same_end(tmp_path, monkeypatch):
    def race(after):
        """Whoever bids more wins, so no pure strategies are safe."""
        calls = []

        def play(rng, act):
            calls.append(None)
            if len(calls) > after:
                raise RuntimeError("the licence has run out")
            bids = np.concatenate([act(player, "bid") for player in (0, 1)])
            return (bids > bids[::-1]) - bids

        return nf.BlackBoxSequentialGame(2, {"bid": UNIT}, play)

    # A small run then has the passes of a large one.
    monkeypatch.setattr("nashflock_solver.methods.trembling.courses._SATURATING", 0)
    with pytest.raises(nf.GameError):
        nf.solve(race(6500), max_payoffs=14_000, out=tmp_path / "run", report=False)
    with np.load(max((tmp_path / "run" / "checkpoints").iterdir())) as stored:
        assert any("threats/" in name for name in stored)
    resumed = nf.resume(tmp_path / "run", game=race(10**9), keep_plays=True, report=False)
    assert outcome(resumed) == outcome(nf.solve(race(10**9), max_payoffs=14_000))


@pytest.mark.parametrize("given", [{}, {"fixed": {1: best}}, {"start": best}], ids=lambda given: "".join(given))
def test_a_changed_game_begins_again(given, tmp_path):
    with pytest.raises(nf.GameError):
        nf.solve(breaking(700), max_payoffs=BUDGET, out=tmp_path / "run", report=False, **given)
    resumed = nf.resume(tmp_path / "run", game=breaking(10**9, cost=0.2), report=False)
    assert (tmp_path / "run" / "earlier").exists()
    assert "began again" in " ".join(resumed.evaluation.caveats)
    assert given or resumed.digest == nf.solve(breaking(10**9, cost=0.2), max_payoffs=BUDGET).digest


@pytest.mark.parametrize("fault", ["raise", pytest.param("crash", marks=slow), pytest.param("hang", marks=slow)])
def test_a_flaky_game_ends_on_the_digest_of_a_sound_one(fault, tmp_path):
    options = {"folder": str(tmp_path), "fault": fault, "one_in": 100}
    solution = nf.solve(LOGGED, options=options, max_payoffs=BUDGET, retries=1, play_timeout=1)
    assert outcome(solution) == undisturbed()
    assert list(tmp_path.glob("*.failed"))
    assert "were tried again and 0 left out" in solution.evaluation.caveats[-1]


def test_episodes_that_always_fail_are_left_out_if_that_is_allowed(tmp_path):
    options = {"folder": str(tmp_path), "fault": "always", "one_in": 20}
    solution = nf.solve(LOGGED, options=options, max_payoffs=3000, max_failures=0.3)
    assert "left out" in solution.evaluation.caveats[-1]
    assert solution.sample(1, [[0.15, 0.4]]).item() == pytest.approx(0.225, abs=0.06)
    assert solution.evaluation.statistics["price"] == pytest.approx(0.36, abs=0.08)
    assert 150 < solution.simulate(200, seed=0).dropna(subset="price").episode.nunique() < 200
    with pytest.raises(nf.NashflockError, match=r"max_failures=0\.001"):
        nf.solve(LOGGED, options=options, max_payoffs=3000, max_failures=0.001)


def test_a_move_that_random_play_does_not_reach_gets_a_strategy():
    def play(_, act):
        aim = act(0, "aim")
        if abs(aim - 0.7).max() > 0.08:
            return [-((aim - 0.7) ** 2).sum(), 0.0]
        return [-((aim - 0.7) ** 2).sum(), -((act(1, "reply", aim[:1])[0] - 0.2) ** 2)]

    game = nf.BlackBoxSequentialGame(2, {"aim": nf.Box(0, 1, shape=(3,)), "reply": UNIT}, play)
    solution = nf.solve(game, max_payoffs=4000)
    assert solution._record.spec.plan.scales.agents == ((0, "aim"),)
    assert solution.moves == [(0, "aim"), (1, "reply")]
    assert solution.sample(1, solution.sample(0, n=1)[:, :1]).item() == pytest.approx(0.2, abs=0.05)


SPACES = {
    "line": nf.Box(-np.inf, np.inf),
    "half line": nf.Box(0, np.inf),
    "matrix": nf.Box(0, 1, shape=(2, 2)),
    "simplex": nf.Simplex(3),
    "discrete": nf.Discrete([0, 1, 5]),
    "product": nf.Product(price=UNIT, plant=nf.Discrete(3)),
}
WISHES = [[-1.5], [2.0], [0.2, 0.4, 0.6, 0.8], [0.6, 0.4, 0.0], [5], [0.3, 1]]


@pytest.mark.parametrize(("name", "wish"), list(zip(SPACES, WISHES, strict=True)))
def test_each_kind_of_space_is_solved_tabulated_and_exported(name, wish, tmp_path):
    game = nf.BlackBoxSequentialGame(
        1, {name: SPACES[name]}, lambda _, act: [-((act(0, name).ravel() - wish) ** 2).sum()]
    )
    solution = nf.solve(game, max_payoffs=2500)
    assert solution.sample(0, n=100, seed=0).mean(0) == pytest.approx(wish, abs=0.1)
    frame = solution.to_frame()
    assert frame.probability @ frame.iloc[:, 2:-1].to_numpy() == pytest.approx(wish, abs=0.1)
    with np.load(solution.export(tmp_path / "strategy.npz")) as file:
        assert file["0/probabilities"][0] @ file["0/actions"][0] == pytest.approx(wish, abs=0.1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"policy": "newton"}, "games with one move"),
        ({"atoms": 8}, "tunes no method"),
        ({"policy": "trembling", "sigma": 0.1}, "sigma"),
        ({"evaluator": "paper"}, "search"),
        ({"directions": "per-worker", "max_payoffs": 5000}, "per-worker"),
    ],
)
def test_a_setting_for_other_games_is_refused(settings, cause):
    with pytest.raises(nf.InputError, match=cause):
        nf.solve(stackelberg(), **settings)


def test_trembling_is_refused_for_a_game_with_one_move():
    with pytest.raises(nf.InputError, match="several moves"):
        nf.solve(nf.BlackBoxGame([UNIT], lambda _, actions: actions[0]), policy="trembling")


def test_a_black_box_is_solved_stored_and_reported_without_jax(tmp_path):
    session = (
        "import sys, nashflock as nf; from support.move_games import *\n"
        "solution = nf.solve(stackelberg(), max_payoffs=600, fixed={1: best}, start=best, out=sys.argv[1])\n"
        "nf.load(solution.out).sample(0, [[0.1]]), solution.simulate(2), solution.export(sys.argv[1] + '.npz')\n"
        "nf.evaluate(stackelberg(), best, max_payoffs=300)\n"
        "assert 'jax' not in sys.modules"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", session, tmp_path / "run"], env=environment, check=True)
    assert (tmp_path / "run" / "report.html").exists()


@slow
def test_a_sweep_compares_options_of_the_game():
    def game(wish: float):
        def play(_, act):
            aim = act(0, "aim")[0]
            return [-((aim - wish) ** 2)], {"aim": aim}

        return nf.BlackBoxSequentialGame(1, {"aim": nf.Box(0, 1)}, play)

    comparison = nf.sweep(game, {"option.wish": [0.2, 0.6]}, seeds=1, jobs=1, max_payoffs=600)
    assert comparison.to_frame()["aim"].tolist() == pytest.approx([0.2, 0.6], abs=0.02)
    assert "aim" in comparison._repr_html_()
    assert comparison.plot()
