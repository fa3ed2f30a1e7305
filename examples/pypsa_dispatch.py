"""Two gas firms offer quantities, and PyPSA dispatches them at a price. It needs `pip install "nashflock[pypsa]"`.

The market follows PyPSA's example of imperfect competition: buyers pay 30 - 4d for a quantity d, solar power is free,
and q units from gas cost q + q²/2. Both firms see the solar output s. Run this file to solve the game, and to compare
the result with Cournot's equilibrium, in which each firm makes (29 - 4s) / 13.
"""

import argparse
import logging

import numpy as np
import pypsa

import nashflock as nf

FIRMS = ["gas 0", "gas 1"]
CAPACITY, MOST_SOLAR = 2.5, 2.0
HIGHEST_PRICE, SLOPE = 30.0, 4.0

pypsa.options.general.allow_network_requests = False
pypsa.options.api.legacy_string_dtype = False
# PyPSA would otherwise turn on every library's INFO messages, and warn of unnamed carriers at each dispatch.
logging.basicConfig(level=logging.WARNING)
logging.getLogger("pypsa").setLevel(logging.ERROR)


def dispatch(solar: np.ndarray, offers: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each hour's price and the firms' outputs. Building a model is slow, so many plays are the hours of one model."""
    network = pypsa.Network(snapshots=range(len(solar)))
    network.add("Bus", "market")
    # Demand that responds to the price is a fixed load, of which buyers give up more as the price rises.
    most = HIGHEST_PRICE / SLOPE
    network.add("Load", "demand", bus="market", p_set=most)
    network.add("Generator", "forgone", bus="market", p_nom=most, marginal_cost_quadratic=SLOPE / 2)
    network.add("Generator", "solar", bus="market", p_nom=MOST_SOLAR, p_max_pu=solar / MOST_SOLAR)
    for firm, offer in zip(FIRMS, offers, strict=True):
        # As in Cournot's model, a firm sells what it offers at any price, so the market sees no cost.
        network.add("Generator", firm, bus="market", p_nom=CAPACITY, p_max_pu=offer[:, 0] / CAPACITY)
    status, condition = network.optimize(solver_name="highs", log_to_console=False, include_objective_constant=False)
    if status != "ok":
        raise RuntimeError(f"PyPSA found no dispatch: {condition}.")
    return network.buses_t.marginal_price["market"].to_numpy(), network.generators_t.p[FIRMS].to_numpy()


def profits(solar: np.ndarray, offers: list[np.ndarray]) -> np.ndarray:
    prices, outputs = dispatch(solar, offers)
    return prices[:, None] * outputs - outputs - outputs**2 / 2


game = nf.BlackBoxGame(
    actions=[nf.Box(0, CAPACITY)] * 2,
    payoffs=profits,
    sample_state=lambda rng, n: rng.uniform(0, MOST_SOLAR, n),
    observe=lambda solar, player: solar[:, None],
    batched=True,
    name="Gas firms in a PyPSA dispatch",
    player_names=FIRMS,
    action_names="offer",
    observation_names="solar",
)


def largest_error(solution: nf.Solution) -> float:
    """Of the dispatched outputs, as a share of Cournot's, over both firms and 40 levels of solar output."""
    solar = (np.arange(40) + 0.5) / 40 * MOST_SOLAR
    _, outputs = dispatch(solar, [solution.sample(firm, solar[:, None], seed=0) for firm in FIRMS])
    return float(np.abs(outputs / ((29 - 4 * solar[:, None]) / 13) - 1).max())


def main() -> None:
    parser = argparse.ArgumentParser(description="Finds the gas firms' offers from PyPSA's dispatch alone.")
    parser.add_argument("--max-payoffs", type=int, default=60)
    parser.add_argument("--blocks", type=int, help="1 gives PyPSA many plays in each call")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    solution = nf.solve(game, max_payoffs=given.max_payoffs, blocks=given.blocks, seed=given.seed)
    print(f"plays: {solution.payoffs_used:,}")
    print(f"NashConv: {solution.nashconv:.2g} ({solution.quality})")
    print(f"largest difference from Cournot's outputs: {largest_error(solution):.3%}")


if __name__ == "__main__":
    main()
