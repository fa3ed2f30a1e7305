"""A day-ahead electricity market with no closed form: two plants offer their capacity, cheapest first.

The gas plant knows today's fuel cost and a forecast of demand, and prices its two units separately.
The coal plant knows only the forecast, and names one price for all that it has.
"""

from typing import Literal

import nashflock as nf

GAS, COAL = 0, 1
GAS_UNIT, COAL_CAPACITY = 30.0, 70.0  # MW
COAL_COST = 30.0  # per MWh


def sample_state(rng):
    forecast = rng.uniform(50, 110)
    return {"forecast": forecast, "demand": forecast + rng.normal(0, 8), "gas_cost": rng.uniform(20, 50)}


def observe(state, player):
    return [state["forecast"], state["gas_cost"]] if player == GAS else [state["forecast"]]


def dispatch(demand, actions):
    """The accepted offers as (price, plant, MW), cheapest first. Equal offers share what is left in proportion."""
    offers = [(price, GAS, GAS_UNIT) for price in actions[GAS].tolist()] + [(actions[COAL].item(), COAL, COAL_CAPACITY)]
    accepted = []
    for price in sorted({offer[0] for offer in offers}):
        if demand <= 0:
            break
        tied = [offer for offer in offers if offer[0] == price]
        capacity = sum(megawatts for _, _, megawatts in tied)
        share = min(1.0, demand / capacity)
        accepted += [(price, plant, share * megawatts) for _, plant, megawatts in tied]
        demand -= capacity
    return accepted


def market(price_cap: float = 100.0, pricing: Literal["pay-as-bid", "uniform"] = "pay-as-bid") -> nf.BlackBoxGame:
    """`--option price_cap=80 --option pricing=uniform` arrive here."""

    def sales(state, actions):
        accepted = dispatch(state["demand"], actions)
        if pricing == "uniform":
            return [(accepted[-1][0], plant, megawatts) for _, plant, megawatts in accepted]
        return accepted

    def payoffs(state, actions):
        costs, profits = (state["gas_cost"], COAL_COST), [0.0, 0.0]
        for price, plant, megawatts in sales(state, actions):
            profits[plant] += (price - costs[plant]) * megawatts / 1000
        return profits

    def statistics(state, actions):
        return {"consumer_bill": sum(price * megawatts for price, _, megawatts in sales(state, actions)) / 1000}

    return nf.BlackBoxGame(
        actions=[nf.Box(0, price_cap, shape=(2,)), nf.Box(0, price_cap)],
        payoffs=payoffs,
        sample_state=sample_state,
        observe=observe,
        statistics=statistics,
        name=f"Electricity market ({pricing})",
    )
