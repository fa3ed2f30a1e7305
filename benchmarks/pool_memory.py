"""The memory of a standing pool's worker, with its children, over many small runs."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import psutil

import nashflock as nf
from support import small_games
from support.flock import Flock
from support.processes import wait_for

GAMES = small_games.__file__
# A finite run and a surrogate's, in turn.
RUNS = ((f"{GAMES}:pennies", 50), (f"{GAMES}:market", 150))
WARM_UP_RUNS, TOLERANCE_MB = 5, 20


def size_at_rest(flock: Flock) -> float:
    worker = psutil.Process(flock.workers["only"].pid)
    wait_for(lambda: [own.state for own in flock.client.workers()] == ["idle"], "an idle worker")
    return sum(process.memory_info().rss for process in (worker, *worker.children(recursive=True))) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    runs, sizes = parser.parse_args().runs, []
    with Flock(hooked=False, games=",".join(game for game, _ in RUNS)) as flock:
        flock.start("only")
        for run in range(runs):
            game, plays = RUNS[run % len(RUNS)]
            nf.solve(game, seed=run, max_payoffs=plays, redis=flock.url)
            sizes.append(size_at_rest(flock))
            print(f"{run + 1:>4} runs {sizes[-1]:9.1f} MB", flush=True)
    growth = max(sizes[WARM_UP_RUNS - 1 :]) - sizes[WARM_UP_RUNS - 1]
    print(f"The largest growth since the first {WARM_UP_RUNS} runs is {growth:.1f} MB.")
    sys.exit(growth > TOLERANCE_MB)


if __name__ == "__main__":
    main()
