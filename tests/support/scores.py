"""The NashConv of the stored runs' games by brute force, without nashflock's evaluator.

`sample` is a `Solution.sample`, or anything that is called like it.
"""

import numpy as np

from support.stored_contests import INSPECTION, PRIZES

_DRAWS = 2**14


def _wins(bids, rivals):
    """The chance that each bid beats a draw from `rivals`. Ties are split."""
    ordered = np.sort(rivals)
    return (np.searchsorted(ordered, bids, "left") + np.searchsorted(ordered, bids, "right")) / (2 * len(ordered))


def _blind(sample, draws=_DRAWS):
    return [sample(player, np.zeros((draws, 0)), seed=player)[:, 0] for player in (0, 1)]


def first_price(sample):
    values, grid = (np.arange(_DRAWS)[:, None] + 0.5) / _DRAWS, np.linspace(0, 1, 501)
    # A solution warns of values beyond those that it was trained on.
    bids = [sample(player, values.clip(0.02, 0.98), seed=player)[:, 0] for player in (0, 1)]
    return sum(
        (_wins(grid, rivals) * (values - grid)).max(1).mean() - (_wins(own, rivals) * (values[:, 0] - own)).mean()
        for own, rivals in (bids, bids[::-1])
    )


def all_pay(sample):
    bids, grid = _blind(sample, 2**18), np.linspace(0, 2, 2001)
    return sum((_wins(grid, b) - grid).max() - (_wins(a, b) - a).mean() for a, b in (bids, bids[::-1]))


def tullock(sample):
    def payoff(prize, own, rivals):
        return (prize * (own[:, None] + 0.01) / (own[:, None] + rivals + 0.02)).mean(1) - own

    efforts, grid = _blind(sample, 1024), np.linspace(0, 1, 1001)
    return sum(
        payoff(prize, grid, rivals).max() - payoff(prize, own, rivals).mean()
        for prize, own, rivals in zip(PRIZES, efforts, efforts[::-1], strict=True)
    )


def inspection(sample):
    first, second = (np.array([1 - own.mean(), own.mean()]) for own in _blind(sample, 2**18))
    rows, columns = INSPECTION[..., 0] @ second, first @ INSPECTION[..., 1]
    return rows.max() - first @ rows + columns.max() - second @ columns


def random_blotto(sample):
    """Two players, three battlefields, and budgets that both see."""
    steps, total = np.linspace(0, 1, 41), 0.0
    grid = np.array([(a, b, max(1 - a - b, 0)) for a in steps for b in steps if a + b < 1.001])
    levels = (np.arange(6) + 0.5) / 6
    for budgets in ((a, b) for a in levels for b in levels):
        forces = [budgets[p] * sample(p, np.tile(budgets, (1024, 1)), seed=p) for p in (0, 1)]
        for budget, own, rivals in zip(budgets, forces, forces[::-1], strict=True):
            best, mean = (sum(map(_wins, tried.T, rivals.T)) for tried in (budget * grid, own))
            total += best.max() - mean.mean()
    return total / len(levels) ** 2
