"""A run without a game: a recipe that is only a schedule, and a replica whose state is a hash of its history."""

import hashlib
import struct
from dataclasses import dataclass
from types import SimpleNamespace

from nashflock_coordinator.models import WorkerInfo
from nashflock_proto.compute_pb2 import Stepped

FIRST_STATE = bytes(16)


@dataclass(frozen=True)
class ToyRecipe:
    rounds: int = 40
    blocks: int = 4
    width: int = 2
    per_worker: bool = False
    milestones: tuple = (0, 7, 20, 40)
    stage_ends: tuple = (20, 40)
    stages: tuple = ("first", "second")

    def shape(self, round):
        return self.blocks, self.width

    def is_lone(self, round):
        return False

    def most_scalars(self, round):
        return self.blocks * self.width

    def rest_of_stage(self, round):
        return range(round, next(end for end in self.stage_ends if end > round))

    def iteration(self, round):
        return round

    def spec(self):
        return SimpleNamespace(
            plan=self, game=SimpleNamespace(name="toy"), only_evaluates=False, model_dump_json=lambda: "{}"
        )


def identity(name):
    return WorkerInfo(id=name, host="here", pid=1, address=f"{name}:1")


def applied(state, scalars):
    return hashlib.blake2b(state + scalars, digest_size=16).digest()


def probed(state, blocks, width, noise=0.0):
    values = [state[(block + column) % 16] + block + noise for block in blocks for column in range(width)]
    return struct.pack(f"<{len(values)}f", *values)


class ToyReplica:
    def __init__(self, plan):
        self.state = FIRST_STATE
        self._width = plan.width

    def step(self, step, seconds, noise=0.0):
        if step.HasField("restore"):
            self.state = step.restore or FIRST_STATE
        for scalars in step.apply:
            self.state = applied(self.state, scalars)
        return Stepped(
            digest=self.state.hex() * step.digest,
            state=self.state * step.keep_state,
            strategy=b"strategy" * step.keep_strategy,
            scalars=probed(self.state, range(step.first_block, step.first_block + step.blocks), self._width, noise),
            seconds=seconds,
        )
