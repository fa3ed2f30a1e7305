"""Evaluates and solves generated games on small budgets, as users do, and holds each result against the truth.

Exits 1 on any error or false `close`, or if under 95% of the ranges hold.
"""

import argparse
import itertools
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from generated_games import Market, Truth

import nashflock as nf
from nashflock_solver.evaluation.quality import CLOSE

QUALITIES = ("close", "rough", "far", "unverified")
# The truth's own error: of its grids and bins, and of single precision.
_SLACK_OF_GAP, _SLACK_OF_STAKE = 0.005, 1e-6


class Trial(NamedTuple):
    found: nf.Evaluation
    truth: Truth

    @property
    def holds(self) -> bool:
        slack = _SLACK_OF_GAP * self.truth.nashconv + _SLACK_OF_STAKE * self.truth.stake
        return self.found.low - slack <= self.truth.nashconv <= self.found.high + slack

    @property
    def falsely_close(self) -> bool:
        """Against the game's own stake as well as the evaluator's, which could be inflated."""
        stake = min(self.found.stake or 0, 2 * self.truth.stake)
        return self.found.quality == "close" and self.truth.nashconv > CLOSE * stake

    def __str__(self) -> str:
        found, truth = self
        marks = ["MISSED"] * (not self.holds) + ["FALSELY CLOSE"] * self.falsely_close
        said = f"said {found.low:.3g} to {found.high:.3g} of {found.stake or 0:.3g}, {found.quality}"
        return " ".join([f"{truth.nashconv:.3g} of {truth.stake:.3g}; {said}", *marks])


def _budget(market: Market, least: int, most: int) -> int:
    """Between so many plays for each number in the game."""
    share = np.random.default_rng([market.seed, 3]).random()
    return int(least * (most / least) ** share * market.players * market.size)


def evaluated(market: Market) -> Trial:
    strategy, budget = market.strategy(), max(_budget(market, 30, 3000), 100 * market.players)
    return Trial(nf.evaluate(market.game(), strategy, seed=market.seed, max_payoffs=budget), market.truth(strategy))


def solved(market: Market) -> Trial:
    budget = 20_000 * market.players if market.traced else int(np.clip(_budget(market, 15, 200), 100, 2500))
    # A surrogate takes 128 numbers at most, and direct training needs more plays.
    budget = max(budget, 20_000) if market.players * (market.size + 2) > 128 else budget
    solution, seeds = nf.solve(market.game(), seed=market.seed, max_payoffs=budget), itertools.count()
    if failures := [caveat for caveat in solution.evaluation.caveats if "stage failed" in caveat]:
        raise RuntimeError(failures[0])
    with warnings.catch_warnings(action="ignore"):  # of observations beyond those that were trained on
        truth = market.truth(lambda player, seen: solution.sample(player, seen, seed=next(seeds)))
    return Trial(solution.evaluation, truth)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluations", type=int, default=200)
    parser.add_argument("--solves", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    rows, everything, errors = [], [], 0
    for task, count in ((evaluated, arguments.evaluations), (solved, arguments.solves)):
        trials = []
        for market in map(Market, range(arguments.first_seed, arguments.first_seed + count)):
            began = time.process_time()
            try:
                trials.append(outcome := task(market))
            except Exception as error:
                outcome, errors = f"ERROR {error!r:.200}", errors + 1
            print(f"{task.__name__} {market}: {outcome} ({time.process_time() - began:.0f} s)", file=sys.stderr)
        verdicts = [sum(trial.found.quality == quality for trial in trials) for quality in QUALITIES]
        held, false = sum(trial.holds for trial in trials), sum(trial.falsely_close for trial in trials)
        rows.append([task.__name__, count, count - len(trials), held, *verdicts, false])
        everything += trials
    headings = ["games", "runs", "errors", "range holds the truth", *QUALITIES, "falsely close"]
    for row in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    false = any(trial.falsely_close for trial in everything)
    return int(bool(errors) or false or np.mean([trial.holds for trial in everything]) < 0.95)


if __name__ == "__main__":
    sys.exit(main())
