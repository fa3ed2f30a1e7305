"""policy=table beside QuantEcon's Lemke-Howson, on games on a line, at equal plays.

Lemke-Howson solves an even grid, and each of its weights is then played as a point or spread over its cell, whichever
scores better. Its seeds are its first pivot. Both are scored on a far finer grid, without the evaluator.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np
from quantecon.game_theory import NormalFormGame, Player, lemke_howson

import nashflock as nf
from nashflock_games.playing.factory import simulator_for
from nashflock_solver.calibration.calibrate import calibrate
from nashflock_solver.core.method import Problem
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.settings import Settings
from nashflock_solver.methods.table.method import TableMethod

_MOST_PIVOTS = 20_000
_LEVELS = (np.arange(4096) + 0.5) / 4096
Payoff = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Duel(NamedTuple):
    """Each payoff takes the player's own number first."""

    first: Payoff
    second: Payoff
    top: float = 1.0


def _wins(own: np.ndarray, rival: np.ndarray) -> np.ndarray:
    return (own > rival) + 0.5 * (own == rival)


def _symmetric(payoff: Payoff, top: float = 1.0) -> Duel:
    return Duel(payoff, payoff, top)


def _rational(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (1 + x) * (1 + y) * (1 - x * y) / (1 + x * y) ** 2


def _edgeworth(own: np.ndarray, rival: np.ndarray) -> np.ndarray:
    demand = np.select([own < rival, own > rival], [100 - own, 60 - own], 50 - own / 2)
    return (own - 10) * demand.clip(0, 40) / 625


GAMES = {
    "visibility": _symmetric(lambda a, b: _wins(a, b) * (1 - a) + (a < b) * (b - a)),
    "all-pay, prizes 1 and 0.6": Duel(lambda a, b: _wins(a, b) - a, lambda a, b: 0.6 * _wins(a, b) - a),
    "contest with a handicap": Duel(
        lambda a, b: _wins(a, 1.3 * b + 0.05) - a, lambda a, b: _wins(1.3 * a + 0.05, b) - a * a
    ),
    "Edgeworth's prices": _symmetric(_edgeworth, 100),
    "Varian's sales": _symmetric(lambda a, b: a * (0.2 + 0.6 * _wins(b, a))),
    "zero-sum rational game": Duel(_rational, lambda y, x: -_rational(x, y)),
    "silent duel": _symmetric(lambda a, b: a - b - np.sign(a - b) * a * b),
    "Tullock, exponent 4": _symmetric(lambda a, b: (a**4 + 1e-12) / (a**4 + b**4 + 2e-12) - a),
}


def nashconv(duel: Duel, points: list[np.ndarray]) -> float:
    """`points` are each player's quantiles."""
    total = 0.0
    for payoff, own, rival in ((duel.first, *points), (duel.second, *points[::-1])):
        beside = np.unique(rival[::8])[:, None] + [-1e-9, 0, 1e-9]
        tries = np.append(np.linspace(0, duel.top, 2001), beside).clip(0, duel.top)
        total += payoff(tries[:, None], rival).mean(1).max() - payoff(own[:, None], rival).mean()
    return total


def by_table(duel: Duel, plays: int, seed: int) -> tuple[float, int]:
    """NashConv and the plays used, of which calibration takes a tenth at most."""

    def payoffs(_: None, actions: list[np.ndarray]) -> np.ndarray:
        return np.column_stack([duel.first(*actions), duel.second(*actions[::-1])])

    game = nf.BlackBoxGame([nf.Box(0, duel.top)] * 2, payoffs, batched=True)
    with closing(simulator_for(game)) as simulator:
        scales, samples = calibrate(game, simulator, seed, plays // 25, plays // 17)
        used = simulator.payoffs_used
        stage = TableMethod().plan(Problem(simulator, Settings(seed=seed), scales, samples, plays - used, None, False))
    plan = RunPlan(seed=seed, scales=scales, stages=(stage,), calibration_payoffs=used)
    with closing(Replica(game, plan)) as replica:
        replica.advance(plan.rounds)
        at_quantiles, nothing = replica.strategy().at_quantiles, np.zeros((len(_LEVELS), 0))
        points = [at_quantiles(player, nothing, _LEVELS[None])[:, 0] for player in range(2)]
        return nashconv(duel, points), replica.payoffs_used


def by_lemke_howson(duel: Duel, plays: int, seed: int) -> float:
    """Infinite if it does not end."""
    count = int(plays**0.5)
    grid = np.linspace(0, duel.top, count)
    game = NormalFormGame([Player(payoff(grid[:, None], grid)) for payoff in duel[:2]])
    pivot = int(np.random.default_rng(seed).integers(2 * count)) if seed else 0
    weights, outcome = lemke_howson(game, init_pivot=pivot, max_iter=_MOST_PIVOTS, full_output=True)
    if not outcome.converged:
        return np.inf
    levels = [np.append(0, own.clip(0).cumsum() / own.clip(0).sum()) for own in weights]
    edges = np.concatenate([[0], (grid[1:] + grid[:-1]) / 2, [duel.top]])
    as_points = [grid[np.searchsorted(own, _LEVELS) - 1] for own in levels]
    return min(nashconv(duel, as_points), nashconv(duel, [np.interp(_LEVELS, own, edges) for own in levels]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plays", nargs="+", type=int, default=[10_000, 160_000])
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    for plays in arguments.plays:
        print(f"\n| {plays:,} plays | table | Lemke-Howson | its runs that did not end |\n" + "| --- " * 4 + "|")
        medians, started = [], time.process_time()
        for name, duel in GAMES.items():
            ours, used = zip(*(by_table(duel, plays, seed) for seed in range(arguments.seeds)), strict=True)
            assert max(used) <= plays
            theirs = [by_lemke_howson(duel, plays, seed) for seed in range(arguments.seeds)]
            ended = [figure for figure in theirs if np.isfinite(figure)]
            medians.append((statistics.median(ours), statistics.median(ended or [np.inf])))
            print(f"| {name} | {medians[-1][0]:.5f} | {medians[-1][1]:.5f} | {len(theirs) - len(ended)} |", flush=True)
        ours, theirs = np.median(medians, axis=0)
        print(f"| median | {ours:.5f} | {theirs:.5f} | |\n\n{time.process_time() - started:.0f} CPU-s")


if __name__ == "__main__":
    main()
