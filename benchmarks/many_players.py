"""How the error falls with the budget in two large markets, and how the solver's own cost grows with the players.

`curves` scores each result apart from the run. `growth` gives each bidder equally many plays, so ten times the bidders
is ten times the plays, each of ten times the size. Each of its runs has a process of its own.
"""

import argparse
import dataclasses
import itertools
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from bidding_markets import PowerGrid, advertisers, sampler_of, unlike_bidders

import nashflock as nf

MARKETS = {"advertisers": advertisers, "grid": PowerGrid}
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def curves(given: argparse.Namespace) -> None:
    print("| market | max_payoffs | policy | NashConv | the run's own range | revenue | CPU seconds |")
    print("| --- " * 7 + "|")
    for name, budget, policy, seed in itertools.product(given.only, given.max_payoffs, given.policies, given.seeds):
        market, began = MARKETS[name](), time.process_time()
        solution = nf.solve(market.game, max_payoffs=budget, policy=policy, seed=seed)
        seconds, said, revenue = time.process_time() - began, solution.evaluation, ""
        if said.statistics:
            revenue = "{:.3f} ({:.3f} to {:.3f})".format(said.statistics["revenue"], *said.statistic_ranges["revenue"])
        figures = f"{market.nashconv(sampler_of(solution)):.3g} | {said.low:.3g} to {said.high:.3g} | {revenue}"
        print(f"| {name} | {budget:,} | {policy} | {figures} | {seconds:.0f} |", flush=True)


def _own_cost(bidders: int, each: int, policy: str) -> tuple[int, float, float, float]:
    """The plays, the CPU seconds outside the game's functions, the MB that the solve adds, and NashConv."""
    market, in_game = unlike_bidders(bidders), [0.0]

    def timed(function: Callable) -> Callable:
        def call(*arguments: Any) -> Any:
            began, result = time.process_time(), function(*arguments)
            in_game[0] += time.process_time() - began
            return result

        return call

    names = "payoffs", "sample_state", "statistics"
    game = dataclasses.replace(market.game, **{name: timed(getattr(market.game, name)) for name in names})
    # Imports and the first compilation are the same for any size.
    nf.solve(unlike_bidders(2).game, max_payoffs=10_000, policy="replies")
    began, before = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    solution = nf.solve(game, max_payoffs=each * bidders, policy=policy)
    seconds, added = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    nashconv = market.nashconv(sampler_of(solution))
    return solution.payoffs_used, seconds - in_game[0], added * _RSS_UNIT / 1e6, nashconv


def growth(given: argparse.Namespace) -> None:
    print("| policy | bidders | plays | their size, relative | own CPU seconds | added MB | NashConv |")
    print("| --- " * 7 + "|")
    for policy in given.policies:
        sizes = []
        for bidders in given.bidders:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                plays, seconds, added, nashconv = pool.submit(_own_cost, bidders, given.each, policy).result()
            sizes.append(plays * bidders)
            figures = f"{sizes[-1] / sizes[0]:.0f} | {seconds:.1f} | {added:.0f} | {nashconv:.2g}"
            print(f"| {policy} | {bidders} | {plays:,} | {figures} |", flush=True)


def main() -> None:
    tables = {"curves": curves, "growth": growth}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--policies", nargs="+", default=["auto"])
    parser.add_argument("--only", nargs="+", choices=MARKETS, default=MARKETS)
    parser.add_argument("--max-payoffs", nargs="+", type=int, default=[20_000, 200_000, 3_000_000])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--bidders", nargs="+", type=int, default=[5, 10, 20, 50])
    parser.add_argument("--each", type=int, default=100_000, help="the plays for each bidder")
    given = parser.parse_args()
    for table in given.tables:
        tables[table](given)


if __name__ == "__main__":
    main()
