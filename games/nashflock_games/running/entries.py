"""The entries of a play log, as they are stored in Redis and in a run folder: a line of JSON, and then numbers."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt

from nashflock_games.playing.simulator import Scores


class Entry(BaseModel):
    """The results of `count` blocks of a call, from the `first` on."""

    # Ledgers of format 1 may also hold workers' claims.
    model_config = ConfigDict(frozen=True, extra="ignore")

    # A hash of the call's plays. Where one ledger has several calls with the same key, `call` gives their order.
    key: str = ""
    call: NonNegativeInt = 0

    first: NonNegativeInt = 0
    count: NonNegativeInt = 0
    # Plays that were made again a hair inside the spaces, and what playing showed of the game's own chance.
    extra_plays: NonNegativeInt = 0
    has_chance: bool = False
    is_random: bool = False
    # The columns, if they are statistics.
    names: tuple[str, ...] = ()
    # Set in a stored entry whose blocks failed.
    error: str | None = None
    data: bytes = Field(default=b"", exclude=True)

    @classmethod
    def of(cls, scores: Scores, blocks: range, key: str = "", call: int = 0) -> Self:
        shown = {name: getattr(scores, name) for name in ("names", "extra_plays", "has_chance", "is_random")}
        data = scores.values.astype("<f8", copy=False).tobytes()
        return cls(key=key, call=call, first=blocks.start, count=len(blocks), data=data, **shown)

    def scores(self, plays: int) -> Scores:
        values = np.frombuffer(self.data, "<f8").reshape(plays, -1).copy()
        return Scores(values, self.names, self.extra_plays, self.has_chance, self.is_random)

    @property
    def blocks(self) -> range:
        return range(self.first, self.first + self.count)

    def to_bytes(self) -> bytes:
        return self.model_dump_json(exclude_defaults=True).encode() + b"\n" + self.data

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """Raises ValueError for anything else."""
        head, _, data = stored.partition(b"\n")
        return cls.model_validate_json(head).model_copy(update={"data": data})


def results(stored: Iterable[bytes]) -> Iterator[Entry]:
    """The entries that hold any. The plays of a damaged one are made again."""
    for data in stored:
        with suppress(ValueError):
            if (entry := Entry.from_bytes(data)).count and entry.error is None:
                yield entry
