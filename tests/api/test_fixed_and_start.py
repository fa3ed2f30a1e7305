"""Players who keep to given strategies, and runs that begin from one."""

import dataclasses
from pathlib import Path

import jax.numpy as jnp
import logged_simulator
import numpy as np
import pytest

import nashflock as nf
from nashflock.plays import plays_of
from nashflock_solver.calibration.scales import PlayerScales
from nashflock_solver.storage.run_folder import RunFolder
from nashflock_solver.strategies.tabulated import Tabulated
from support import discrete_games
from support.command import nashflock
from support.stored_games import first_price

slow = pytest.mark.slow
AUCTION, VALUES = "auction-private-values", np.linspace(0, 1, 201)[:, None]
POKER = f"{discrete_games.__file__}:poker"


def truthful(player, values):
    return values


def error_of(solution):
    return np.sqrt(np.mean((solution.sample(0, VALUES) - VALUES / 2) ** 2))


def scales_of(space, size, **more):
    zeros, ones = (0,) * size, (1,) * size
    seen = {"observation_center": zeros, "observation_scale": ones, "observation_low": zeros, "observation_high": ones}
    unused = {"window_low": (), "window_high": (), "payoff_offset": 0, "payoff_scale": 1}
    return PlayerScales(space_json=space.to_json(), **seen, **unused, **more)


@pytest.mark.parametrize("size", [1, 2, 5, 12])
def test_a_table_holds_a_linear_strategy_exactly_in_numpy_and_in_jax(size):
    rng = np.random.default_rng(0)
    slopes, seen = rng.normal(size=(size, 2)), rng.uniform(-0.01, 1.01, (200, size))
    table = Tabulated.of(lambda _, at, __: at @ slopes, 0, scales_of(nf.Box(-np.inf, np.inf, 2), size), rng)
    assert table.at(seen, np.zeros(200)) == pytest.approx(seen @ slopes, abs=1e-4)
    assert np.asarray(table.at(jnp.asarray(seen), jnp.zeros(200))) == pytest.approx(seen @ slopes, abs=1e-3)


def test_a_table_takes_many_observed_numbers_of_which_few_vary():
    scales = scales_of(nf.Box(0, 1), 100).model_copy(update={"observation_high": (0,) * 99 + (1,)})
    table = Tabulated.of(lambda _, at, __: at[:, -1:], 0, scales, np.random.default_rng(0))
    assert table.at(np.eye(100)[-1:] / 3, np.zeros(1)).item() == pytest.approx(1 / 3)


def test_a_table_holds_a_mixture_and_invents_no_choice():
    rng, uniform = np.random.default_rng(0), (np.arange(1000) + 0.5) / 1000
    mixed = Tabulated.of(lambda _, at, rng: at * rng.random(at.shape), 0, scales_of(nf.Box(0, 1), 1), rng)
    assert mixed.at(np.full((1000, 1), 0.5), uniform)[:, 0] == pytest.approx(uniform / 2, abs=0.01)
    pure = Tabulated.of(lambda _, at, __: 2 * (at > 0.3), 0, scales_of(nf.Discrete(3), 1), rng)
    assert set(pure.at(np.linspace(0.299, 0.301, 1000)[:, None], uniform)[:, 0]) == {0, 2}


@slow
@pytest.mark.parametrize("game", [AUCTION, first_price], ids=["jax", "python"])
def test_the_best_response_to_a_truthful_rival_is_half_the_value(game):
    settings = {"target": 1e-4} if game == AUCTION else {"max_payoffs": 2000}
    solution = nf.solve(game, fixed={1: truthful}, **settings)
    assert error_of(solution) < 0.01
    assert solution.sample(1, VALUES) == pytest.approx(VALUES, abs=1e-6)
    assert solution.evaluation.payoffs == pytest.approx([1 / 12, 0], abs=0.005)
    assert solution.evaluation.gaps[1] == 0
    assert solution.nashconv == solution.evaluation.gaps[0] < 1e-3


@slow
@pytest.mark.parametrize("kind", ["batched", "program"])
def test_every_kind_of_black_box_is_asked_about_whole_plays(kind, tmp_path):
    game = logged_simulator.auction(str(tmp_path), kind=kind)
    solution = nf.solve(game, fixed={1: truthful}, policy="pure", max_payoffs=10_000)
    assert error_of(solution) < 0.08
    assert solution.evaluation.payoffs[1] == pytest.approx(0, abs=1e-6)


@slow
def test_fixed_players_are_stored_and_reach_the_workers(tmp_path):
    (tmp_path / "rival.py").write_text("def calls(player, cards):\n    return cards * 0 + 1\n")
    words = ("solve", POKER, "--fixed", f"caller={tmp_path}/rival.py:calls")
    alone = nashflock(*words, "--out", tmp_path / "alone", "--json").json
    shared = nashflock(*words, "--out", tmp_path / "shared", "--workers", 2).out
    assert alone["digest"] in shared
    assert "opener  card = 2   bet = 1" in shared
    again = nashflock("solve", "--config", tmp_path / "alone" / "settings.toml", "--out", tmp_path / "again", "--json")
    assert again.json["digest"] == alone["digest"]
    (tmp_path / "rival.py").unlink()
    assert nf.load(tmp_path / "shared").sample("caller", [[0]]).item() == 1
    evaluate = ("evaluate", tmp_path / "shared", "--max-payoffs", 280, "--json")
    found = nashflock(*evaluate).json
    assert found == nashflock(*evaluate, "--workers", 1).json
    assert found["players"][1]["gap"] == 0


@slow
def test_a_start_from_a_neighbouring_game_halves_the_plays(tmp_path):
    nf.solve(AUCTION, options={"reserve": 0.45}, target=0.002, out=tmp_path / "before", report=False)
    cold = nf.solve(AUCTION, options={"reserve": 0.5}, target=0.002)
    words = ("solve", "--start", tmp_path / "before", "-o", "reserve=0.5", "--target", 0.002, "--no-report", "--json")
    warm = nashflock(*words, "--out", tmp_path / "alone").json
    assert (warm["ending"], cold.ending) == ("target_reached",) * 2
    assert warm["payoffs_used"] < cold.payoffs_used / 2
    assert nashflock(*words, "--out", tmp_path / "shared", "--workers", 2).json["digest"] == warm["digest"]


def test_a_start_that_meets_the_target_is_not_trained():
    solution = nf.solve(AUCTION, start=lambda _, values: values / 2, target=0.002)
    assert (solution.ending, solution.iterations) == ("target_reached", 0)
    assert error_of(solution) < 1e-6


@slow
@pytest.mark.usefixtures("without_newton")
def test_a_run_of_the_same_game_goes_on_with_its_plays_and_one_of_another_does_not(tmp_path):
    source = "import nashflock as nf\ndef make(cost: float = 0.1):\n    return nf.BlackBoxGame([nf.Box(0, 1)] * 2, "
    source += "lambda _, q: [q[i][0] * (1 - q[0][0] - q[1][0] - cost) for i in (0, 1)])\n"
    (tmp_path / "firms.py").write_text(source)
    first = nf.solve(f"{tmp_path}/firms.py:make", max_payoffs=100, out=tmp_path / "first", report=False)
    more = nf.solve(start=first, max_payoffs=100, out=tmp_path / "more", report=False)
    other = nf.solve(start=first, options={"cost": 0.4}, max_payoffs=100, out=tmp_path / "other", report=False)
    before, after, unlike = (plays_of(RunFolder(run.out)) for run in (first, more, other))
    assert np.array_equal(after.inputs[: len(before)], before.inputs)
    assert len(after) > len(before) + 80
    assert len(unlike) <= 100 >= more.payoffs_used
    assert [more.sample(0).item(), other.sample(0).item()] == pytest.approx([0.3, 0.2], abs=0.005)


WIDE = dataclasses.replace(first_price, sample_state=lambda rng: rng.random(20), observe=lambda values, _: values)


@pytest.mark.parametrize(
    ("game", "given", "expected"),
    [
        (first_price, {"fixed": truthful}, "whose strategy"),
        (first_price, {"fixed": {2: truthful}}, "no player 2"),
        (first_price, {"fixed": {0: truthful, 1: truthful}}, "Every player is fixed"),
        (first_price, {"fixed": {1: 0.5}}, "must be a Solution"),
        (first_price, {"fixed": {1: lambda _, values: 2 * values}}, "outside Box"),
        (first_price, {"fixed": {1: lambda _, values: float(values)}}, "an observation in each row"),
        (WIDE, {"fixed": {1: lambda _, values: values[:, :1]}}, "cannot be kept as a table"),
        (first_price, {"start": "nowhere"}, "not a run folder"),
        (first_price, {"start": ""}, "is empty"),
        (first_price, {"fixed": {1: " "}}, "is empty"),
        (WIDE, {"start": Path(__file__).parents[1] / "folder" / "format-4"}, "observes 20 numbers"),
        (first_price, {"start": truthful, "policy": "network"}, "random weights"),
    ],
)
def test_a_strategy_that_cannot_be_used_is_refused_with_the_cause(game, given, expected):
    with pytest.raises(nf.InputError, match=expected):
        nf.solve(game, **given)
