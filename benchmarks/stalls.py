"""How long the rounds stand still after each kind of fault, with default settings, and what a slow worker costs."""

import signal
import statistics

from pools import TimedFlock, simulator_spec
from verdicts import report

# Of waiting in each round, in all. The rounds then come some 40 ms apart, which each stall includes.
ROUND_SECONDS = 0.1


def slow_worker_cost(flock: TimedFlock, name: str) -> float:
    """Against the three alone, just before and just after, since the machine's speed drifts."""
    before = flock.round_seconds(2)
    flock.start(name, slowness=10)
    flock.settle(4)
    beside = flock.round_seconds(4)
    flock.dismiss(name)
    flock.settle(3)
    return beside / statistics.mean([before, flock.round_seconds(2)]) - 1


def main() -> None:
    with TimedFlock() as flock:
        flock.submit(simulator_spec(wait=ROUND_SECONDS))
        flock.start("a", "b", "c")
        flock.settle(3)
        cost = statistics.median(slow_worker_cost(flock, f"slow{trial}") for trial in range(3))
        report("a fourth worker that is ten times slower (median of 3)", f"{cost:+.1%}", cost < 0.15, "under +15%")

        def show(what: str, stall: float, limit: float) -> None:
            report(what, f"{stall:.2f} s", stall < limit, f"under {limit} s")

        joins = []
        for size, name in enumerate("def", 4):
            flock.start(name)
            joined = flock.event_kinds().count("joined")
            joins.append(flock.stall(lambda _, before=joined: flock.event_kinds().count("joined") > before))
            joins.append(flock.stall(lambda elapsed: elapsed > 1))
            flock.settle(size)
        show("a worker joins (worst of 3)", max(joins), 0.5)

        faults = [
            ("a worker is killed", False, signal.SIGKILL, 1),
            ("a worker is drained", False, signal.SIGTERM, 0.5),
            ("the coordinator is drained", True, signal.SIGTERM, 0.5),
            ("the coordinator is killed", True, signal.SIGKILL, 3),
            ("the coordinator is frozen", True, signal.SIGSTOP, 3),
        ]
        for struck, (what, leads, number, limit) in enumerate(faults):
            status = flock.settle(6 - struck)
            victim = next(worker.id for worker in status.workers if (worker.id == status.coordinator) == leads)
            flock.workers[victim].send_signal(number)
            show(what, flock.stall(lambda elapsed: elapsed > 3.5), limit)


if __name__ == "__main__":
    main()
