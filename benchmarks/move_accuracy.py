"""The default on games with several moves, as JAX games and as black boxes, each scored apart from the evaluator."""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import move_games as games
import numpy as np

import nashflock as nf


def _as_function(solution: nf.Solution) -> Callable[[int, str, np.ndarray], np.ndarray]:
    return lambda player, move, seen: solution.sample(player, seen, move=move, seed=0)


def _sales(solution: nf.Solution) -> float:
    def bids(move: str) -> Callable[[np.ndarray], np.ndarray]:
        return lambda values: solution.sample(0, values.reshape(-1, 1), move=move).reshape(values.shape)

    return games.sales_gap(bids("first"), bids("second"))


def _poker(solution: nf.Solution) -> float:
    hands = games.grid(900).repeat(1000)
    return games.poker_gap(*(solution.sample(player, hands, seed=0).reshape(900, -1).mean(1) for player in (0, 1)))


class Case(NamedTuple):
    rules: games.Rules
    # A black box's budget.
    episodes: int
    gap: Callable[[nf.Solution], float]


CASES = {
    "Stackelberg": Case(games.STACKELBERG, 10_000, lambda found: games.stackelberg_gap(_as_function(found))),
    "forward market": Case(games.FORWARD, 10_000, lambda found: games.forward_gap(_as_function(found))),
    "sequential sales": Case(games.SALES, 200_000, _sales),
    "poker": Case(games.POKER, 200_000, _poker),
    "predation": Case(games.PREDATION, 2_000_000, lambda found: games.predation_gap(_as_function(found))),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print("| game | kind | episodes | true NashConv | reported | quality | CPU seconds |")
    print("| --- " * 7 + "|")
    for name, case in CASES.items():
        for black_box in (True, False):
            for seed in given.seeds:
                began, budget = time.process_time(), case.episodes if black_box else None
                solution = nf.solve(case.rules.game(black_box), seed=seed, max_payoffs=budget)
                seconds, found = time.process_time() - began, solution.evaluation
                row = name, "black box" if black_box else "JAX", f"{solution.payoffs_used:,}"
                figures = f"{max(case.gap(solution), 0):.5f}", f"{found.low:.5f} to {found.high:.5f}", found.quality
                print("|", " | ".join([*row, *figures, f"{seconds:.0f}"]), "|", flush=True)


if __name__ == "__main__":
    main()
