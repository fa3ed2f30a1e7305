"""Solves black boxes on small budgets, and scores each result without the run's own evaluation.

`usual` and `hard` give each game its own budget. `limits` adds players, dimensions and noise to one game.
`plot` draws NashConv against the budget.
"""

import argparse
import statistics
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from black_boxes import HARD, LIMITS, USUAL, BlackBox

import nashflock as nf

TABLES = {"usual": USUAL, "hard": HARD, "limits": LIMITS}
_PLOTTED, _BUDGETS = ("cournot", "first-price", "visibility", "edgeworth", "handicap"), (100, 300, 1000, 3000, 10_000)


class Outcome(NamedTuple):
    solution: nf.Solution
    nashconv: float
    seconds: float


def solve(case: BlackBox, seed: int, budget: int | None) -> Outcome:
    started = time.process_time()
    solution = nf.solve(case.game, seed=seed, max_payoffs=budget)
    seconds = time.process_time() - started
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return Outcome(solution, case.nashconv(solution), seconds)


def row(name: str, outcomes: list[Outcome]) -> str:
    """The range is that of the median run."""
    ordered = sorted(outcomes, key=lambda outcome: outcome.nashconv)
    middle, plays = ordered[len(ordered) // 2], max(outcome.solution.payoffs_used for outcome in outcomes)
    said, seconds = middle.solution.evaluation, statistics.median(outcome.seconds for outcome in outcomes)
    figures = f"{middle.nashconv:.2g} | {ordered[-1].nashconv:.2g} | {said.low:.2g} to {said.high:.2g}"
    return f"| {name} | {plays:,} | {figures} | {said.quality} | {seconds:.0f} |"


def plot(path: Path, seed: int) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for name in _PLOTTED:
        outcomes = [solve(USUAL[name], seed, budget) for budget in _BUDGETS]
        stake = outcomes[-1].solution.evaluation.stake or 1
        shares = np.array([outcome.nashconv / stake for outcome in outcomes]).clip(1e-5)
        print(name, shares, flush=True)
        axes.loglog(_BUDGETS, 100 * shares, "o-", label=name)
    axes.axhline(1, color="grey", linestyle=":", linewidth=1)
    axes.set(xlabel="max_payoffs", ylabel="NashConv, % of what is at stake")
    axes.set_xticks(_BUDGETS, [f"{budget:,}" for budget in _BUDGETS])
    axes.set_yticks([0.001, 0.01, 0.1, 1, 10, 100], ["0.001 or less", "0.01", "0.1", "1", "10", "100"])
    axes.minorticks_off()
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="*", choices=TABLES, default=["usual"])
    parser.add_argument("--seeds", nargs="+", type=int, default=range(3))
    parser.add_argument("--only", nargs="+", default=[""], help="only games whose name holds one of these")
    parser.add_argument("--no-budget", action="store_true", help="leave max_payoffs unset")
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    given = parser.parse_args()
    for table in given.tables:
        print(
            "\n| game | plays | NashConv | worst | the run's own range | quality | CPU seconds |\n" + "| --- " * 7 + "|"
        )
        for name, case in TABLES[table].items():
            if any(part in name for part in given.only):
                outcomes = [solve(case, seed, None if given.no_budget else case.budget) for seed in given.seeds]
                print(row(name, outcomes), flush=True)
    if given.plot:
        plot(given.plot, given.seeds[0])


if __name__ == "__main__":
    main()
