"""Where a run stands, as it is stored: the state of one stage, and what later stages need of the earlier ones."""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from nashflock_solver.calibration.scales import GameScales
from nashflock_solver.core.archive import pack, unpack
from nashflock_solver.core.method import Arrays

_LEAD = "leading strategy"


def digest_of(round: int, arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256(str(round).encode())
    for array in arrays:
        digest.update(np.asarray(array).tobytes())
    return digest.hexdigest()[:32]


class Checkpoint(NamedTuple):
    round: int
    payoffs_used: int
    digest: str
    arrays: Arrays
    # The round within the stage at which it ended early, and whether a failure ended it.
    ended: int | None = None
    failed: bool = False
    # Those that an earlier stage has measured, and the strategy of one that checked itself.
    scales: GameScales | None = None
    lead: bytes | None = None

    def to_bytes(self) -> bytes:
        header = {"round": self.round, "payoffs_used": self.payoffs_used, "digest": self.digest}
        header |= {} if self.ended is None else {"ended": self.ended} | ({"failed": True} if self.failed else {})
        header |= {"frame": self.scales.model_dump_json()} if self.scales else {}
        lead = {_LEAD: np.frombuffer(self.lead, np.uint8)} if self.lead else {}
        return pack("checkpoint", header, self.arrays | lead)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        header, arrays = unpack("checkpoint", data)
        lead = arrays.pop(_LEAD).tobytes() if _LEAD in arrays else None
        scales = GameScales.model_validate_json(header["frame"]) if "frame" in header else None
        place = header["round"], header["payoffs_used"], header["digest"]
        return cls(*place, arrays, header.get("ended"), header.get("failed", False), scales, lead)
