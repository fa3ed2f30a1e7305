"""What more workers buy on a simulator that computes, and on one that waits. Needs two cores and 6 GB."""

import argparse

from bare_grpc import exchange_seconds
from pools import TimedFlock, simulator_spec
from verdicts import report


def speedup(workers: int, seconds: float, **cost: float) -> float:
    spec = simulator_spec(**cost)
    with TimedFlock() as flock:
        flock.submit(spec)
        flock.start("w0")
        flock.settle(1)
        alone = flock.round_seconds(seconds)
        for size in range(2, workers + 1, 2):
            # Two at a time: sixteen that start at once on two cores would starve the heartbeats.
            flock.start(*(f"w{index}" for index in range(len(flock.workers), size)))
            flock.settle(size)
        together = flock.round_seconds(seconds, interval=0.05)
    print(f"{spec.plan.shape(0).blocks} blocks: {alone:.3f} s a round with 1 worker, {together:.3f} s with {workers}")
    return alone / together


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=6, help="for which each size is timed")
    seconds = parser.parse_args().seconds
    computing = speedup(2, seconds, work=0.25)
    report("2 workers against 1, 0.25 s of computing a round", f"{computing:.2f}x", computing >= 1.7, "1.7x")
    waiting = speedup(16, seconds, wait=1.0) / 16
    report("16 workers, share of linear, 1 s of waiting a round", f"{waiting:.0%}", waiting >= 0.8, "80%")
    ceiling = 1 / 16 / exchange_seconds(16, 256, rounds=80, wait=1 / 16)
    print(f"Sixteen bare gRPC clients that only wait reach {ceiling:.0%} of linear.")


if __name__ == "__main__":
    main()
