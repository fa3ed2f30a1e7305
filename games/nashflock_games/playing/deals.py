"""A black box's states as data. A state may be any Python object, so it is named by its deal and its row in that."""

import io
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Deal:
    """All that one call to `sample_state`, or to `sample_state_given`, depends on."""

    # The generator's state, and its seed sequence's, from which the game may spawn others.
    bits: dict[str, Any]
    sequence: dict[str, Any]
    count: int
    # The hidden seed of the first state.
    seed: int
    player: int | None = None
    observations: np.ndarray | None = None

    def generator(self) -> np.random.Generator:
        """As it was before the deal."""
        bits = np.random.PCG64(np.random.SeedSequence(**self.sequence))
        bits.state = self.bits  # type: ignore[assignment]
        return np.random.Generator(bits)

    @cached_property
    def encoded(self) -> bytes:
        """A line of JSON, and then any observations."""
        fields = [self.bits, self.sequence, self.count, self.seed, self.player]
        buffer = io.BytesIO()
        buffer.write(json.dumps(fields, default=lambda number: number.tolist()).encode() + b"\n")
        if self.observations is not None:
            np.lib.format.write_array(buffer, self.observations, allow_pickle=False)
        return buffer.getvalue()

    @classmethod
    def decoded(cls, data: bytes) -> Self:
        head, _, rest = data.partition(b"\n")
        bits, sequence, count, seed, player = json.loads(head)
        observations = np.lib.format.read_array(io.BytesIO(rest), allow_pickle=False) if rest else None
        return cls(bits, sequence, count, seed, player, observations)


class Sendable(Protocol):
    @property
    def encoded(self) -> bytes: ...


class Origin(NamedTuple):
    """Another process gets the same states from `simulator.take(simulator.received(deal.encoded), rows)`."""

    deal: Sendable
    rows: np.ndarray
