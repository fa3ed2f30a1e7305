"""The plays that Newton's method needs to come within 0.1% of a smooth market's equilibrium, beside best replies.

The best replies are taken in turn by SciPy's `minimize`, as a user would write it. Both start in the middle of the
bounds. Each is stopped by the known answer, so neither pays for knowing when to stop, nor for a verdict.
"""

import argparse
import statistics
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize

import nashflock as nf
from nashflock_games.playing.factory import simulator_for
from nashflock_solver.calibration.calibrate import calibrate_without_plays
from nashflock_solver.methods.newton.solver import solve

_PRECISION, _MOST_PLAYS = 1e-3, 50_000


class Market(NamedTuple):
    # Of each firm's numbers: (firms, numbers).
    low: np.ndarray
    high: np.ndarray
    # From actions (..., firms, numbers), which may be complex, to (..., firms).
    profits: Callable[[np.ndarray], np.ndarray]


def logit_prices(rng: np.random.Generator, firms: int, goods: int) -> Market:
    """Eight kinds of customer, who differ in taste and in thrift."""
    costs, tastes = rng.uniform(1, 2, (firms, goods)), rng.normal(1, 0.6, (8, firms, goods))
    thrift = rng.uniform(1, 2, (8, 1, 1))

    def profits(prices: np.ndarray) -> np.ndarray:
        weights = np.exp(tastes - thrift * prices[..., None, :, :])
        shares = (weights / (1 + weights.sum((-2, -1), keepdims=True))).mean(-3)
        return ((prices - costs) * shares).sum(-1)

    return Market(costs, costs + 4, profits)


def quantities(rng: np.random.Generator, firms: int, regions: int) -> Market:
    """Cournot competition in several regions, all supplied from one plant with rising costs."""
    demands, costs = rng.uniform(40, 60, regions), rng.uniform(2, 4, (firms, regions))

    def profits(outputs: np.ndarray) -> np.ndarray:
        prices = demands / (2 + outputs.sum(-2, keepdims=True)) ** 0.7
        return ((prices - costs) * outputs).sum(-1) - outputs.sum(-1) ** 2 / (10 * regions)

    return Market(0 * costs, 0 * costs + 15, profits)


def advertising(rng: np.random.Generator, firms: int, channels: int) -> Market:
    """Each channel's audience is shared in proportion to what is spent on it."""
    audiences = rng.uniform(8, 12, (firms, channels))

    def profits(spent: np.ndarray) -> np.ndarray:
        return (audiences * spent / (0.5 + spent.sum(-2, keepdims=True)) - spent).sum(-1)

    return Market(0 * audiences, 0 * audiences + 8, profits)


def research(rng: np.random.Generator, firms: int, fields: int) -> Market:
    """A part of each firm's research spills over to all the others."""
    returns = rng.uniform(4, 6, (firms, fields))

    def profits(efforts: np.ndarray) -> np.ndarray:
        knowledge = 0.7 * efforts + 0.3 * efforts.sum(-2, keepdims=True)
        return (returns * np.log(1 + knowledge) - efforts**2 / 4).sum(-1)

    return Market(0 * returns, 0 * returns + 6, profits)


KINDS = (logit_prices, quantities, advertising, research)
SIZES = ((3, 1), (8, 1), (3, 4), (6, 8))


def equilibrium(market: Market, near: np.ndarray) -> np.ndarray:
    """From exact slopes, by complex steps. It shares no code with either method."""
    size, owners = near.size, np.indices(near.shape)[0].ravel()

    def residual(flat: np.ndarray) -> np.ndarray:
        paid = market.profits((flat + 1e-20j * np.eye(size)).reshape(size, *near.shape))
        return (flat + paid.imag[np.arange(size), owners] / 1e-20).clip(market.low.ravel(), market.high.ravel()) - flat

    found = least_squares(residual, near.ravel(), xtol=1e-15, ftol=1e-15, gtol=None)
    assert abs(found.fun).max() < 1e-9
    return found.x.reshape(near.shape)


def newton(market: Market) -> Iterator[tuple[int, np.ndarray]]:
    spaces = [nf.Box(*bounds) for bounds in zip(market.low, market.high, strict=True)]
    simulator = simulator_for(nf.BlackBoxGame(spaces, lambda _, own: market.profits(np.stack(own, 1)), batched=True))
    for iterate in solve(simulator, calibrate_without_plays(simulator, 0)[0], _MOST_PLAYS, [0], None, alone=False):
        yield simulator.payoffs_used, np.array(iterate.profile)


def best_replies(market: Market) -> Iterator[tuple[int, np.ndarray]]:
    actions, plays = (market.low + market.high) / 2, 0

    def loss(own: np.ndarray, firm: int) -> float:
        return -market.profits(np.vstack([actions[:firm], own, actions[firm + 1 :]]))[firm]

    while plays < _MOST_PLAYS:
        for firm, bounds in enumerate(np.stack([market.low, market.high], -1)):
            reply = minimize(loss, actions[firm], args=(firm,), bounds=bounds)
            actions[firm], plays = reply.x, plays + reply.nfev
            yield plays, actions


def plays_needed(path: Iterator[tuple[int, np.ndarray]], answer: np.ndarray) -> float:
    """Until every number is within 0.1% of its value, or of the mean value if that is greater."""
    allowed = _PRECISION * np.maximum(answer, answer.mean())
    return next((plays for plays, actions in path if (abs(actions - answer) <= allowed).all()), np.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    rng, rows = np.random.default_rng(parser.parse_args().seed), []
    print("| market | firms | numbers each | Newton | best replies |\n" + "| --- " * 5 + "|")
    for kind in KINDS:
        for firms, numbers in SIZES:
            market = kind(rng, firms, numbers)
            answer = equilibrium(market, list(newton(market))[-1][1])
            ours, theirs = (plays_needed(method(market), answer) for method in (newton, best_replies))
            rows.append((ours, theirs))
            print(f"| {kind.__name__.replace('_', ' ')} | {firms} | {numbers} | {ours:,} | {theirs:,} |", flush=True)
    ours, theirs = map(statistics.median, zip(*rows, strict=True))
    print(f"| median | | | {ours:,.0f} | {theirs:,.0f} |")
    print(f"\nNewton's method needs fewer plays in {sum(ours < theirs for ours, theirs in rows)} of {len(rows)}.")


if __name__ == "__main__":
    main()
