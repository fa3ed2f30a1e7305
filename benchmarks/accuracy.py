"""Solves games with known answers at default settings, and prints how near each came. Exits 1 on a regression."""

import argparse
import statistics
import sys
import time
from pathlib import Path

from accuracy_games import TABLES, Case

import nashflock as nf


def measure(case: Case, seed: int, distance: bool, keep: Path | None) -> tuple[float, float]:
    """NashConv, or the distance to the known equilibrium, and the seconds that the whole solve took."""
    started = time.perf_counter()
    solution = nf.solve(case.build(), seed=seed)
    seconds = time.perf_counter() - started
    if keep:
        solution.save(keep / f"{case.name.replace('/', ':')}-{seed}")
    known = solution.evaluation.distance
    figure = known if distance and known is not None else solution.nashconv / case.scale
    print(f"{case.name}, seed {seed}: {figure:.5f} in {seconds:.0f} s ({solution.ending})", file=sys.stderr, flush=True)
    return figure, seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--only", nargs="+", default=[""], help="only games whose name holds one of these")
    parser.add_argument("--keep", type=Path, help="a folder to save the runs in")
    arguments = parser.parse_args()
    missed = False
    for table in arguments.tables:
        distance, rows = table == "pure", []
        for case in TABLES[table]:
            if any(part in case.name for part in arguments.only):
                runs = [measure(case, seed, distance, arguments.keep) for seed in arguments.seeds]
                figures, seconds = zip(*runs, strict=True)
                median, worst = statistics.median(figures), max(figures)
                met = median <= case.bar and worst <= 2 * case.bar
                missed |= not met
                verdict = "met" if met else "MISSED"
                rows.append(
                    f"| {case.name} | {median:.5f} | {worst:.5f} | {case.bar} | {verdict} | {max(seconds):.0f} |"
                )
        print(f"\n| game | median {'RMSE' if distance else 'NashConv'} | worst | bar | | longest run, s |")
        print("| --- " * 6 + "|", *rows, sep="\n", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
