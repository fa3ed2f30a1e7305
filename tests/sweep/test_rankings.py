"""A sweep's ranges at the equilibrium, and what it says of them, on evaluations that are made up."""

import csv
import json
import math
from xml.etree import ElementTree

import pytest

import nashflock as nf
from nashflock.cli.output import print_json
from nashflock.cli.sweep import _document, _summary
from nashflock.sweep.comparison import Comparison
from nashflock.sweep.grid import Sweep
from nashflock.sweep.results import Estimate, Measurement, Outcome
from nashflock.sweep.tables import write_tables
from nashflock_games.reference import GameRef
from nashflock_solver.core.stopping import EvaluationRecord
from nashflock_solver.evaluation.result import Deviation, PlayerEvaluation
from nashflock_solver.storage.records import Milestone, RunState

UNBOUNDED, UNDEFINED = (-math.inf, math.inf), (math.nan, math.nan)
DEVIATION = Deviation(observation=(), action=(0,), gain=0)
PLAYER = PlayerEvaluation(gap=0, low=0, high=0, payoff=1, payoff_error=0.01, deviation=DEVIATION)


def outcome(trial, out, readings):
    """A reading is a value, with its range if it has one."""
    evaluation = nf.Evaluation(
        **dict.fromkeys(("nashconv", "low", "high"), 0.1),
        players=(PLAYER,),
        method="search",
        description="",
        payoffs_used=0,
        statistics={name: own[0] for name, own in readings.items()},
        statistic_errors=dict.fromkeys(readings, 0.001),
        statistic_ranges={name: own[1:] for name, own in readings.items() if own[1:]},
    )
    review = EvaluationRecord(round=0, iteration=0, stage="pure", training_payoffs=0, evaluation=evaluation)
    state = RunState(status="finished", final=review) if readings else RunState(status="failed")
    return Outcome(trial, out / trial.name, state, 0, [Milestone(seconds=0, review=review)], None)


def swept(out, readings, **vary):
    grid = {f"option.{key}": list(values) for key, values in vary.items()}
    sweep = Sweep(game=GameRef(name="auction"), options={}, settings={}, vary=grid, seeds=[0])
    return Comparison.of(sweep, out, [outcome(own, out, readings(*own.values.values())) for own in sweep.trials])


def of_rules(out, **rules):
    return swept(out, lambda rule: {"revenue": rules[rule]} if rules[rule] else {}, rule=rules)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_more_seeds_do_not_shrink_a_range_but_their_spread_widens_it():
    run = Measurement(1.0, 0.01, 0.9, 1.3)
    one, many = Estimate.of([run]), Estimate.of([run] * 25)
    assert one[:3] == pytest.approx(many[:3]) == (1, 0.9, 1.3)
    assert 1 - many.sampling_low == pytest.approx((1 - one.sampling_low) / 5)
    assert Estimate.of([run, Measurement(2.0, 0.01, 1.9, 2.1)])[:3] == pytest.approx((1.5, 1, 2))


def test_one_seed_without_a_bound_or_a_range_leaves_the_mean_without():
    run = Measurement(1.0, 0.01, 0.9, 1.3)
    assert Estimate.of([run, Measurement(1.0, 0.01, *UNBOUNDED)])[1:4] == (*UNBOUNDED, "unbounded")
    assert Estimate.of([run, Measurement(1.0, 0.01)]).covers == "sampling"
    assert Estimate.of([run, Measurement(math.nan, math.nan, *UNDEFINED)]) == Estimate.of([run])


@pytest.mark.parametrize(
    ("other", "verdict"),
    [
        ((1.05, 0.99, 1.1), "Cannot tell rule=a and b apart: their ranges overlap."),
        ((1.0100001, 1.0100001, 1.1), "Cannot tell rule=a and b apart: their ranges overlap."),
        ((2, *UNBOUNDED), "Cannot compare rule=b: a solution is too rough to bound it."),
        ((2,), "Cannot compare rule=b: a run has no range for it."),
        ((math.nan, *UNDEFINED), "Cannot compare rule=b: it is undefined."),
        (None, "Cannot compare rule=b: no finished run reports it."),
    ],
)
def test_no_winner_is_named_without_ranges_that_lie_apart(tmp_path, other, verdict):
    [ranking] = of_rules(tmp_path, a=(1, 0.98, 1.01), b=other).rankings()
    assert ranking.verdict == verdict
    assert ranking.highest == ranking.lowest == ["a", "b"]
    assert not ranking.exceeds("a", "b")
    assert not ranking.exceeds("b", "a")


def test_values_are_told_apart_across_one_that_overlaps_both(tmp_path):
    result = of_rules(tmp_path, a=(1, 0.4, 1.6), b=(2, 1.4, 2.6), c=(3, 2.4, 3.6), d=(0, *UNBOUNDED))
    [ranking] = result.rankings("revenue")
    assert (ranking.highest, ranking.lowest, ranking.unranked) == (["b", "c", "d"], ["a", "b", "d"], ["d"])
    assert [ranking.exceeds("c", other) for other in "abcd"] == [True, False, False, False]
    assert "Of the rest, highest at rule=b or c (cannot tell which)" in ranking.verdict
    assert "1 of 3 pairs" in ranking.verdict
    with pytest.raises(nf.InputError, match="It has: revenue"):
        result.rankings("revenu")
    with pytest.raises(nf.InputError, match="Its values are"):
        ranking.exceeds("a", "e")


def test_the_other_keys_are_held_equal_and_a_large_grid_is_told_in_a_few_lines(tmp_path):
    def readings(rule, size):
        value = size + (rule == "b" and size > 0)
        return {"revenue": (value, value - 0.1, value + 0.1)}

    result = swept(tmp_path, readings, rule="ab", size=range(30))
    tied, decided, *_, by_size = result.rankings()
    assert (tied.held, tied.highest) == ({"option.size": 0}, ["a", "b"])
    assert repr(decided) == "revenue at size=1: Higher at rule=b than at rule=a."
    assert (by_size.key, by_size.highest, by_size.lowest) == ("option.size", [29], [0])
    lines = [line for line in _summary(result).splitlines() if line.startswith("revenue")]
    assert lines[3:] == [
        "revenue: 27 more in rankings.csv.",
        "revenue at each value of rule: Highest at size=29, lowest at size=0. It tells 435 of 435 pairs apart.",
    ]


def test_every_form_says_what_each_band_covers(tmp_path, capsys):
    result = of_rules(tmp_path, a=(1, 0.9, 1.2), b=(2, *UNBOUNDED), c=(3,))
    for text in (_summary(result), result._repr_html_()):
        for words in ("1 (0.9 to 1.2)", "2 (unbounded)", "3 (2.998 to 3.002, sampling only)", "Cannot compare rule=b"):
            assert words in text
    frame = result.to_frame()
    assert frame.revenue_high.tolist() == pytest.approx([1.2, math.inf, math.nan], nan_ok=True)
    write_tables(result)
    assert [(row["revenue_low"], row["revenue_covers"]) for row in rows_of(tmp_path / "runs.csv")] == [
        ("0.9", "equilibrium"),
        ("", "unbounded"),
        ("", ""),
    ]
    bounded, payoff, unbounded, *_ = rows_of(tmp_path / "outcomes.csv")
    assert (bounded["high"], payoff["covers"], unbounded["low"]) == ("1.2", "sampling", "")
    assert json.loads(rows_of(tmp_path / "rankings.csv")[0]["unranked"]) == ["b", "c"]
    print_json(_document(result))
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    revenue = document["results"][1]["outcomes"]["revenue"]
    assert (revenue["low"], revenue["covers"]) == (None, "unbounded")
    assert document["rankings"][0]["highest"] == ["a", "b", "c"]
    figure = result.plot()["outcomes"]
    bands = {band.get_label(): band.get_segments()[0][:, 1].tolist() for band in figure.axes[0].collections}
    assert (bands["range at the equilibrium"], bands["too rough to bound"]) == ([0.9, 1.2], [0, 1])
    assert figure.axes[0].get_ylim() == pytest.approx((0.9, 3), abs=0.2)
    assert set(bands) <= {text.get_text() for text in figure.legends[0].texts}


def test_names_stay_text_and_keep_their_columns(tmp_path):
    name = "=<b>x"
    result = swept(tmp_path, lambda _: {name: (1, 0, 2), f"{name}_low": (5, 4, 6)}, rule=["<i>", "=1"])
    assert result.to_frame()[[f"{name}_low", f"statistic_{name}_low"]].to_numpy().tolist() == [[5, 0]] * 2
    assert {"b", "i"}.isdisjoint(element.tag for element in ElementTree.fromstring(result._repr_html_()).iter())
    write_tables(result)
    assert rows_of(tmp_path / "rankings.csv")[0]["statistic"] == f"'{name}"
