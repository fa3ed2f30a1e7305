"""Every example solves, on a small budget."""

from pathlib import Path

import numpy as np
import pytest

import nashflock as nf

EXAMPLES = Path(__file__).parents[2] / "examples"
SEEN = np.array([[0.2], [0.4]])


def solve(name, **settings):
    return nf.solve(str(EXAMPLES / name), policy="pure", evaluations=1, report=False, **settings)


@pytest.mark.parametrize(
    ("name", "max_payoffs", "theory", "tolerance"),
    [
        ("patent_race.py:game", 3_000_000, SEEN**2 / 2, 0.04),
        ("first_price.py:game", 100_000, SEEN / 2, 0.05),
        ("cournot.py:game", 20_000, 0.375 - SEEN / 2, 0.03),
    ],
)
def test_an_example_comes_near_its_textbook_answer(name, max_payoffs, theory, tolerance):
    solution = solve(name, max_payoffs=max_payoffs)
    np.testing.assert_allclose(solution.sample(0, SEEN, seed=0), theory, atol=tolerance)


def test_the_electricity_market_solves_with_options_and_unlike_players():
    solution = solve(
        "electricity_market.py:market", options={"price_cap": "80", "pricing": "uniform"}, max_payoffs=30_000
    )
    offers = solution.sample(0, [[90, 35]], seed=0)
    assert offers.shape == (1, 2)
    assert offers.max() <= 80
    assert solution.evaluation.statistics["consumer_bill"] > sum(solution.evaluation.payoffs) > 0
