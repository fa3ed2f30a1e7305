"""Names, and the tables and files that a solution is taken away in."""

import csv
import dataclasses
import inspect
import io
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import nashflock as nf
from nashflock.runs.placement import Placement
from nashflock.tuning import Tuning
from nashflock_games.wording import amount, numbers
from nashflock_solver.core.setting_parser import setting_fields
from support import discrete_games
from support.command import ROOT, nashflock

STORED = Path(__file__).parents[1] / "folder" / "format-4"
MARKUP = '=<b>$x$, "y"'


@pytest.fixture(scope="module")
def poker(tmp_path_factory):
    game = dataclasses.replace(discrete_games.poker(), player_names=[MARKUP, "caller"])
    return nf.solve(game, out=tmp_path_factory.mktemp("poker") / "run", report=False)


def test_a_frame_has_each_action_of_each_type_under_the_games_names(poker):
    frame = poker.to_frame()
    assert list(frame) == ["player", "card", "bet", "call", "probability"]
    assert frame.groupby(["player", "card"]).probability.sum().tolist() == pytest.approx([1] * 6)
    assert frame.query("player == 'caller' and card == 1 and call == 1").probability.item() == pytest.approx(
        1 / 3, 1e-4
    )


def test_a_mixture_on_a_line_is_equally_likely_draws():
    frame = nf.load(STORED).to_frame(points=3, draws=16)
    assert list(frame) == ["player", "observation_0", "action_0", "probability"]
    assert len(frame) == 2 * 3 * 16
    assert frame.groupby("observation_0").action_0.mean().tolist() == pytest.approx([0, 0.25, 0.5], abs=0.06)


def test_simulated_plays_agree_with_the_evaluation_and_leave_a_statistic_undefined(poker):
    plays = nf.load(poker.out).simulate(4000, seed=1)
    assert list(plays) == [f"{kind}_{who}" for kind, who in COLUMNS] + ["bluffs"]
    assert plays.equals(poker.simulate(4000, seed=1))
    assert (plays.bluffs.isna() == (plays[f"bet_{MARKUP}"] == 0)).all()
    assert plays.bluffs.mean() == pytest.approx(poker.evaluation.statistics["bluffs"], abs=0.04)
    assert plays.payoff_caller.mean() == pytest.approx(poker.evaluation.payoffs[1], abs=0.08)


COLUMNS = [("card", MARKUP), ("card", "caller"), ("bet", MARKUP), ("call", "caller"), ("payoff", MARKUP)]
COLUMNS += [("payoff", "caller")]


def test_standard_errors_of_statistics_are_the_spread_between_evaluations():
    def statistics(values, actions):
        return {"price": np.where(values > 0.75, values, np.nan), "never": values * np.nan, "sure": 0 * values + 2}

    deal, payoffs = lambda rng, n: rng.random(n), lambda values, actions: -actions[0]
    game = nf.BlackBoxGame([nf.Box(0, 1)], payoffs, deal, statistics=statistics, batched=True)
    runs = [nf.evaluate(game, lambda _, seen: np.zeros((len(seen), 1)), seed=s, max_payoffs=120_000) for s in range(30)]
    prices, errors = np.array([(run.statistics["price"], run.statistic_errors["price"]) for run in runs]).T
    assert prices.mean() == pytest.approx(0.875, abs=0.002)
    assert prices.std() == pytest.approx(errors.mean(), rel=0.4)
    assert np.isnan(runs[0].statistics["never"])
    assert runs[0].statistic_errors["sure"] == 0
    assert np.isnan(nf.Evaluation.model_validate_json(runs[0].model_dump_json()).statistics["never"])


def test_samples_carry_a_users_names_as_text_and_are_read_back_by_them(poker, tmp_path):
    header, *rows = csv.reader(io.StringIO(nashflock("sample", poker.out, "--observation", 2).out))
    assert header == ["player", "card", "bet", "call"]
    assert rows == [[f"'{MARKUP}", "2", "1", ""], ["caller", "2", "", "1"]]
    (tmp_path / "seen.csv").write_text("stack,Card\n100,2\n")
    found = nashflock("sample", poker.out, "--observations", tmp_path / "seen.csv", "--json").json["players"][1]
    assert (found["name"], found["action_names"], found["observations"]) == ("caller", ["call"], [[2]])


def test_a_built_in_games_columns_stay_unless_names_are_asked_for():
    folder = STORED.with_name("format-6")
    assert nashflock("sample", folder).out.startswith("player,observation_0,action_0\n")
    assert nashflock("sample", folder, "--names").out.startswith("player,value,bid\n")
    assert list(nashflock("sample", folder, "--json").json["players"][0]) == ["player", "observations", "actions"]
    assert list(nf.load(folder).to_frame()) == ["player", "value", "bid", "probability"]


@pytest.mark.parametrize("stored", [False, True])
def test_the_manuals_example_samples_an_exported_strategy(poker, stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nashflock("export", STORED if stored else poker.out, "--out", "strategy.npz")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "tables.md").read_text(), re.DOTALL)
    [example], names = [block for block in blocks if "np.load" in block], {}
    assert "nashflock" not in example
    exec(example, names)
    rng = np.random.default_rng(0)
    mean = np.mean([names["act"](1, [0.8 if stored else 1], rng) for _ in range(2000)])
    assert mean == pytest.approx(0.4 if stored else 1 / 3, abs=0.04)


def test_a_notebook_shows_names_as_text(poker):
    report = nf.check(dataclasses.replace(discrete_games.poker(), name=MARKUP))
    for shown in (poker, poker.evaluation, report):
        assert "=&lt;b&gt;$x$" in shown._repr_html_()
    assert "bet = 0 (66.67%); bet = 1 (33.33%)" in poker._repr_html_()


def test_without_pandas_a_frame_names_the_remedy(poker, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(nf.InputError, match="pip install pandas"):
        poker.to_frame()


def test_the_signature_of_solve_offers_every_setting():
    offered = {*inspect.signature(nf.solve).parameters, *Tuning.__annotations__}
    manual = (ROOT / "docs" / "settings.md").read_text()
    # Other tests register methods with settings of their own.
    own = {name for name in setting_fields() if f"`{name}`" in manual}
    assert own | Placement.model_fields.keys() - {"detach"} <= offered
    assert "vary" in inspect.signature(nf.sweep).parameters


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (11450.3, "11,450"),
        (-1234567.8, "-1,234,568"),
        (0.41666, "0.4167"),
        (9.99999, "10"),
        (-0.0, "0"),
        (3e-7, "3e-07"),
    ],
)
def test_money_reads_as_money(value, text):
    assert amount(value) == text
    assert numbers([value, value], digits=4) == f"({text}{';' if ',' in text else ','} {text})"


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ({"player_names": ["a"]}, "1 names for 2 players"),
        ({"player_names": ["a", "a"]}, "both called 'a'"),
        ({"action_names": ["a", "b"]}, "2 names, but its action has 1"),
        ({"action_names": [["a"]]}, "1 lists for 2 players"),
        ({"action_names": "card"}, "both called 'card'"),
        ({"action_names": "probability"}, "tables have such a column"),
        ({"action_names": [3]}, "lists for 2 players"),
        ({"player_names": "a\nb"}, "printable text"),
        ({"observation_names": ["a", "b"]}, "2 names, but its observation has 1"),
    ],
)
def test_names_that_do_not_fit_are_refused(names, expected):
    with pytest.raises(nf.InputError, match=expected):
        nf.solve(dataclasses.replace(discrete_games.poker(), **names))
