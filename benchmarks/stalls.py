"""How long the rounds stand still after each kind of fault, with default settings, and what a slow worker costs."""

import signal

from pools import TimedFlock, report, simulator_spec

# Of waiting in each round, in all. The rounds then come some 40 ms apart, which each stall includes.
ROUND_SECONDS = 0.1


def main() -> None:
    with TimedFlock() as flock:
        flock.submit(simulator_spec(wait=ROUND_SECONDS))
        flock.start("a", "b", "c")
        flock.settle(3)
        alone = flock.round_seconds(6)
        flock.start("slow", slowness=10)
        flock.settle(4)
        cost = flock.round_seconds(6) / alone - 1
        report("a fourth worker that is ten times slower", f"{cost:+.1%}", cost < 0.15, "under +15%")
        flock.workers["slow"].terminate()
        flock.settle(3)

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
