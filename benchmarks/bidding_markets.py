"""Markets of many players or many numbers as black boxes, each with a NashConv that needs no evaluator."""

import itertools
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution

import nashflock as nf

# The actions of a player at these observations.
Sample = Callable[[int, np.ndarray], np.ndarray]


def sampler_of(solution: nf.Solution) -> Sample:
    seeds = itertools.count()

    def sample(player, observations):
        with warnings.catch_warnings(action="ignore"):  # of the rare values beyond those that were trained on
            return solution.sample(player, observations, seed=next(seeds)).astype(float)

    return sample


class SlotAuction:
    """Bidders pay what they bid for each click, if they meet the reserve. The highest bid gets the most clicks.

    `logs` has a column of past values for each bidder, from which its value is drawn.
    """

    def __init__(self, logs: np.ndarray, clicks: list[float], reserve: float, top: float) -> None:
        self._logs, self._clicks, self._reserve = logs, np.array([*clicks, 0]), reserve
        self.game = nf.BlackBoxGame(
            [nf.Box(0, top)] * logs.shape[1],
            lambda values, actions: self._won(bids := np.hstack(actions)) * (values - bids),
            self._values,
            lambda values, player: values[:, player : player + 1],
            statistics=lambda _, actions: {"revenue": (self._won(bids := np.hstack(actions)) * bids).sum(1)},
            batched=True,
        )

    def _values(self, rng: np.random.Generator, n: int) -> np.ndarray:
        rows = rng.integers(len(self._logs), size=(n, self._logs.shape[1]))
        return np.take_along_axis(self._logs, rows, 0)

    def _won(self, bids: np.ndarray) -> np.ndarray:
        leaders, won = np.argsort(-bids, axis=1)[:, : len(self._clicks) - 1], np.zeros(bids.shape)
        np.put_along_axis(won, leaders, self._clicks[:-1], 1)
        return won * (bids >= self._reserve)

    def nashconv(self, sample: Sample, n: int = 200_000) -> float:
        values, total = self._values(rng := np.random.default_rng(0), n), 0.0
        bids = np.hstack([sample(player, own[:, None]) for player, own in enumerate(values.T)])
        # Ties are split at random, and a deviation may stay just above them.
        bids = bids + 1e-9 * rng.random(bids.shape)
        tries, steps = np.linspace(self._reserve, bids.max(), 1500) + 2e-9, -np.diff(self._clicks)
        leading = -np.sort(-bids, axis=1)[:, : len(self._clicks)]
        for log, value, own in zip(self._logs.T, values.T, bids.T, strict=True):
            to_beat = np.sort(np.where(own[:, None] >= leading[:, :-1], leading[:, 1:], leading[:, :-1]), axis=0)
            tried, made = (steps @ [np.searchsorted(rival, x) for rival in to_beat.T] / n for x in (tries, own))
            types = np.unique(log)
            best = ((types[:, None] - tries) * tried).max(1).clip(0)[np.searchsorted(types, value)]
            total += (best - (value - own) * made * (own >= self._reserve)).mean()
        return total


def advertisers() -> SlotAuction:
    """Eight with lognormal values in whole cents, for three slots. The equilibrium's revenue is 2.947."""
    medians, spreads = [2, 1.7, 1.5, 1.2, 1.1, 1, 0.8, 0.7], [0.3, 0.5, 0.4, 0.6, 0.3, 0.5, 0.7, 0.4]
    logs = np.random.default_rng(1).lognormal(np.log(medians), spreads, (5000, 8)).round(2)
    return SlotAuction(logs, [1, 0.6, 0.3], reserve=1.5, top=10)


def unlike_bidders(count: int) -> SlotAuction:
    """For one item. Values are uniform from 0 up to a limit, which is 1 for the weakest and 2 for the strongest."""
    return SlotAuction(np.outer(np.linspace(0, 1, 1001), np.linspace(1, 2, count)), [1], reserve=0, top=2)


class PowerGrid:
    """Three generators on three buses offer three blocks each, and are paid nodal prices. One line is limited."""

    _COSTS = np.array([[15.0, 22, 30], [20, 28, 38], [35, 45, 60]])
    # The last block is load that goes unserved, at the price cap.
    _SIZES, _CAP, _LIMIT = np.array([60.0, 50, 40, 50, 40, 40, 40, 30, 30, 1000]), 100, 88
    # The share of each block's power that crosses the line.
    _CROSSING = np.array([2, 2, 2, 1, 1, 1, 0, 0, 0, 0]) / 3

    def __init__(self) -> None:
        spaces = [nf.Box(costs, self._CAP) for costs in self._COSTS]
        self.game = nf.BlackBoxGame(spaces, self.profits, lambda rng, n: rng.uniform(120, 260, (n, 1)), batched=True)

    def _merit_order(self, loads: np.ndarray, offers: np.ndarray, tolls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each block makes, and its price, if the line is not limited but charges a toll."""
        charges = tolls[:, None] * self._CROSSING
        order, made = np.argsort(offers + charges, axis=1), np.zeros(offers.shape)
        sizes = self._SIZES[order]
        np.put_along_axis(made, order, (loads - sizes.cumsum(1) + sizes).clip(0, sizes), 1)
        return made, np.where(made > 0, offers + charges, 0).max(1, keepdims=True) - charges

    def profits(self, loads: np.ndarray, actions: list[np.ndarray]) -> np.ndarray:
        offers = np.column_stack([*map(np.sort, actions), np.full(len(loads), self._CAP)]) + 1e-7 * np.arange(10)
        made, prices = self._merit_order(loads, offers, np.zeros(len(loads)))
        full = made @ self._CROSSING > self._LIMIT
        made[full], prices[full] = self._congested(loads[full], offers[full])
        return (made * prices)[:, :9].reshape(-1, 3, 3).sum(2) - (made[:, :9].reshape(-1, 3, 3) * self._COSTS).sum(2)

    def _congested(self, loads: np.ndarray, offers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bisects among the tolls at which two blocks change places, for the one at which the line is just full."""
        near, far = np.nonzero(self._CROSSING[:, None] > self._CROSSING)
        swaps = np.sort((offers[:, far] - offers[:, near]) / (self._CROSSING[near] - self._CROSSING[far])).clip(0)
        between, rows = (np.c_[swaps, swaps[:, -1] + 1] + np.c_[0 * loads, swaps]) / 2, np.arange(len(loads))
        low, high = np.zeros(len(loads), int), np.full(len(loads), len(near))
        while (high - low > 1).any():
            middle = (low + high) // 2
            over = self._merit_order(loads, offers, between[rows, middle])[0] @ self._CROSSING > self._LIMIT
            low, high = np.where(over, middle, low), np.where(over, high, middle)
        (before, _), (after, _) = (self._merit_order(loads, offers, between[rows, end]) for end in (low, high))
        share = (before @ self._CROSSING - self._LIMIT) / ((before - after) @ self._CROSSING)
        return before + share[:, None] * (after - before), self._merit_order(loads, offers, swaps[rows, low])[1]

    def nashconv(self, sample: Sample) -> float:
        """A response is sought on some plays and scored on others, so this reads a little low."""
        searched, scored = (self._plays(sample, n) for n in (1024, 2**16))

        def profit(player: int, offer: np.ndarray, loads: np.ndarray, actions: list[np.ndarray]) -> float:
            changed = [np.tile(offer, (len(loads), 1)) if p == player else own for p, own in enumerate(actions)]
            return self.profits(loads, changed)[:, player].mean()

        total = 0.0
        for player, costs in enumerate(self._COSTS):
            bounds = [(cost, self._CAP) for cost in costs]
            first = np.r_[
                searched[1][player][:10], np.sort(np.random.default_rng(0).uniform(costs, self._CAP, (30, 3)))
            ]
            found = differential_evolution(
                lambda offer, p=player: -profit(p, offer, *searched),
                bounds,
                init=first,
                maxiter=15,
                tol=0,
                seed=0,
                polish=False,
            )
            best = max(
                profit(player, offer, *scored) for offer in found.population[found.population_energies.argsort()[:5]]
            )
            total += max(best - self.profits(*scored)[:, player].mean(), 0)
        return total

    def _plays(self, sample: Sample, n: int) -> tuple[np.ndarray, list[np.ndarray]]:
        return np.linspace(120, 260, 2 * n + 1)[1::2, None], [sample(player, np.zeros((n, 0))) for player in range(3)]
