"""The entries of a ledger, as they are stored in Redis and in a run folder: a line of JSON, and then numbers."""

from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt


class Entry(BaseModel):
    """Any of three things, in this order: the results of some blocks, a release of claims, and a claim."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    author: str = ""
    # The call's place in its task, a hash of its plays, and how many blocks it is cut into.
    call: NonNegativeInt = 0
    key: str = ""
    blocks: int = Field(default=0, ge=0, le=2**26)

    first: NonNegativeInt = 0
    count: NonNegativeInt = 0
    # The game failed in these blocks, and so the call does.
    error: str | None = None
    # Plays that were made again a hair inside the spaces, and what playing showed of the game's own chance.
    extra_plays: NonNegativeInt = 0
    has_chance: bool = False
    is_random: bool = False
    # The columns, if they are statistics.
    names: tuple[str, ...] = ()
    data: bytes = Field(default=b"", exclude=True)

    # Workers whose claims end. With `restart`, all do, and errors are forgotten: the run has been resumed.
    releases: tuple[str, ...] = ()
    restart: bool = False
    # Asks for so many of the blocks that nobody has.
    claims: NonNegativeInt = 0

    def to_bytes(self) -> bytes:
        return self.model_dump_json(exclude_defaults=True).encode() + b"\n" + self.data

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """Raises ValueError for anything else."""
        head, _, data = stored.partition(b"\n")
        return cls.model_validate_json(head).model_copy(update={"data": data})

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(self.data, "<f8")

    def lasting(self) -> Self | None:
        """What is still of use to a run that is resumed elsewhere."""
        if not self.count or self.error is not None:
            return None
        return self.model_copy(update={"author": "", "claims": 0, "releases": ()})
