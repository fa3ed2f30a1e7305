import csv
import io
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from matplotlib.figure import Figure

from nashflock.sweep.grid import Trial
from nashflock.sweep.plot import draw_curves
from nashflock.sweep.results import Curve, Outcome, band
from nashflock.sweep.tables import as_csv
from nashflock_solver.core.stopping import EvaluationRecord
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.storage.records import Milestone, RunState


def review(iteration, nashconv):
    ends = dict.fromkeys(("nashconv", "low", "high"), nashconv)
    evaluation = Evaluation(**ends, players=(), method="search", description="", payoffs_used=0)
    return EvaluationRecord(
        round=iteration, iteration=iteration, stage="pure", training_payoffs=0, evaluation=evaluation
    )


def finished(readings, final, values=None):
    history = [Milestone(seconds=0, review=review(*reading)) for reading in readings.items()]
    state = RunState(status="finished", final=review(0, final))
    return Outcome(Trial(values or {}, 0), Path(), state, max(readings), history, None)


@pytest.mark.parametrize("scale", [1, 1e-150])
def test_a_band_is_efrons_bca_interval(scale):
    sample = np.geomspace(0.01, 100, 20)
    means = np.random.default_rng(2).choice(sample, (100_000, 20)).mean(1)
    normal, deviations = NormalDist(), sample - sample.mean()
    bias = normal.inv_cdf(np.mean(means < sample.mean()))
    acceleration = (deviations**3).sum() / (6 * (deviations**2).sum() ** 1.5)
    levels = [normal.cdf(bias + (bias + z) / (1 - acceleration * (bias + z))) for z in (-1.96, 1.96)]
    mean, *ends = np.array(band(sample * scale)) / scale
    assert mean == pytest.approx(sample.mean())
    assert ends == pytest.approx(np.quantile(means, levels), rel=0.05)
    assert ends != pytest.approx(np.quantile(means, [0.025, 0.975]), rel=0.1)


def test_equal_values_have_an_empty_band_and_a_single_value_has_none():
    assert band([0.5, 0.5]) == (0.5, 0.5, 0.5)
    assert band([0.5]) == pytest.approx((0.5, np.nan, np.nan), nan_ok=True)


def test_a_run_that_ended_early_keeps_counting_with_its_last_reading():
    curve = Curve.of([finished({0: 1.0, 10: 0.2}, 0.25), finished({0: 3.0, 10: 0.6, 20: 0.4}, 0.35)])
    assert curve.iterations.tolist() == [0, 10, 20]
    assert curve.mean == pytest.approx([2, 0.4, 0.3])
    assert curve.final == pytest.approx((0.3, 0.25, 0.35))


def test_text_cannot_become_a_formula_and_numbers_stay_numbers():
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "  =1", "\uff1d1"]
    others = [-0.5, "-1e-3", 'a,"b"\nc', [1, 2], True, None, float("nan")]
    guarded, plain = csv.reader(io.StringIO(as_csv([formulas, others]).decode()))
    assert guarded == [f"'{text}" for text in formulas]
    assert plain == ["-0.5", "-1e-3", 'a,"b"\nc', "[1, 2]", "true", "", ""]


def test_a_runs_folder_name_is_safe_distinct_and_free_of_the_grids_order():
    names = [Trial({"option.file": text}, 0).name for text in ("../../x", "..-..-x", "a" * 500)]
    assert len(set(names)) == 3
    assert all(Path(name).name == name and len(name) < 100 for name in names)
    assert Trial({"a": 1, "b": 2}, 0).name == Trial({"b": 2, "a": 1}, 0).name


def test_the_plot_takes_any_label_and_readings_of_zero():
    figure = Figure()
    axes = figure.subplots()
    draw_curves(axes, [Curve.of([finished({0: 1.0, 10: 0.0}, 0, {"option.name": r"$\oops{$"})])])
    axes.legend()
    figure.savefig(io.BytesIO(), format="png")
    assert axes.get_yscale() == "log"
    assert min(axes.lines[0].get_ydata()) > 0
