"""Strategies that a user gives in a game with several moves: to evaluate, to fix, and to start from."""

import dataclasses

import numpy as np
import pytest

import nashflock as nf
from support import move_games
from support.command import nashflock
from support.move_games import UNIT, best, episodes, stackelberg, traced_stackelberg

GAME, LOGGED = (f"{move_games.__file__}:{name}" for name in ("stackelberg", "logged"))
SEEN = np.array([[0.1, 0.4], [0.2, 0.5]])
both_kinds = pytest.mark.parametrize(
    ("game", "budget"),
    [(stackelberg(), 2500), pytest.param(traced_stackelberg(), 10_000, marks=pytest.mark.slow)],
    ids=["plain", "jax"],
)


def stubborn(player, move, seen):
    return np.full((len(seen), 1), 0.2)


def tossing(player, move, seen):
    return np.random.default_rng().choice([0.1, 0.5], (len(seen), 1), p=[0.75, 0.25])


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return nf.solve(GAME, max_payoffs=4000, out=tmp_path_factory.mktemp("solved") / "run", report=False)


@both_kinds
def test_a_function_is_evaluated(game, budget):
    # Against 0.2, a firm with the cost c gains (0.4 - c)² / 4, which is 0.0175 on average.
    found = nf.evaluate(game, stubborn, max_payoffs=budget)
    assert found.payoffs == pytest.approx([0.09, 0.09], abs=0.005)
    assert found.gaps == pytest.approx([0.0175, 0.0175], abs=0.005)
    assert found.statistics == pytest.approx({"price": 0.6})


@both_kinds
def test_a_function_that_mixes_by_itself_is_evaluated(game, budget):
    assert nf.evaluate(game, tossing, max_payoffs=budget).statistics["price"] == pytest.approx(0.6, abs=0.08)


@both_kinds
@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda player, seen: seen, "must take a player, a move and an array"),
        (lambda player, move, seen: np.ones((len(seen), 3)), "At the move '.*shape"),
        (lambda player, move, seen: np.full((len(seen), 1), np.nan), "At the move '"),
    ],
)
def test_a_faulty_function_is_blamed_and_not_the_game(game, budget, function, cause):
    with pytest.raises(nf.InputError, match=cause):
        nf.evaluate(game, function, max_payoffs=budget)
    with pytest.raises(nf.InputError, match=cause):
        nf.solve(game, fixed={1: function}, max_payoffs=budget)


@both_kinds
def test_the_leader_replies_to_a_fixed_follower(game, budget):
    solution = nf.solve(game, fixed={"follower": stubborn}, max_payoffs=budget)
    assert solution.sample(0, [[0.1], [0.2]])[:, 0] == pytest.approx([0.35, 0.3], abs=0.02)
    np.testing.assert_allclose(solution.sample(1, SEEN), 0.2, atol=1e-6)
    assert [(own.fixed, own.gap == 0) for own in solution.evaluation.players][1] == (True, True)
    assert nf.evaluate(game, solution, max_payoffs=budget // 4).players[1].fixed


def test_a_fixed_function_is_kept_for_all_that_it_may_see(tmp_path):
    solution = nf.solve(stackelberg(), fixed={1: best}, max_payoffs=2500, out=tmp_path / "run")
    seen = np.random.default_rng(0).uniform([0.01, 0.02], [0.29, 0.98], (200, 2))
    np.testing.assert_allclose(nf.load(solution.out).sample(1, seen), best(1, "follow", seen), atol=0.01)
    assert solution.sample(0, [[0.15]]).item() == pytest.approx(0.425, abs=0.03)
    assert set(solution.to_frame().move) == set(solution.simulate(2).move) == {"lead", "follow"}
    with np.load(solution.export(tmp_path / "strategy.npz")) as file:
        assert file["moves"].tolist() == ["lead", "follow"]


@pytest.mark.parametrize(
    ("deal", "function", "seen"),
    [
        (lambda rng: rng.random(), lambda seen: seen, [0.001, 0.999]),
        (lambda rng: rng.random(), lambda seen: np.sqrt(1 - seen), [0.2, 0.7]),
        (lambda rng: rng.normal(), lambda seen: 0.5 + seen / 8, [-3.2, 3.2]),
    ],
    ids=["up to its bound", "undefined beyond", "in the tails"],
)
def test_a_fixed_function_is_kept_beyond_the_few_episodes_in_which_it_was_asked(deal, function, seen):
    game = nf.BlackBoxSequentialGame(2, {"a": UNIT}, lambda rng, act: [act(0, "a", deal(rng)), act(1, "a")])
    kept = nf.solve(game, fixed={0: lambda _, __, seen: function(seen)}, max_payoffs=300)._strategy
    seen = np.array(seen)[:, None]
    np.testing.assert_allclose(kept.sample(0, seen, np.random.default_rng(0)), function(seen), atol=1e-3)


def test_a_move_that_a_fixed_function_was_never_asked_about_is_warned_of(caplog):
    def play(_, act):
        first, second = act(0, "a")[0], act(1, "a")[0]
        return [first - (act(1, "rare")[0] if first == 1 else 0), second]

    nf.solve(nf.BlackBoxSequentialGame(2, {"a": UNIT, "rare": UNIT}, play), fixed={1: stubborn}, max_payoffs=300)
    assert "Nobody made the moves ['rare']" in caplog.text


def test_a_fixed_function_may_mix():
    solution = nf.solve(stackelberg(), fixed={0: tossing}, max_payoffs=2500)
    drawn = solution.sample(0, [0.15], n=4000, seed=0)
    assert (set(drawn.round(6).flat), drawn.mean()) == ({0.1, 0.5}, pytest.approx(0.2, abs=0.02))
    assert solution.sample(1, [[0.15, 0.1], [0.15, 0.5]])[:, 0] == pytest.approx([0.375, 0.175], abs=0.03)


def seeing_much():
    def play(rng, act):
        first = act(0, "a", seen := rng.random(12))[0]
        return [0.0, -((act(1, "b", seen[:1])[0] - first) ** 2)]

    return nf.BlackBoxSequentialGame(2, {"a": UNIT, "b": UNIT}, play)


def test_a_fixed_function_of_many_numbers_is_kept_if_it_is_smooth_and_else_refused():
    solution = nf.solve(seeing_much(), fixed={0: lambda _, __, seen: seen.mean(1, keepdims=True)}, max_payoffs=600)
    seen = np.random.default_rng(0).uniform(0.2, 0.8, (50, 12))
    np.testing.assert_allclose(solution.sample(0, seen)[:, 0], seen.mean(1), atol=0.005)
    with pytest.raises(nf.InputError, match="Let `play` call that function"):
        nf.solve(seeing_much(), fixed={0: lambda _, __, seen: seen.sum(1, keepdims=True) * 9 % 1}, max_payoffs=600)


def test_a_fixed_function_is_kept_for_every_round_of_a_recurring_move():
    def play(rng, act):
        choices = [(act(0, "pick", [round, rng.integers(2)])[0], act(1, "pick", [round, 0])[0]) for round in range(3)]
        return [0.0, sum(first == second for first, second in choices)]

    game = nf.BlackBoxSequentialGame(2, {"pick": nf.Discrete(3)}, play, symmetric=False)
    solution = nf.solve(game, fixed={0: lambda _, __, seen: 2 - seen[:, :1]}, max_payoffs=2500)
    for player in (0, 1):
        drawn = solution.sample(player, np.repeat([[0, 0], [1, 0], [2, 0]], 100, axis=0), seed=0)
        assert drawn.reshape(3, 100).mean(1) == pytest.approx([2, 1, 0], abs=0.15)


def test_one_of_several_symmetric_players_may_be_fixed():
    def play(_, act):
        outputs = np.concatenate([act(firm, "output") for firm in range(3)])
        return (1 - outputs.sum()) * outputs

    game = nf.BlackBoxSequentialGame(3, {"output": UNIT}, play, symmetric=True)
    solution = nf.solve(game, fixed={0: stubborn}, max_payoffs=3000)
    assert [solution.sample(firm, n=1).item() for firm in range(3)] == pytest.approx([0.2, 0.8 / 3, 0.8 / 3], abs=0.015)


def test_a_solution_or_its_folder_may_be_fixed(solved, tmp_path):
    solution = nf.solve(GAME, fixed={1: solved}, max_payoffs=600)
    np.testing.assert_array_equal(solution.sample(1, SEEN, seed=0), solved.sample(1, SEEN, seed=0))
    words = "--max-payoffs", 600, "--no-report", "--json", "--out", tmp_path / "run"
    assert nashflock("solve", GAME, "--fixed", f"1={solved.out}", *words).json["digest"] == solution.digest


def test_a_given_solution_must_fit(solved):
    wider = dataclasses.replace(stackelberg(), moves={"lead": UNIT, "follow": nf.Box(0, 2)})
    with pytest.raises(nf.InputError, match="Give a function"):
        nf.solve(wider, fixed={1: solved})
    with pytest.raises(nf.InputError, match="several moves"):
        nf.solve(nf.BlackBoxGame([UNIT] * 2, lambda _, actions: np.hstack(actions)), start=solved)
    blind = dataclasses.replace(
        stackelberg(), play=lambda _, act: [act(0, "lead"), act(1, "follow")], observation_names=None
    )
    for given in ({"start": solved}, {"fixed": {1: solved}}):
        with pytest.raises(nf.InputError, match="must be of a game with the same observations"):
            nf.solve(blind, max_payoffs=600, **given)


@pytest.mark.parametrize("side", [0.1, 0.9])
def test_a_start_chooses_among_equilibria(side):
    def play(_, act):
        first, second = act(0, "a")[0] - 0.5, act(1, "a")[0] - 0.5
        return [first * second] * 2

    game = nf.BlackBoxSequentialGame(2, {"a": UNIT}, play)
    solution = nf.solve(game, start=lambda _, __, seen: np.full((len(seen), 1), side), iterations=10)
    assert [solution.sample(player, n=1).item() for player in (0, 1)] == pytest.approx([round(side)] * 2, abs=0.05)


def test_a_solution_is_solved_further_or_starts_a_neighbouring_game(solved):
    wider = dataclasses.replace(stackelberg(), moves={"lead": UNIT, "follow": nf.Box(0, 2)})
    for game in (None, wider):
        solution = nf.solve(game, start=solved, max_payoffs=1000)
        np.testing.assert_allclose(solution.sample(1, SEEN), best(1, "follow", SEEN), atol=0.04)


def test_going_on_from_a_solution_keeps_its_fixed_players_and_counts_only_its_own_episodes(tmp_path):
    first = nf.solve(LOGGED, options={"folder": str(tmp_path)}, fixed={1: stubborn}, max_payoffs=600)
    second = nf.solve(start=first, max_payoffs=600)
    assert second.evaluation.players[1].fixed
    assert first.payoffs_used + second.payoffs_used == len(episodes(tmp_path))


def test_a_flaky_game_is_tried_again_under_a_function(tmp_path):
    options = {"folder": str(tmp_path), "fault": "raise", "one_in": 5}
    flaky = nf.solve(LOGGED, options=options, fixed={1: best}, max_payoffs=400, retries=1)
    assert flaky.digest == nf.solve(GAME, fixed={1: best}, max_payoffs=400).digest
    found = nf.evaluate(LOGGED, best, options=options, max_payoffs=400, retries=1, seed=1)
    assert found.nashconv == nf.evaluate(GAME, best, max_payoffs=400, seed=1).nashconv
