"""Every example solves, on a small budget."""

from pathlib import Path

import numpy as np
import pytest

import nashflock as nf

EXAMPLES = Path(__file__).parents[2] / "examples"


def solve(name, **settings):
    return nf.solve(str(EXAMPLES / name), policy="pure", evaluations=1, report=False, **settings)


@pytest.mark.parametrize(
    ("name", "max_payoffs", "highest", "theory"),
    [
        ("patent_race.py:game", 50_000_000, 1, lambda worth: worth**2 / 2),
        ("first_price.py:game", 100_000, 1, lambda value: value / 2),
        ("cournot.py:game", 30_000, 0.5, lambda cost: (0.75 - cost) / 2),
    ],
)
def test_an_example_finds_what_theory_says(name, max_payoffs, highest, theory):
    solution, seen = solve(name, max_payoffs=max_payoffs), np.linspace(0, highest, 51)[:, None]
    for player in range(2):
        assert np.sqrt(np.mean((solution.sample(player, seen) - theory(seen)) ** 2)) < 0.025


@pytest.mark.parametrize("pricing", ["pay-as-bid", "uniform"])
def test_a_short_run_brings_the_electricity_market_near_an_equilibrium(pricing):
    game = nf.load_game(str(EXAMPLES / "electricity_market.py:market"), pricing=pricing)
    solution = nf.solve(game, max_payoffs=4000)
    searched = nf.evaluate(game, solution, max_payoffs=600_000)
    assert searched.nashconv < 0.15
    assert searched.low <= solution.evaluation.high


def test_the_electricity_market_solves_with_options_and_unlike_players():
    solution = solve(
        "electricity_market.py:market", options={"price_cap": "80", "pricing": "uniform"}, max_payoffs=30_000
    )
    offers = solution.sample(0, [[90, 35]], seed=0)
    assert offers.shape == (1, 2)
    assert offers.max() <= 80
    assert solution.evaluation.statistics["consumer_bill"] > sum(solution.evaluation.payoffs) > 0
