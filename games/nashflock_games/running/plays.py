"""Plays as data, for an executor in another process."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from nashflock_games.playing.simulator import States


def _record(numbers: int) -> np.dtype:
    return np.dtype([("row", "<i8"), ("seed", "<i8"), ("actions", "<f8", (numbers,))])


class Plays(NamedTuple):
    """Each play is a record of `width` bytes: its state's row in the `deal`, its hidden seed, and all the actions."""

    function: str
    # `Deal.encoded`, or nothing in a game without states. For episodes it is the strategies.
    deal: bytes
    # So many plays make a block, which a batched game is given at once.
    batch: int
    width: int
    records: bytes
    # Names the simulator that asks.
    asker: str
    # The most that one episode's result may take.
    result_bytes: int = 0

    @classmethod
    def packed(cls, function: str, states: States, actions: Sequence[np.ndarray], batch: int, asker: str) -> Self:
        numbers = np.hstack([np.reshape(action, (len(states), -1)) for action in actions])
        records = np.zeros(len(states), _record(numbers.shape[1]))
        records["row"] = states.origin.rows if states.origin else 0
        records["seed"], records["actions"] = states.seeds, numbers
        deal = states.origin.deal.encoded if states.origin else b""
        return cls(function, deal, batch, records.itemsize, records.tobytes(), asker, states.result_bytes)

    def unpacked(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, the seeds, and the actions side by side."""
        records = np.frombuffer(self.records, _record((self.width - _record(0).itemsize) // 8))
        return records["row"].copy(), records["seed"].copy(), records["actions"].copy()
