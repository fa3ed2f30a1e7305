"""What the cluster's benchmarks share: a pool of real workers, and a clock on its rounds."""

import sys
import time
from collections.abc import Callable
from contextlib import closing
from itertools import pairwise
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from nashflock_coordinator.models import PoolRunStatus
from nashflock_coordinator.pool import Pool
from nashflock_solver.core.spec import RunSpec
from support.flock import Flock, make_spec

SIMULATOR = f"{Path(__file__).with_name('simulators.py')}:auction"
# A run that outlasts any benchmark, and has no milestone on the way.
ENDLESS = {"iterations": 10**7, "evaluations": 1}


def simulator_spec(wait: float = 0.0, work: float = 0.0) -> RunSpec:
    """The default plan for a simulator, whose rounds wait and work for so many seconds in all."""
    spec = make_spec(SIMULATOR, **ENDLESS)
    stage = spec.plan.stages[0]
    plays = stage.blocks * stage.payoffs_per_block
    game = spec.game.model_copy(update={"options": {"wait": wait / plays, "work": work / plays}})
    return spec.model_copy(update={"game": game})


class TimedFlock(Flock):
    def __init__(self) -> None:
        super().__init__(hooked=False, games=SIMULATOR)

    def settle(self, workers: int) -> PoolRunStatus:
        """Returns once so many workers have taken part for a few rounds, and the first review is out of the way."""

        def ready(status: PoolRunStatus) -> bool:
            working = [worker for worker in status.workers if worker.state == "working" and worker.round]
            return bool(status.review_count) and len(working) == len(status.workers) == workers

        start = self.wait(ready, f"{workers} workers").round
        return self.wait(lambda status: status.round >= start + 5, "a few rounds")

    def trace(self, done: Callable[[float], bool], interval: float = 0.002) -> list[tuple[float, int]]:
        """When each new round was seen in Redis, until `done`, which is given the seconds since the start."""
        began = time.monotonic()
        with closing(Pool(self.url, "default")) as pool:
            key = pool.key("run", self.run)
            seen = [(0.0, int(pool.command("HGET", key, "round")))]
            while len(seen) < 3 or not done(seen[-1][0]):
                time.sleep(interval)
                if (round := int(pool.command("HGET", key, "round"))) != seen[-1][1]:
                    seen.append((time.monotonic() - began, round))
        return seen

    def round_seconds(self, seconds: float, interval: float = 0.01) -> float:
        (start, first), *_, (stop, last) = self.trace(lambda elapsed: elapsed > seconds, interval)[1:]
        return (stop - start) / (last - first)

    def dismiss(self, name: str) -> None:
        self.workers[name].terminate()
        self.workers[name].wait()

    def stall(self, done: Callable[[float], bool]) -> float:
        """The longest time between two commits."""
        return max(after[0] - before[0] for before, after in pairwise(self.trace(done)))
