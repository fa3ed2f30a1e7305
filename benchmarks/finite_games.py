"""Finite games whose tables are too large to play twice: true NashConv at default settings, beside the reported range.

There are two games each of three kinds: many alike players, numbered plans, and ordered values under noise. The truth
is worked out here from the expected payoffs.
"""

import argparse
import itertools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import binom, poisson

import nashflock as nf

Mixtures = list[np.ndarray]


class Case(NamedTuple):
    game: nf.BlackBoxGame
    nashconv: Callable[[Mixtures], float]
    budget: int


def tabulated(table: np.ndarray, budget: int, payoffs: Callable | None = None, deal: Callable | None = None) -> Case:
    """Two players. `table` has their expected payoffs on its last axis."""

    def nashconv(mixtures: Mixtures) -> float:
        values = table[..., 0] @ mixtures[1], mixtures[0] @ table[..., 1]
        return sum(own.max() - own @ weights for own, weights in zip(values, mixtures, strict=True))

    def looked_up(_: None, picks: list[np.ndarray]) -> np.ndarray:
        return table[tuple(np.hstack(picks).astype(int).T)]

    spaces = [nf.Discrete(count) for count in table.shape[:2]]
    return Case(nf.BlackBoxGame(spaces, payoffs or looked_up, deal, batched=True), nashconv, budget)


def patches() -> Case:
    """Sixteen foragers choose among five patches. Each is shared equally, and spoils if more than six come."""
    yields = np.array([10.0, 8, 7, 5, 4])

    def earned(patch: np.ndarray, crowd: np.ndarray) -> np.ndarray:
        return yields[patch] / crowd * (crowd <= 6)

    def payoffs(_: None, picks: list[np.ndarray]) -> np.ndarray:
        chosen = np.hstack(picks).astype(int)
        return earned(chosen, (chosen[:, :, None] == chosen[:, None]).sum(2))

    def nashconv(mixtures: Mixtures) -> float:
        others = np.arange(16)[:, None]
        values = (binom.pmf(others, 15, mixtures[0]) * earned(np.arange(5), others + 1)).sum(0)
        return 16 * (values.max() - values @ mixtures[0])

    return Case(nf.BlackBoxGame([nf.Discrete(5)] * 16, payoffs, symmetric=True, batched=True), nashconv, 8000)


def patrols() -> Case:
    """Five guards and four smugglers choose among four roads. A guard catches each smuggler with a chance of a half."""
    loads = np.array([4.0, 3, 2, 1.5])

    def payoffs(_: None, picks: list[np.ndarray]) -> np.ndarray:
        guards, smugglers = np.hsplit(np.hstack(picks).astype(int), [5])
        beside = (guards[:, :, None] == guards[:, None]).sum(2)
        met = guards[:, :, None] == smugglers[:, None]
        seized = loads[guards] * met.sum(2) * (1 - 0.5**beside) / beside
        return np.hstack([seized, loads[smugglers] * 0.5 ** met.sum(1)])

    def nashconv(mixtures: Mixtures) -> float:
        guard, smuggler, beside = mixtures[0], mixtures[-1], np.arange(1, 6)[:, None]
        seized = 4 * smuggler * loads * (binom.pmf(beside - 1, 4, guard) * (1 - 0.5**beside) / beside).sum(0)
        passed = loads * (1 - guard / 2) ** 5
        return 5 * (seized.max() - seized @ guard) + 4 * (passed.max() - passed @ smuggler)

    roles = ["guard"] * 5 + ["smuggler"] * 4
    return Case(nf.BlackBoxGame([nf.Discrete(4)] * 9, payoffs, roles=roles, batched=True), nashconv, 5000)


def line_ups() -> Case:
    """Two teams each send five of six players to five boards, in any order. The stronger player wins a board."""
    orders = np.array(list(itertools.permutations(range(6), 5)))[::2]
    strengths = np.array([1, 3, 4, 7, 8, 11])[orders], np.array([2, 3, 5, 6, 9, 10])[orders]
    lead = np.sign(strengths[0][:, None] - strengths[1]) @ np.array([3, 2, 2, 1, 1])
    return tabulated(lead[..., None] * np.array([1.0, -1]), 30_000)


def raids() -> Case:
    """A defender covers four of eleven sites and a raider strikes three. They value the sites differently."""
    rng = np.random.default_rng(0)
    covered, struck = (np.eye(11)[list(itertools.combinations(range(11), count))].sum(1) for count in (4, 3))
    losses, loot = rng.uniform(1, 3, (2, 11))
    hits = (1 - covered[:, None]) * struck
    return tabulated(np.stack([-hits @ losses, hits @ loot - 0.5 * covered @ struck.T], -1), 20_000)


def bakeries() -> Case:
    """Two bakers bake up to 40 loaves for Poisson crowds. Those who find one sold out try the other."""
    means, crowds, loaves = np.array([18, 11]), np.arange(70), np.arange(41)

    def profits(demands: np.ndarray, baked: np.ndarray) -> np.ndarray:
        return 5 * np.minimum(baked, demands + np.maximum(demands - baked, 0)[..., ::-1]) - 3 * baked

    demands, chances = np.stack(np.indices((70, 70)), -1), np.outer(*poisson.pmf(crowds, means[:, None]))
    table = np.array(
        [[np.einsum("ij,ijp->p", chances, profits(demands, np.array([a, b]))) for b in loaves] for a in loaves]
    )
    return tabulated(
        table, 10_000, lambda d, picks: profits(d, np.hstack(picks)), lambda rng, n: rng.poisson(means, (n, 2))
    )


def fares() -> Case:
    """Two ferries choose among 80 fares. Each of 200 travellers takes one of them, or stays at home."""
    prices, appeal, costs = np.linspace(1, 8.9, 80), np.array([4.0, 3.2]), np.array([2.0, 1.5])

    def shares(picks: np.ndarray) -> np.ndarray:
        pull = np.exp(appeal - prices[picks])
        return pull / (1 + pull.sum(-1, keepdims=True))

    def payoffs(draws: np.ndarray, picks: list[np.ndarray]) -> np.ndarray:
        chosen = np.hstack(picks).astype(int)
        first, second = shares(chosen).T[..., None]
        return (prices[chosen] - costs) * np.c_[(draws < first).sum(1), (draws > 1 - second).sum(1)]

    every = np.stack(np.indices((80, 80)), -1)
    table = 200 * (prices[every] - costs) * shares(every)
    return tabulated(table, 10_000, payoffs, lambda rng, n: rng.random((n, 200), np.float32))


CASES = {case.__name__: case for case in (patches, patrols, line_ups, raids, bakeries, fares)}


def measure(case: Case, seed: int) -> tuple[float, ...]:
    """True NashConv, whether the range held it, the range's high end, the stake, the plays and the CPU seconds."""
    began, solution = time.process_time(), nf.solve(case.game, max_payoffs=case.budget, seed=seed)
    seconds, found = time.process_time() - began, solution.evaluation
    truth = case.nashconv([own.probability.to_numpy() for _, own in solution.to_frame().groupby("player", sort=False)])
    held = found.low - 1e-6 <= truth <= found.high + 1e-6
    return truth, held, found.high, found.stake or 0, solution.payoffs_used, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args()
    print("| game | budget | plays | stake | NashConv | worst | high end | ranges held | CPU seconds |")
    for name in given.names:
        case = CASES[name]()
        rows = np.array([measure(case, seed) for seed in range(given.seeds)])
        truth, _, high, stake, plays, seconds = np.median(rows, axis=0)
        figures = " | ".join(f"{number:.2g}" for number in (stake, truth, rows[:, 0].max(), high))
        held = f"{rows[:, 1].sum():.0f} of {len(rows)}"
        print(f"| `{name}` | {case.budget:,} | {plays:,.0f} | {figures} | {held} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
