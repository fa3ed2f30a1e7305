"""Dividing a round's blocks among workers of unequal speed."""

import heapq
from collections.abc import Iterable, Sequence
from statistics import median_low

# Workers this close to the typical pace get equal shares, so that noise does not move blocks back and forth.
ALIKE = 1.25
# A worker that is too slow to be given anything is tried again after so many rounds: sooner at first, then seldom.
FIRST_REST, LONGEST_REST = 4, 256


class Pace:
    """A worker's seconds per block. Two samples are kept, so that one compilation or hiccup does not count."""

    def __init__(self) -> None:
        self.samples: list[float] = []
        self._rested, self._rest = 0, FIRST_REST

    @property
    def on_trial(self) -> bool:
        """It is given one block at a time, and expected to be as quick as the others."""
        return len(self.samples) < 2 or self._rested >= self._rest

    def usual(self, typical: float) -> float:
        own = typical if self.on_trial else min(self.samples)
        return typical if typical / ALIKE <= own <= typical * ALIKE else own

    def worst(self, typical: float) -> float:
        return typical if self.on_trial else max(self.samples)

    def observe(self, seconds: float) -> None:
        self.samples = [*self.samples[-1:], max(seconds, 1e-7)]
        self._rest = min(4 * self._rest, LONGEST_REST) if self._rested >= self._rest else FIRST_REST
        self._rested = 0

    def rest(self) -> None:
        self._rested += 1


def typical_pace(paces: Iterable[Pace]) -> float | None:
    known = [min(pace.samples) for pace in paces if pace.samples]
    return median_low(known) if known else None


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
