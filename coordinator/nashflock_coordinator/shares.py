"""Dividing a round's blocks among workers of unequal speed."""

import heapq
from collections.abc import Iterable, Sequence
from statistics import median_low

# Workers this close to the typical pace get equal shares, so that noise does not move blocks back and forth.
ALIKE = 1.25
# A worker that is too slow to be given anything looks this much quicker each round, until it is tried again.
FORGIVENESS = 0.99


class Pace:
    """A worker's seconds per block. Two samples are kept, so that one compilation or hiccup does not count."""

    def __init__(self) -> None:
        self._samples: list[float] = []

    @property
    def usual(self) -> float | None:
        return min(self._samples, default=None)

    @property
    def worst(self) -> float | None:
        return max(self._samples, default=None)

    def observe(self, seconds: float, typical: float | None) -> None:
        seconds = max(seconds, 1e-7)
        self._samples = [self._samples[-1] if self._samples else typical or seconds, seconds]

    def forgive(self) -> None:
        self._samples = [sample * FORGIVENESS for sample in self._samples]


def typical_pace(paces: Iterable[Pace]) -> float | None:
    known = [usual for pace in paces if (usual := pace.usual) is not None]
    return median_low(known) if known else None


def levelled(pace: Pace, typical: float) -> float:
    usual = pace.usual
    return typical if usual is None or typical / ALIKE <= usual <= typical * ALIKE else usual


def divide(blocks: int, workers: Sequence[tuple[float, float]]) -> list[int]:
    """Each worker's share, given (seconds until it is free, seconds per block): the round then ends soonest."""
    shares = [0] * len(workers)
    finishes = [(busy + pace, index) for index, (busy, pace) in enumerate(workers)]
    heapq.heapify(finishes)
    for _ in range(blocks):
        finish, index = finishes[0]
        shares[index] += 1
        heapq.heapreplace(finishes, (finish + workers[index][1], index))
    return shares
