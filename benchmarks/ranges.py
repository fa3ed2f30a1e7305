"""How often the evaluator's range holds a known NashConv, and whether a verdict of `close` is ever false.

Exits 1 if under 95% of the ranges hold, or if any `close` is false.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable

import numpy as np
from known_gaps import Case, cases

from nashflock_games.game import BlackBoxGame
from nashflock_solver.evaluation.evaluator import Evaluator
from nashflock_solver.evaluation.quality import CLOSE
from nashflock_solver.evaluation.result import Evaluation
from nashflock_solver.reevaluation import evaluate_black_box
from nashflock_solver.runtime import configure_jax

QUALITIES = ("close", "rough", "far", "unverified")


def holds(case: Case, found: Evaluation) -> bool:
    # The truth comes from a grid, or stands for a supremum that no action attains.
    slack = 1e-5 * case.stake
    return found.low - slack <= case.nashconv <= found.high + slack


def falsely_close(case: Case, found: Evaluation) -> bool:
    """Against the case's own stake as well as the evaluator's, which could be inflated."""
    return found.quality == "close" and case.nashconv > CLOSE * min(case.stake, found.stake or 0) + 1e-12


def _evaluating(case: Case, models: bool) -> Callable[[int, int], Evaluation]:
    if models and isinstance(case.game, BlackBoxGame):
        return lambda seed, budget: evaluate_black_box(case.game, case.sampler, seed, budget, False, ())
    evaluator = Evaluator(case.game)
    return lambda seed, budget: evaluator.evaluate(case.sampler, seed=seed, max_payoffs=budget)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", nargs="+", type=int, default=[1000, 30_000, 1_000_000])
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--only", nargs="+", default=[""], help="only cases whose name holds one of these")
    parser.add_argument("--models", action="store_true", help="also model black boxes, as `nashflock.evaluate` does")
    arguments = parser.parse_args()
    configure_jax()
    runs: dict[int, list[tuple[Case, Evaluation]]] = {budget: [] for budget in arguments.budgets}
    for case in (case for case in cases() if any(part in case.name for part in arguments.only)):
        evaluate = _evaluating(case, arguments.models)
        print(f"{case.name}: NashConv {case.nashconv:.3g} of {case.stake:.3g}", file=sys.stderr)
        for budget, own in runs.items():
            found = [evaluate(seed, budget) for seed in arguments.seeds]
            own += [(case, one) for one in found]
            low, middle, high, stake = np.median([(f.low, f.nashconv, f.high, f.stake or 0) for f in found], axis=0)
            held, verdicts = sum(holds(case, one) for one in found), dict(Counter(one.quality for one in found))
            reading = f"{middle:.3g} ({low:.3g} to {high:.3g}) of {stake:.3g}"
            print(f"  {budget:>9,}  {held} of {len(found)} hold  {reading}  {verdicts}", file=sys.stderr, flush=True)

    print(f"| payoffs | runs | range holds the truth | {' | '.join(QUALITIES)} | falsely close |")
    print("| --- " * 8 + "|")
    for budget, own in runs.items():
        counts = [sum(found.quality == quality for _, found in own) for quality in QUALITIES]
        row = [len(own), sum(holds(*run) for run in own), *counts, sum(falsely_close(*run) for run in own)]
        print(f"| {budget:,} | {' | '.join(map(str, row))} |")
    everything = [run for own in runs.values() for run in own]
    return int(np.mean([holds(*run) for run in everything]) < 0.95 or any(falsely_close(*run) for run in everything))


if __name__ == "__main__":
    sys.exit(main())
