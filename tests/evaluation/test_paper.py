import itertools

import numpy as np
import pytest

from nashflock_games.errors import InputError
from nashflock_games.game import Game
from nashflock_games.spaces import Box, Simplex
from nashflock_solver.evaluation.paper import best_allocation, check_method, grid
from support.evaluation import bidding, built_in, first_price, playing


@pytest.mark.parametrize(("name", "floor"), [("visibility", 0.045), ("auction-private-values", 0.005)])
def test_the_papers_estimate_reads_high_at_an_exact_equilibrium_and_its_low_end_does_not(name, floor):
    game, evaluator = built_in(name)
    found = evaluator.evaluate(game.equilibrium, method="paper")
    assert found.nashconv == pytest.approx(floor, rel=0.3)
    assert found.low == 0
    assert found.method == "paper"
    assert "100 observations" in found.description
    assert "300 states" in found.description


def test_the_papers_estimate_is_right_far_from_an_equilibrium():
    found = built_in("auction-private-values")[1].evaluate(bidding(1), method="paper")
    assert found.low < 1 / 6 < found.high < 0.22


def test_the_grids_are_the_papers():
    triangle = grid(Simplex(3), np.zeros(3), np.ones(3))
    assert len(np.unique(triangle, axis=0)) == len(triangle) == 231
    assert triangle.sum(1) == pytest.approx(1)
    assert grid(Box(0, 1), np.zeros(1), np.ones(1))[:, 0] == pytest.approx(np.linspace(0, 1, 100))


@pytest.mark.parametrize("seed", range(5))
def test_the_program_wins_as_much_as_trying_every_allocation(seed):
    rng = np.random.default_rng(seed)
    highest, values, budget = rng.dirichlet(np.ones(3), 12), np.tile(rng.random(3), (12, 1)), rng.uniform(0.3, 1.2)

    def won(allocation):
        return (values * (np.array(allocation) >= highest - 1e-12)).sum()

    every = itertools.product(*np.vstack([np.zeros(3), highest]).T)
    allocation = best_allocation(budget, values, highest)
    assert allocation.sum() == pytest.approx(budget)
    assert won(allocation) == pytest.approx(max(won(one) for one in every if sum(one) <= budget))


def test_the_program_exploits_an_even_split():
    found = built_in("blotto")[1].evaluate(playing([1 / 3] * 3), method="milp", shared=True, max_payoffs=1000)
    assert found.nashconv == pytest.approx(1)
    assert found.method == "milp"


@pytest.mark.parametrize(
    ("game", "method", "message"),
    [
        (first_price(), "paper", "declare sample_state_given"),
        (Game([Box(0, 1)], print), "milp", "declare their battlefields"),
        (Game([Box(0, 1, shape=11)], print), "paper", "so many dimensions"),
        (Game([Box(0, 1)], print), "grid", "Valid evaluators: search, paper, milp"),
    ],
)
def test_an_evaluator_that_does_not_suit_the_game_is_refused(game, method, message):
    with pytest.raises(InputError, match=message):
        check_method(game, method)
