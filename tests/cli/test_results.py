import csv
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import nashflock as nf
from support.command import nashflock


@pytest.fixture
def run(undisturbed):
    return undisturbed["out"]


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def test_sample_covers_each_players_observations_with_a_grid(run):
    table = rows(nashflock("sample", run, "--grid", 3, "--samples", 2).out)
    assert [(row["player"], row["observation_0"]) for row in table] == [
        (player, seen) for player in "01" for seen in ("1", "1.5", "2") for _ in range(2)
    ]
    expected = nf.load(run).sample(1, np.repeat([1, 1.5, 2], 2), seed=0)
    np.testing.assert_allclose([float(row["action_0"]) for row in table[6:]], expected[:, 0])


def test_sample_writes_json_at_given_observations(run):
    nashflock("sample", run, "--player", 1, "--observation", 1.2, "--observation", 1.9, "--out", "actions.json")
    (drawn,) = json.loads(Path("actions.json").read_text())["players"]
    assert (drawn["player"], drawn["observations"]) == (1, [[1.2], [1.9]])
    np.testing.assert_array_equal(drawn["actions"], nf.load(run).sample(1, [[1.2], [1.9]], seed=0))


@pytest.mark.parametrize(
    "contents",
    [
        b"1.25\n1.5",
        "\ufeffvalue\r\n1.25\r\n\r\n 1.5 \r\n".encode("utf-16-le"),
        b'sep=;\n"value";\n"1.25";\n1.5;\n;\n',
        b"note,observation_0\nlow,1.25\n7,1.5",
    ],
)
def test_sample_reads_observations_as_spreadsheets_save_them(run, contents):
    Path("seen.csv").write_bytes(contents)
    table = rows(nashflock("sample", run, "--observations", "seen.csv", "--player", 0).out)
    assert [row["observation_0"] for row in table] == ["1.25", "1.5"]


@pytest.mark.parametrize(
    ("words", "contents", "expected"),
    [
        ("--player 2", "", "numbered 0 to 1"),
        ("--observation 1,2", "", "observes 1 numbers, but 2"),
        ("--observation high", "", "not a finite number"),
        ("--grid 0", "", "at least 1"),
        ("--grid 1000000000000", "", "limit of 5,000,000"),
        ("--grid 3 --observation 1", "", "only one of"),
        ("--observations seen.csv", "", "no observations"),
        ("--observations seen.csv", "value\n1,25\n", "decimals with a point"),
        ("--observations seen.csv", "1\n#N/A\n", "line 2"),
        ("--observations seen.csv", "1\n2\nnan\n", "line 3"),
    ],
)
def test_sample_refuses(run, words, contents, expected):
    Path("seen.csv").write_text(contents)
    assert expected in nashflock("sample", run, *words.split(), status=2).err


@pytest.mark.parametrize(
    ("contents", "line", "share"),
    [("worth\n125\n1.5\n-3\n", 2, "2 of 3"), ("firm,observation_0\nA,1.25\nB,1.5\nTotal,2.75\n", 4, "1 of 3")],
)
def test_sample_names_the_trained_range_once_for_values_outside_it(run, contents, line, share):
    Path("seen.csv").write_text(contents)
    with warnings.catch_warnings(action="error", category=UserWarning):
        result = nashflock("sample", run, "--observations", "seen.csv", "--samples", 2)
    assert len(rows(result.out)) == 12
    (warning,) = (text for text in result.err.splitlines() if "about 1 to 2" in text)
    assert (warning.startswith(f"Warning: seen.csv, line {line}: "), share in warning) == (True, True)


def test_python_is_warned_of_the_range_too_but_not_at_its_ends(run):
    solution = nf.load(run)
    with pytest.warns(UserWarning, match=r"row 1: 0.9 is outside.* about 1 to 2") as caught:
        assert solution.sample(0, [1.5, 0.9]).shape == (2, 1)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert solution.sample(0, [1, 2]).shape == (2, 1)
        assert solution.sample(0, [2], n=1e3).shape == (1000, 1)
    assert nashflock("sample", run, "--observation", 1, "--observation", 2).err == ""


@pytest.mark.parametrize("seen", [[1.5, np.nan], [1.5, None], np.ma.array([1.5, 1.5], mask=[False, True])])
def test_python_names_the_row_of_a_missing_value(run, seen):
    with pytest.raises(nf.InputError, match="row 1: a value is missing"):
        nf.load(run).sample(0, seen)


def test_the_limit_of_rows_counts_players_and_samples_before_the_file_is_parsed(run):
    Path("seen.csv").write_text("NA\n" * 3000)
    refused = nashflock("sample", run, "--observations", "seen.csv", "--samples", 1000, status=2)
    assert "3,000 lines, more than the limit of 2,500 rows" in refused.err


@pytest.mark.slow
def test_evaluate_confirms_the_run_within_its_budget(run, undisturbed):
    evaluation = nashflock("evaluate", run, "--max-payoffs", "5e4", "--seed", 3, "--json").json
    assert evaluation["payoffs_used"] <= 50_000
    assert evaluation["nashconv"] == pytest.approx(undisturbed["nashconv"], abs=0.002)
    assert evaluation["players"][0]["payoff"] == pytest.approx(0.4, abs=0.05)


@pytest.mark.slow
def test_without_the_games_file_sampling_works_and_evaluating_asks_for_it(run, contest):
    shutil.copytree(run, "moved")
    manifest = Path("moved/run.json")
    manifest.write_text(manifest.read_text().replace("contest.py", "gone.py"))
    assert len(rows(nashflock("sample", "moved").out)) == 22
    assert "--game" in nashflock("evaluate", "moved", status=2).err
    assert "has actions" in nashflock("evaluate", "moved", "--game", "blotto", status=2).err
    assert "NashConv" in nashflock("evaluate", "moved", "--game", contest, "--max-payoffs", 5000).out
