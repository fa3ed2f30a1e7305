"""Mechanisms compared from Python."""

import numpy as np
import pytest

import nashflock as nf
from nashflock.sweep.results import measured_band


def test_a_band_is_as_wide_as_the_seeds_or_the_errors_ask():
    assert measured_band([(1.0, 0.1)]) == pytest.approx((1, 0.804, 1.196), abs=1e-3)
    assert measured_band([(1.0, 0.0), (2.0, 0.0), (np.nan, np.nan)]) == pytest.approx((1.5, 1, 2))
    assert np.isnan(measured_band([(np.nan, np.nan)])).all()


@pytest.mark.slow
def test_revenue_peaks_at_a_reserve_of_a_half(tmp_path):
    reserves = np.linspace(0.3, 0.7, 3)
    found = nf.sweep("auction-private-values", {"option.reserve": reserves}, seeds=1, policy="pure", out=tmp_path / "s")
    frame, revenues = found.to_frame(), 1 / 3 + reserves**2 - 4 / 3 * reserves**3
    # A pure strategy rounds off the jump at the reserve, which costs more revenue the higher the reserve is.
    assert frame.revenue.tolist() == pytest.approx(revenues, abs=0.01)
    assert frame.payoff_1.tolist() == pytest.approx(1 / 6 - reserves**2 / 2 + reserves**3 / 3, abs=0.003)
    [axes] = [own for own in found.plot()["outcomes"].axes if own.get_ylabel() == "revenue"]
    assert axes.get_xlabel() == "reserve"
    assert max(axes.lines[0].get_xydata().tolist(), key=lambda point: point[1]) == pytest.approx(
        [0.5, 5 / 12], abs=0.005
    )
    assert '"revenue"' in (tmp_path / "s" / "outcomes.csv").read_text()
    assert (tmp_path / "s" / "outcomes.png").exists()


@pytest.mark.slow
def test_a_function_of_this_process_is_swept_against_a_fixed_player():
    def contest(prize: float = 1.0):
        return nf.BlackBoxGame(
            [nf.Discrete(3)] * 2,
            lambda _, bids: prize * np.array([bids[0] > bids[1], bids[0] <= bids[1]]) - np.array(bids),
            statistics=lambda _, bids: {"status": bids[0][0]},
        )

    one = {1: lambda _, seen: np.ones((len(seen), 1))}
    frame = nf.sweep(contest, vary={"option.prize": [1.5, 5]}, seeds=1, fixed=one).to_frame()
    assert frame[["status", "statistic_status", "payoff_0"]].to_numpy().tolist() == [
        ["finished", 0, 0],
        ["finished", 2, 3],
    ]
