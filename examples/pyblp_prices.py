"""Cereal makers set prices, and pyblp says what each earns. It needs `pip install "nashflock[pyblp]"`.

The market is the first city and quarter in Nevo's (2000) semi-fabricated cereal data, which pyblp ships. Demand is his
random-coefficients logit. Run this file to solve the game, and to compare the result with pyblp's own equilibrium.
"""

import argparse
from collections.abc import Sequence
from functools import cache

import numpy as np
import pyblp

import nashflock as nf

MARKET = "C01Q1"
# They have 9, 9, 2, 3 and 1 cereals.
FIRMS = (1, 2, 3, 4, 6)
HIGHEST_MARKUP = 0.1  # Dollars a serving, whose costs are from 0.04 to 0.14.
# How tastes vary, by chance and with demographics. pyblp's one-step GMM takes most of a minute to estimate these.
SIGMA = np.diag([0.558, 3.312, -0.006, 0.093])
PI = np.array([[2.292, 0, 1.284, 0], [588.325, -30.192, 0, 11.055], [-0.385, 0, 0.052, 0], [0.748, 0, -1.353, 0]])

pyblp.options.verbose = False


@cache
def demand() -> pyblp.ProblemResults:
    products, agents = (
        np.genfromtxt(file, delimiter=",", names=True, dtype=None, encoding="utf-8")
        for file in (pyblp.data.NEVO_PRODUCTS_LOCATION, pyblp.data.NEVO_AGENTS_LOCATION)
    )
    mean_tastes = pyblp.Formulation("0 + prices", absorb="C(product_ids)")
    varying_tastes = pyblp.Formulation("1 + prices + sugar + mushy")
    demographics = pyblp.Formulation("0 + income + income_squared + age + child")
    problem = pyblp.Problem((mean_tastes, varying_tastes), products, demographics, agents)
    return problem.solve(SIGMA, PI, method="1s", optimization=pyblp.Optimization("return"))


def cereals(firms: Sequence[int]) -> list[np.ndarray]:
    """The places of each firm's cereals among the market's 24."""
    products = demand().problem.products
    owners = products.firm_ids[products.market_ids == MARKET]
    if not firms or not set(firms) <= set(owners) or len(set(firms)) < len(firms):
        raise nf.InputError(f"firms must be different ones among {sorted(set(owners.tolist()))}; got {list(firms)}.")
    return [np.flatnonzero(owners == firm) for firm in firms]


def market(firms: tuple[int, ...] = FIRMS) -> nf.BlackBoxGame:
    """`firms` are the players. The others keep the prices that the data record."""
    model, owned = demand(), cereals(firms)
    recorded = model.problem.products.prices[model.problem.products.market_ids == MARKET]
    costs = model.compute_costs(market_id=MARKET).ravel()

    def profits(state: None, actions: list[np.ndarray]) -> list[float]:
        prices = recorded.copy()
        prices[np.concatenate(owned)] = np.concatenate(actions)
        shares = model.compute_shares(prices, market_id=MARKET)
        by_cereal = model.compute_profits(prices, shares, costs, market_id=MARKET)
        return [by_cereal[places].sum() for places in owned]

    return nf.BlackBoxGame(
        actions=[nf.Box(costs[places], costs[places] + HIGHEST_MARKUP) for places in owned],
        payoffs=profits,
        name="Cereal prices",
        player_names=[f"firm {firm}" for firm in firms],
        action_names="price",
    )


def largest_error(solution: nf.Solution, firms: Sequence[int] = FIRMS) -> float:
    """As a share of the equilibrium price that pyblp finds from the derivatives of demand, starting from cost."""
    costs = demand().compute_costs(market_id=MARKET)
    answer = demand().compute_prices(costs=costs, prices=costs, market_id=MARKET).ravel()
    prices = np.hstack([solution.sample(player, n=100, seed=0) for player in range(len(firms))])
    return float(np.abs(prices / answer[np.concatenate(cereals(firms))] - 1).max())


def main() -> None:
    parser = argparse.ArgumentParser(description="Finds cereal prices from pyblp's profits alone.")
    parser.add_argument("--firms", type=int, nargs="+", choices=FIRMS, default=FIRMS)
    parser.add_argument("--max-payoffs", type=int, default=1500)
    parser.add_argument("--policy", default="auto")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    solution = nf.solve(market(given.firms), max_payoffs=given.max_payoffs, policy=given.policy, seed=given.seed)
    print(f"plays: {solution.payoffs_used:,}")
    print(f"NashConv: {solution.nashconv:.2g} ({solution.quality})")
    print(f"largest difference from pyblp's prices: {largest_error(solution, given.firms):.5%}")


if __name__ == "__main__":
    main()
