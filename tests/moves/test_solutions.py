"""What a solution of a game with several moves gives: samples, tables, files and the commands' output."""

import csv
import dataclasses
import io
import re

import numpy as np
import pytest

import nashflock as nf
from support import move_games
from support.command import ROOT, nashflock
from support.move_games import UNIT, best, stackelberg

GAME = f"{move_games.__file__}:stackelberg"
HOSTILE = ["=<script>alert(1)</script>$x$", '../../a,"b"']


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return nf.solve(GAME, max_payoffs=6000, out=tmp_path_factory.mktemp("solved") / "run")


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """Its first player has two moves, and its last has none."""

    def play(rng, act):
        wish = rng.uniform()
        first = act(0, HOSTILE[0], [wish])[0]
        second = act(1, HOSTILE[0], [first])[0]
        return [-((first - wish) ** 2) + act(0, HOSTILE[1])[0], -((second - first) ** 2), 0.0]

    game = nf.BlackBoxSequentialGame(3, dict(zip(HOSTILE, (UNIT, nf.Discrete(2)), strict=True)), play)
    return nf.solve(game, max_payoffs=2000, out=tmp_path_factory.mktemp("hostile") / "run")


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_solution_is_sampled_by_player_and_move(solved):
    assert (solved.players, solved.moves, solved.observation_sizes) == (2, [(0, "lead"), (1, "follow")], [1, 2])
    seen = np.array([[0.1, 0.4], [0.2, 0.45]])
    np.testing.assert_allclose(solved.sample(1, seen, move="follow"), best(1, "follow", seen), atol=0.05)
    np.testing.assert_array_equal(
        solved.sample("follower", seen, seed=0), solved.sample(1, seen, move="follow", seed=0)
    )
    assert solved.sample(0, [0.15], n=5).shape == (5, 1)
    with pytest.warns(UserWarning, match="range"):
        solved.sample(0, [[5.0]])


def test_a_wrong_player_or_move_is_refused(solved, hostile):
    for solution, arguments, move, cause in [
        (solved, (0, [[0.1]]), "follow", r"no strategy at the move 'follow'. Its moves are \['lead'\]"),
        (solved, (2, [[0.1]]), None, "no player 2"),
        (solved, (1, [[0.1, 0.2, 0.3]]), None, "2"),
        (hostile, (0, [[0.1]]), None, "Say which"),
        (hostile, (2,), None, "Player 2 made no move"),
    ]:
        with pytest.raises(nf.InputError, match=cause):
            solution.sample(*arguments, move=move)


def test_a_loaded_solution_is_the_same(solved):
    loaded, seen = nf.load(solved.out), [[0.1, 0.4]]
    assert (loaded.digest, loaded.moves, loaded.evaluation) == (solved.digest, solved.moves, solved.evaluation)
    assert loaded.sample(1, seen, seed=1) == solved.sample(1, seen, seed=1)
    assert loaded.simulate(5, seed=1).equals(solved.simulate(5, seed=1))


def test_a_solution_without_a_folder_can_be_saved(tmp_path):
    solution = nf.solve(stackelberg(), max_payoffs=600)
    solution.save(tmp_path / "run")
    assert nf.load(tmp_path / "run").sample(0, [[0.1]], seed=0) == solution.sample(0, [[0.1]], seed=0)


def test_a_frame_has_rows_for_each_move(solved):
    frame = solved.to_frame(points=3)
    assert list(frame) == ["player", "move", "cost", "led", "output", "probability"]
    lead, follow = frame[frame.move == "lead"], frame[frame.move == "follow"]
    assert (set(lead.player), set(follow.player), lead.led.isna().all()) == ({"leader"}, {"follower"}, True)
    np.testing.assert_allclose(follow.groupby(["cost", "led"]).probability.sum(), [1] * 9)
    np.testing.assert_allclose(follow[["output"]], solved.sample(1, follow[["cost", "led"]].to_numpy()), atol=1e-6)


def test_simulated_episodes_have_their_decisions_in_order_and_their_outcomes(solved):
    frame = solved.simulate(400, seed=0)
    assert frame.episode.tolist() == np.arange(400).repeat(2).tolist()
    assert frame.move.tolist() == ["lead", "follow"] * 400
    lead, follow = (frame[frame.move == move].set_index("episode") for move in ("lead", "follow"))
    np.testing.assert_allclose(follow.led, lead.output)
    np.testing.assert_allclose(lead.price, 1 - lead.output - follow.output)
    np.testing.assert_allclose(lead.payoff_leader, (lead.price - lead.cost) * lead.output)
    assert lead.payoff_leader.mean() == pytest.approx(solved.evaluation.payoffs[0], abs=0.01)
    assert lead.price.mean() == pytest.approx(solved.evaluation.statistics["price"], abs=0.02)


def test_the_manuals_example_samples_an_exported_strategy(solved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nashflock("export", solved.out, "--out", "strategy.npz")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "tables.md").read_text(), re.DOTALL)
    exec(next(block for block in blocks if "np.load" in block), names := {})
    stored, rng = names["strategy"], np.random.default_rng(0)
    assert (stored["format"], stored["moves"].tolist(), stored["player_numbers"].tolist()) == (
        2,
        [*move_games.MOVES],
        [0, 1],
    )
    assert stored["1/observation_names"].tolist() == ["cost", "led"]
    for place, seen in enumerate(([0.1], [0.2, 0.45])):
        assert names["act"](place, seen, rng) == pytest.approx(solved.sample(place, [seen])[0], abs=0.005)


def test_the_command_samples_by_move(solved, tmp_path):
    table = rows(nashflock("sample", solved.out, "--grid", 2).out)
    assert [(row["player"], row["move"]) for row in table] == [("leader", "lead")] * 2 + [("follower", "follow")] * 4
    expected = pytest.approx(solved.sample(1, [[0.1, 0.4]])[0, 0])
    (tmp_path / "seen.csv").write_text("led,cost\n0.4,0.1\n")
    for who in (["--move", "follow"], ["--player", 1], []):
        for where in (["--observation", "0.1,0.4"], ["--observations", tmp_path / "seen.csv"]):
            [row] = rows(nashflock("sample", solved.out, *who, *where).out)
            assert (row["move"], float(row["output"])) == ("follow", expected)
    [entry] = nashflock("sample", solved.out, "--move", "follow", "--format", "json").json["players"]
    assert (entry["player"], entry["move"], entry["name"]) == (1, "follow", "follower")
    assert "player 0 at 'lead'" in nashflock("sample", solved.out, "--move", "wait", status=2).err
    assert "observes 1 numbers" in nashflock("sample", solved.out, "--move=lead", "--observation=1,2", status=2).err


def test_the_command_checks_solves_and_evaluates(solved, tmp_path):
    assert "ready to solve" in nashflock("check", GAME).out
    words = "solve", GAME, "--max-payoffs", 6000, "--no-report", "--out", tmp_path / "run"
    summary = nashflock(*words).out
    assert all(word in summary for word in ("Quality", "lead", "follow", "price"))
    status = nashflock("status", tmp_path / "run", "--json").json
    assert (status["status"], status["digest"]) == ("finished", solved.digest)
    assert "finished" in nashflock("status", solved.out).out
    found = nashflock("evaluate", solved.out, "--max-payoffs", 600, "--json").json
    assert found["nashconv"] == nf.evaluate(GAME, solved, max_payoffs=600).nashconv
    assert [[move["move"] for move in player["moves"]] for player in found["players"]] == [["lead"], ["follow"]]
    assert "follow" in nashflock("evaluate", solved.out, "--max-payoffs", 600).out


def test_the_command_says_that_it_keeps_no_table_of_episodes(solved):
    assert "simulate" in nashflock("plays", solved.out, status=2).err


def test_a_report_can_be_made_again(solved):
    (solved.out / "report.html").unlink()
    nashflock("report", solved.out)
    assert all(word in (solved.out / "report.html").read_text() for word in ("lead", "follow", "Quality"))


def test_a_solution_is_refused_for_a_game_that_it_cannot_play(solved):
    game = stackelberg()
    for other, cause in [
        (dataclasses.replace(game, moves={"lead": UNIT, "follow": nf.Box(0, 2)}), "but this game has 2 with"),
        (dataclasses.replace(game, play=lambda _, act: [act(0, "lead"), 0]), "observes 1 numbers"),
        (nf.BlackBoxGame([UNIT] * 2, lambda _, actions: np.hstack(actions)), "several moves"),
    ]:
        with pytest.raises(nf.InputError, match=cause):
            nf.evaluate(other, solved, max_payoffs=600)


def test_names_of_moves_stay_text(hostile, tmp_path):
    page = (hostile.out / "report.html").read_text()
    for shown in (page, hostile._repr_html_(), hostile.evaluation._repr_html_()):
        assert "<script>alert" not in shown
    assert "&lt;script&gt;alert" in page
    assert [path.name for path in hostile.out.parent.iterdir()] == ["run"]
    assert {row["move"] for row in rows(nashflock("sample", hostile.out).out)} == {f"'{HOSTILE[0]}", HOSTILE[1]}
    assert set(hostile.to_frame().move) == set(hostile.simulate(2).move) == set(HOSTILE)
    with np.load(hostile.export(tmp_path / "strategy.npz")) as file:
        assert file["moves"].tolist() == [move for _, move in hostile.moves]
        assert not any("script" in name or ".." in name for name in file)


def test_a_player_who_never_moves_has_no_gap(hostile):
    assert hostile.moves == [(0, HOSTILE[0]), (1, HOSTILE[0]), (0, HOSTILE[1])]
    assert (hostile.players, hostile.evaluation.gaps[2]) == (3, 0)
    assert hostile.sample(0, move=HOSTILE[1], n=200, seed=0).mean() > 0.9
