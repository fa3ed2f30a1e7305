"""The memory of a long-lived worker and of Redis over a long run, while other workers are killed, drained and added."""

import argparse
import signal
import sys
import time
from contextlib import closing

import psutil
from pools import ENDLESS, TimedFlock, make_spec

from nashflock_coordinator.pool import Pool

PERIODS = 10
# Growth from the second period to the last that still counts as flat.
TOLERANCE_MIB = 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200_000)
    rounds, peaks = parser.parse_args().rounds, []
    with TimedFlock() as flock, closing(Pool(flock.url, "default")) as pool:
        flock.submit(make_spec("blotto", preset="paper", directions=4, **ENDLESS))
        flock.start("old", "other")
        first = flock.settle(2).coordinator
        # Both live through the run: one begins as its coordinator, and one as a follower.
        watched = [psutil.Process(flock.workers[name].pid) for name in sorted(flock.workers, key=first.__ne__)]
        print("Peak MiB in each period:  coordinator, its children;  follower, its children;  Redis's data, and all")
        for period in range(1, PERIODS + 1):
            flock.start(f"guest{period}")
            samples = []
            while not samples or flock.client.status(flock.run).round < rounds * period // PERIODS:
                sizes = [sum(p.memory_info().rss for p in part) for w in watched for part in ([w], w.children())]
                memory = pool.command("INFO", "memory")
                samples.append([*sizes, memory["used_memory"], memory["used_memory_rss"]])
                time.sleep(0.25)
            peaks.append([max(column) / 2**20 for column in zip(*samples, strict=True)])
            print(f"{rounds * period // PERIODS:>9,} rounds", *(f"{peak:9.1f}" for peak in peaks[-1]), flush=True)
            flock.workers[f"guest{period}"].send_signal(signal.SIGKILL if period % 2 else signal.SIGTERM)
            if period % 3 == 0:
                # As if the lease had expired: there is an election.
                pool.command("DEL", pool.key("run", flock.run, "lease"))
        epoch = flock.client.status(flock.run).epoch
    growth = max(last - early for early, last in zip(peaks[1], peaks[-1], strict=True))
    print(f"After {epoch} elections, the largest growth since the second period is {growth:.1f} MiB.")
    sys.exit(growth > TOLERANCE_MIB)


if __name__ == "__main__":
    main()
