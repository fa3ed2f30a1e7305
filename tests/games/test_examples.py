"""Every example solves, on a small budget."""

from pathlib import Path

import pytest

import nashflock as nf

EXAMPLES = Path(__file__).parents[2] / "examples"


def solve(name, **settings):
    return nf.solve(str(EXAMPLES / name), policy="pure", evaluations=1, report=False, **settings)


@pytest.mark.parametrize(
    ("name", "max_payoffs"),
    [("patent_race.py:game", 5_000_000), ("first_price.py:game", 100_000), ("cournot.py:game", 30_000)],
)
def test_an_example_moves_toward_equilibrium(name, max_payoffs):
    solution = solve(name, max_payoffs=max_payoffs)
    assert solution.nashconv < solution.history[0].nashconv / 2


def test_the_electricity_market_solves_with_options_and_unlike_players():
    solution = solve(
        "electricity_market.py:market", options={"price_cap": "80", "pricing": "uniform"}, max_payoffs=30_000
    )
    offers = solution.sample(0, [[90, 35]], seed=0)
    assert offers.shape == (1, 2)
    assert offers.max() <= 80
    assert solution.evaluation.statistics["consumer_bill"] > sum(solution.evaluation.payoffs) > 0
