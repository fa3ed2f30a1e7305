"""The ledgers of a run's play log: one for each step whose result has not been stored yet."""

from collections.abc import Iterable, Mapping

import numpy as np

from nashflock_games.running.entries import Entry, results

PLANNING, EVALUATING = "plan-0", "evaluate-0"
_WHOLE = "whole round"


def step_ledger(round: int) -> str:
    """Of the plays that take a sequential method on from its checkpoint of this round."""
    return f"round-{round}"


def review_ledger(round: int, final: bool = False) -> str:
    return f"{'final' if final else 'review'}-{round}"


def blocks_ledger(round: int) -> str:
    """Holds the blocks of a slow replicated round as they come in, until a checkpoint has passed it."""
    return f"blocks-{round}"


def block_entry(block: int, scalars: bytes) -> bytes:
    """Trailing zeros are left off, since a round may have far more room than it needs."""
    return Entry(first=block, count=1, data=scalars.rstrip(b"\0")).to_bytes()


def kept_blocks(entries: Iterable[bytes], size: int) -> dict[int, bytes]:
    """By block, each of `size` bytes. A block is entered again if its first author turned out to be wrong."""
    return {e.first: e.data.ljust(size, b"\0") for e in results(entries) if e.count == 1 and len(e.data) <= size}


def round_entry(scalars: bytes) -> bytes:
    """All of a round's blocks as one, in place of any that were kept before."""
    return Entry(key=_WHOLE, count=1, data=scalars.rstrip(b"\0")).to_bytes()


def stored_blocks(ledgers: Mapping[str, Iterable[bytes]]) -> dict[int, dict[int, np.ndarray]]:
    """The scalars of all kept blocks, by round and block, without their trailing zeros."""
    rounds: dict[int, dict[int, np.ndarray]] = {}
    for name in (name for name in ledgers if name.startswith("blocks-")):
        for entry in results(ledgers[name]):
            round, scalars = int(name.split("-")[1]), np.frombuffer(entry.data + bytes(-len(entry.data) % 4), "<f4")
            rounds[round] = ({} if entry.key == _WHOLE else rounds.get(round, {})) | {entry.first: scalars}
    return rounds


def is_spent(ledger: str, planned: bool, checkpoint: int, reviewed: Iterable[int]) -> bool:
    """Whether the ledger's plays are part of something that is stored."""
    kind, round, *_ = ledger.split("-")
    if kind in ("round", "blocks"):
        return int(round) < checkpoint
    return planned if kind == "plan" else kind == "review" and int(round) in reviewed
