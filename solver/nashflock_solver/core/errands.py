"""The work of a run that is not a round's blocks, and the names of the ledgers that keep its plays."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

from nashflock_games.running.entries import Entry
from nashflock_solver.record import Record


class Errand(Record):
    """`round` is that of the strategy to review, or the round that all workers probe in lockstep."""

    kind: Literal["plan", "round", "review", "final", "evaluate"]
    round: int = 0
    training_payoffs: int = 0
    # The most plays that a time limit leaves it.
    cap: int | None = None

    @property
    def ledger(self) -> str:
        return f"{self.kind}-{self.round}" + (f"-{self.cap}" if self.cap else "")


def blocks_ledger(round: int) -> str:
    """Holds the blocks of a slow round as they come in, until a checkpoint has passed it."""
    return f"blocks-{round}"


def block_entry(block: int, scalars: bytes) -> bytes:
    """Trailing zeros are left off, since a round may have far more room than it needs."""
    return Entry(first=block, count=1, data=scalars.rstrip(b"\0")).to_bytes()


def kept_blocks(entries: Iterable[bytes], size: int) -> dict[int, bytes]:
    """By block, each of `size` bytes. A block is entered again if its first author turned out to be wrong."""
    blocks: dict[int, bytes] = {}
    for stored in entries:
        with suppress(ValueError):
            if (entry := Entry.from_bytes(stored)).count == 1 and len(entry.data) <= size:
                blocks[entry.first] = entry.data.ljust(size, b"\0")
    return blocks


def is_spent(ledger: str, planned: bool, checkpoint: int, reviewed: Iterable[int]) -> bool:
    """Whether the ledger's plays are part of something that is stored."""
    kind, round, *_ = ledger.split("-")
    if kind in ("round", "blocks"):
        return int(round) < checkpoint
    return planned if kind == "plan" else kind == "review" and int(round) in reviewed
