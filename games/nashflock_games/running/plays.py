"""Plays as data, for an executor in another process."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from nashflock_games.playing.simulator import States
from nashflock_games.spaces import Space


def _record(numbers: int) -> np.dtype:
    return np.dtype([("row", "<i8"), ("seed", "<i8"), ("actions", "<f8", (numbers,))])


class Plays(NamedTuple):
    """Each play is a record of `width` bytes: its state's row in the `deal`, its hidden seed, and all the actions."""

    function: str
    # `Deal.encoded`, or nothing in a game without states.
    deal: bytes
    # So many plays make a block, which a batched game is given at once.
    batch: int
    width: int
    records: bytes
    # Names the simulator that asks.
    asker: str

    @classmethod
    def packed(cls, function: str, states: States, actions: Sequence[np.ndarray], batch: int, asker: str) -> Self:
        numbers = np.hstack([np.reshape(action, (len(states), -1)) for action in actions])
        records = np.zeros(len(states), _record(numbers.shape[1]))
        records["row"] = states.origin.rows if states.origin else 0
        records["seed"], records["actions"] = states.seeds, numbers
        deal = states.origin.deal.encoded if states.origin else b""
        return cls(function, deal, batch, records.itemsize, records.tobytes(), asker)

    def unpacked(self, spaces: Sequence[Space]) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """The rows, the seeds, and each player's actions."""
        *starts, numbers = accumulate(space.size for space in spaces)
        records = np.frombuffer(self.records, _record(numbers))
        return records["row"].copy(), records["seed"].copy(), np.split(records["actions"].copy(), starts, axis=1)
