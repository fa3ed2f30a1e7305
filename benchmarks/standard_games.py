"""Solves the auction literature's standard games at default settings, and prints a row for each run."""

import argparse
import time
from itertools import count
from typing import Any

from llllgg_grid import grid_nashconv

import nashflock as nf

GAMES: dict[str, tuple[str, dict[str, Any]]] = {
    "uniform-price": ("multi-unit", {}),
    "pay-as-bid": ("multi-unit", {"rule": "pay-as-bid", "values": "flat", "units": 2}),
    "correlated-llg": ("llg", {"correlation": 0.5}),
    "split-award": ("split-award", {}),
    "double-auction": ("double-auction", {}),
    "llllgg": ("llllgg", {}),
}
_COLUMNS = [
    "game",
    "seed",
    "NashConv",
    "its range",
    "by a grid",
    "RMSE",
    "by player",
    "gains from trade",
    "plays",
    "CPU seconds",
]


def _figure(number: float | None) -> str:
    return "" if number is None else f"{number:.5f}"


def _by_grid(solution: nf.Solution) -> list[float]:
    seeds = count()
    return sorted(grid_nashconv(lambda bidder, values: solution.sample(bidder, values, seed=next(seeds))))


def measure(label: str, seed: int, max_payoffs: int | None) -> list[str]:
    """The seconds are those of the solve, with its compilation and evaluation, and without the grid search."""
    name, options = GAMES[label]
    started = time.process_time()
    solution = nf.solve(name, options=options, seed=seed, max_payoffs=max_payoffs)
    seconds, found = time.process_time() - started, solution.evaluation
    grid = _by_grid(solution) if name == "llllgg" else []
    return [
        label,
        str(seed),
        _figure(found.nashconv),
        f"{found.low:.5f} to {found.high:.5f}",
        " to ".join(map(_figure, grid)),
        _figure(found.distance),
        " ".join(_figure(player.distance) for player in found.players).strip(),
        _figure(found.statistics.get("gains_from_trade")),
        f"{solution.payoffs_used:.2g}",
        f"{seconds:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", nargs="+", choices=GAMES, default=list(GAMES))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(3))
    parser.add_argument("--max-payoffs", type=int, help="a budget of plays in place of the default")
    arguments = parser.parse_args()
    print("| " + " | ".join(_COLUMNS) + " |\n" + "| --- " * len(_COLUMNS) + "|")
    for label in arguments.games:
        for seed in arguments.seeds:
            print("| " + " | ".join(measure(label, seed, arguments.max_payoffs)) + " |", flush=True)


if __name__ == "__main__":
    main()
