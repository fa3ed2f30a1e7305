"""Runs the rounds and the ledgers through many more seeded fault schedules than the tests do."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from nashflock.launch.server import EmbeddedServer
from support.play_simulation import simulate_plays
from support.simulation import simulate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedules", type=int, default=20_000)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    for what, simulation in (("rounds", simulate), ("shared plays", simulate_plays)):
        with EmbeddedServer() as server:
            tally = simulation(server.url, range(arguments.first_seed, arguments.first_seed + arguments.schedules))
        print(f"{arguments.schedules:,} schedules of {what} kept every guarantee.")
        print(", ".join(f"{name}: {count:,}" for name, count in sorted(tally.items())))


if __name__ == "__main__":
    main()
