"""NashConv in first-price LLLLGG by a grid search in NumPy, which shares no code with the game or the evaluator."""

from collections.abc import Callable
from itertools import product

import numpy as np

# From a bidder and its values (n, 2) to its bids (n, 2).
Strategy = Callable[[int, np.ndarray], np.ndarray]

# The items of each bidder's two bundles, as bits.
_BUNDLES = [(0x03, 0x06), (0x0C, 0x18), (0x30, 0x60), (0xC0, 0x81), (0x0F, 0xF0), (0x3C, 0xC3)]
_TOPS = [1, 1, 1, 1, 2, 2]
_NOTHING, _TIE = 2, 1e-7


def _allocations() -> np.ndarray:
    """A row for each allocation that leaves no wanted bundle unsold, with each bidder's bundle or `_NOTHING`."""
    rows = []
    for choice in product(range(3), repeat=6):
        sold = [_BUNDLES[bidder][bundle] for bidder, bundle in enumerate(choice) if bundle != _NOTHING]
        taken = int(np.bitwise_or.reduce([0, *sold]))
        waiting = [items for bidder, bundle in enumerate(choice) if bundle == _NOTHING for items in _BUNDLES[bidder]]
        if taken == sum(sold) and all(items & taken for items in waiting):
            rows.append(choice)
    return np.array(rows)


def _win_chances(strategy: Strategy, bidder: int, bids: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """For each pair of bids, the chance of winning each bundle, against the same n draws of the rivals."""
    allocations = _allocations()
    totals = np.zeros((n, len(allocations)))
    for rival in set(range(6)) - {bidder}:
        offers = np.pad(strategy(rival, rng.uniform(0, _TOPS[rival], (n, 2))), [(0, 0), (0, 1)])
        totals += offers[:, allocations[:, rival]]
    # By what the bidder gets: the most that the rivals add, and how many allocations tie for that.
    groups = [totals[:, allocations[:, bidder] == outcome] for outcome in range(3)]
    rests = np.array([group.max(1) for group in groups])
    counts = np.array([(rest - _TIE <= group.T).sum(0) for group, rest in zip(groups, rests, strict=True)])
    chances = np.empty((len(bids), 2))
    for row, pair in enumerate(bids):
        sums = rests + np.append(pair, 0)[:, None]
        lots = counts * (sums >= sums.max(0) - _TIE)
        chances[row] = (lots[:2] / lots.sum(0)).mean(1)
    return chances


def _square(points: np.ndarray) -> np.ndarray:
    return np.array(list(product(points, points)))


def grid_nashconv(strategy: Strategy, rivals: int = 2**15, steps: int = 80, types: int = 32) -> tuple[float, float]:
    """Best bids scored on the draws that chose them, which reads high, and on fresh draws, which reads low."""
    rng, gaps = np.random.default_rng(0), np.zeros(2)
    for bidder, top in enumerate(_TOPS):
        values = _square((np.arange(types) + 0.5) / types * top)
        own = np.asarray(strategy(bidder, values), float)
        # The second point beats the rivals that bid nothing.
        grid = _square(np.insert(np.linspace(0, top, steps + 1), 1, 1e-5))
        bids = np.vstack([own, grid])
        chances = _win_chances(strategy, bidder, bids, rivals, rng)
        payoffs = values @ chances.T - (bids * chances).sum(1)
        gaps[0] += np.mean(payoffs.max(1) - payoffs.diagonal())
        pairs = np.vstack([bids[payoffs.argmax(1)], own])
        fresh = _win_chances(strategy, bidder, pairs, rivals, rng) * (np.vstack([values, values]) - pairs)
        best, kept = fresh.sum(1).reshape(2, -1)
        gaps[1] += np.mean(best - kept)
    return float(gaps[0]), float(gaps[1])
