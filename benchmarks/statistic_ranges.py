"""How often a statistic's range holds its value at the equilibrium, and how wide it is.

Exits 1 if under 90% of the runs hold. A run holds if all of its ranges do, and an unbounded range counts as a miss.
"""

import argparse
import sys
import time

import numpy as np
from known_statistics import cases

import nashflock as nf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the games' names")
    parser.add_argument("--policy", default="auto")
    parser.add_argument("--max-payoffs", type=int, nargs="+", help="in place of each game's two budgets")
    given = parser.parse_args()
    held, unbounded, widths = [], 0, []
    print("| game | max_payoffs | quality | statistic | truth | estimate | range | CPU seconds |")
    print("| --- " * 8 + "|")
    for case in (case for case in cases() if any(part in case.name for part in given.only)):
        for budget, seed in ((budget, seed) for budget in given.max_payoffs or case.budgets for seed in given.seeds):
            began = time.process_time()
            found = nf.solve(
                case.game, options=case.options, max_payoffs=budget, seed=seed, policy=given.policy
            ).evaluation
            ranges = np.array([found.statistic_ranges[name] for name in case.truths])
            truths = np.array([*case.truths.values()])
            holds = (ranges[:, 0] <= truths) & (truths <= ranges[:, 1])
            held.append(holds.all() and np.isfinite(ranges).all())
            unbounded += not np.isfinite(ranges).all()
            widths += list(np.diff(ranges)[:, 0] / 2 / truths)
            for name, truth, (low, high), inside in zip(case.truths, truths, ranges, holds, strict=True):
                span = f"{low:.4f} to {high:.4f}" + " (misses)" * (not inside)
                cells = case.name, f"{budget:,}", found.quality, name, f"{truth:.4f}", f"{found.statistics[name]:.4f}"
                print("|", " | ".join([*cells, span, f"{time.process_time() - began:.0f}"]), "|", flush=True)
    print(f"{sum(held)} of {len(held)} runs hold, and {unbounded} are unbounded.")
    print(f"The median range reaches {np.median(widths):.1%} to each side.")
    sys.exit(int(np.mean(held) < 0.9))


if __name__ == "__main__":
    main()
