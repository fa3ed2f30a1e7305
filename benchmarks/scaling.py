"""Time and memory of the paper's method at ten times the players, parameters, directions and batch.

Each case trains on the private-values auction in a fresh process on one core. Work is counted as the multiply-adds of
the networks in one iteration. Ten times the players is about a hundred times the work when they are perturbed in
turn, since each needs its own plays and every play needs all of them; perturbed jointly, it is ten times.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

USUAL = {"players": 2, "hidden": (10, 10), "directions": 64, "batch": 64}
JOINT = {"assignment": "joint"}
# Each case's changes to the usual settings, and the case that it is compared with.
CASES: dict[str, tuple[dict[str, Any], str]] = {
    "usual": ({}, "usual"),
    "20 players": ({"players": 20}, "usual"),
    "10 times the parameters": ({"hidden": (37, 37)}, "usual"),
    "640 directions": ({"directions": 640}, "usual"),
    "batch of 640": ({"batch": 640}, "usual"),
    "joint": (JOINT, "joint"),
    "joint, 20 players": ({**JOINT, "players": 20}, "joint"),
}


class Cost(NamedTuple):
    work: int
    iteration_seconds: float
    compile_seconds: float
    peak_bytes: int


def measure(changes: dict[str, Any], seconds: float) -> Cost:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    from nashflock_games.loading import load_game
    from nashflock_solver.network.stage import parameter_count
    from nashflock_solver.planner import plan_run
    from nashflock_solver.replica import Replica
    from nashflock_solver.settings import parse_settings

    case = USUAL | changes
    players = case.pop("players")
    game, _ = load_game("auction-private-values", {"players": players})
    recipe = plan_run(game, parse_settings({"policy": "network", "noise_dim": 2, "iterations": 10**6, **case}))

    start = time.process_time()
    replica = Replica(game, recipe)
    replica.warm_up()
    compiled = time.process_time()
    while time.process_time() - compiled < seconds:
        replica.advance(1 + replica.round // 4)
    iteration_seconds = (time.process_time() - compiled) / replica.round

    networks = 2 * players if case.get("assignment") == "joint" else players * (players + 1)
    work = networks * case["directions"] * case["batch"] * parameter_count((3, *case["hidden"], 1))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(work, iteration_seconds, compiled - start, peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2, help="training time of each case")
    seconds = parser.parse_args().seconds

    print("| case | work | time of an iteration | time to compile | peak memory |\n" + "| --- " * 5 + "|")
    costs: dict[str, Cost] = {}
    for name, (changes, base) in CASES.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            cost = costs[name] = pool.submit(measure, changes, seconds).result()
        work, step, compiling, memory = (own / other for own, other in zip(cost, costs[base], strict=True))
        print(
            f"| {name} | {work:.1f}x | {cost.iteration_seconds * 1e3:.2f} ms, {step:.1f}x "
            f"| {cost.compile_seconds:.1f} s, {compiling:.1f}x | {cost.peak_bytes / 2**20:.0f} MiB, {memory:.2f}x |",
            flush=True,
        )


if __name__ == "__main__":
    main()
