"""One round's blocks, while their scalars come in."""

from collections.abc import Iterable

import numpy as np

from nashflock_proto.limits import SCALAR_BYTES
from nashflock_solver.core.ledger_names import kept_blocks


class PendingRound:
    """A pending round without blocks only gathers digests."""

    def __init__(
        self, round: int, blocks: int, width: int, check: bool, since: float = 0.0, lone: bool = False
    ) -> None:
        """A `lone` round is one block of heavy work, in a stage whose other rounds have many."""
        self.since, self.lone = since, lone
        self.round = round
        self.blocks = blocks
        self.check = check
        # Blocks that nobody is expected to deliver, in order.
        self.unassigned = list(range(blocks))
        self._size = width * SCALAR_BYTES
        self._filled: dict[int, tuple[str, bytes]] = {}
        self._kept: set[int] = set()

    @property
    def complete(self) -> bool:
        return 0 < self.blocks == len(self._filled)

    def vector(self) -> bytes:
        return b"".join([self._filled[block][1] for block in range(self.blocks)])

    def take(self, most: int) -> range:
        """The first unassigned blocks, as many as are consecutive."""
        first, count = self.unassigned[0], min(most, len(self.unassigned))
        while self.unassigned[count - 1] != first + count - 1:
            count -= 1
        del self.unassigned[:count]
        return range(first, first + count)

    def give_back(self, blocks: Iterable[int]) -> bool:
        """Whether any of them was still wanted."""
        wanted = {block for block in blocks if block not in self._filled}
        self.unassigned = sorted(wanted.union(self.unassigned))
        return bool(wanted)

    def fault_in(self, blocks: range, scalars: bytes) -> str | None:
        if len(scalars) != len(blocks) * self._size:
            return f"it sent {len(scalars)} bytes of scalars where {len(blocks) * self._size} were due"
        if not np.isfinite(np.frombuffer(scalars, "<f4")).all():
            return "it sent a scalar that is not finite"
        return None

    def fill(self, worker: str, blocks: range, scalars: bytes) -> None:
        """The first to deliver a block counts, so a simulator that is not repeatable still gives one vector."""
        for start, block in zip(range(0, len(scalars), self._size), blocks, strict=True):
            self._filled.setdefault(block, (worker, scalars[start : start + self._size]))
        if self.unassigned:
            self.unassigned = [block for block in self.unassigned if block not in self._filled]

    def restore(self, entries: list[bytes]) -> None:
        """Takes in the blocks that an earlier coordinator kept."""
        for block, scalars in kept_blocks(entries, self._size).items():
            if block < self.blocks and not self.fault_in(range(1), scalars):
                self.fill("", range(block, block + 1), scalars)
                self._kept.add(block)

    def take_unkept(self) -> dict[int, bytes]:
        new = {block: scalars for block, (_, scalars) in self._filled.items() if block not in self._kept}
        self._kept.update(new)
        return new

    def erase(self, worker: str) -> None:
        authored = [block for block, (author, _) in self._filled.items() if author == worker]
        for block in authored:
            del self._filled[block]
        self._kept.difference_update(authored)
        self.give_back(authored)
