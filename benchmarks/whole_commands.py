"""Times whole commands side by side: Blotto on one core and on two, and first price against an earlier commit.

Python's bytecode and the cache of compiled code are warm, and each first-price run has a new seed. Linux only.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

REPOSITORY = Path(__file__).parents[1]
# The last commit that used one core, and compiled again for each seed.
BASELINE = "c926434"
FIRST_PRICE = ("auction-private-values", "--target=0.002")


def timed(source: Path, scratch: str, cores: list[int], *words: str) -> tuple[float, str]:
    """The seconds that `nashflock solve` takes from the code in `source`, and its digest."""
    packages = [source, *(source / part for part in ("worker", "coordinator", "proto", "solver", "games"))]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, packages)), "NASHFLOCK_CACHE_DIR": scratch}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    pinned = ["taskset", "--cpu-list", ",".join(map(str, cores)), sys.executable, "-m", "nashflock"]
    with TemporaryDirectory() as out:
        began = time.perf_counter()
        command = [*pinned, "solve", *words, "--out", out, "--json"]
        result = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, check=True)
        return time.perf_counter() - began, json.loads(result.stdout)["digest"]


def compare(what: str, pairs: list[tuple[float, float]]) -> None:
    each = "; ".join(f"{first:.1f} and {second:.1f} s" for first, second in pairs)
    print(f"{what}: {statistics.median(first / second for first, second in pairs):.2f} ({each})", flush=True)


def blotto(scratch: str, cores: list[int], repeats: int) -> None:
    timed(REPOSITORY, scratch, cores, "blotto")
    timed(REPOSITORY, scratch, cores[:1], "blotto")
    runs = [[timed(REPOSITORY, scratch, own, "blotto") for own in (cores[:1], cores)] for _ in range(repeats)]
    compare("Blotto, one core against two", [(one[0], two[0]) for one, two in runs])
    print(f"Digests: {', '.join({digest for pair in runs for _, digest in pair})}")


def first_price(scratch: str, cores: list[int], repeats: int) -> None:
    with TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", BASELINE], cwd=REPOSITORY)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        sources = REPOSITORY, Path(earlier)
        pairs = [
            tuple(timed(source, scratch, cores, *FIRST_PRICE, f"--seed={seed}")[0] for source in sources)
            for seed in range(repeats + 1)
        ]
    compare(f"First price, this commit against {BASELINE}", pairs[1:])


if __name__ == "__main__":
    comparisons = {"blotto": blotto, "first-price": first_price}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=comparisons)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else comparisons:
        with TemporaryDirectory() as folder:
            comparisons[name](folder, sorted(os.sched_getaffinity(0))[:2], arguments.repeats)
