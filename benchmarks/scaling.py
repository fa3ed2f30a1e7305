"""Time and memory of the paper's method at ten times the players, parameters, directions and batch.

Each case trains on the private-values auction in a process of its own, all on one core, and they are timed in turns.
Work is counted as the multiply-adds of the networks in one iteration. Ten times the players is about a hundred times
the work when they are perturbed in turn, since each needs its own plays and every play needs all of them; perturbed
jointly, it is ten times.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from statistics import median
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


@cache
def prepare(name: str) -> tuple[Any, int, float]:
    """The case's replica, its work in an iteration, and the seconds that it took to compile."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    from nashflock_games.loading.load import load_game
    from nashflock_solver.core.replica import Replica
    from nashflock_solver.core.setting_parser import parse_settings
    from nashflock_solver.methods.network.variants import parameter_count
    from nashflock_solver.planner import plan_run

    case = USUAL | CASES[name][0]
    players = case.pop("players")
    game, _ = load_game("auction-private-values", {"players": players})
    plan = plan_run(game, parse_settings({"policy": "network", "noise_dim": 2, "iterations": 10**6, **case}))
    start = time.process_time()
    replica = Replica(game, plan)
    replica.warm_up()
    networks = 2 * players if case.get("assignment") == "joint" else players * (players + 1)
    work = networks * case["directions"] * case["batch"] * parameter_count((3, *case["hidden"], 1))
    return replica, work, time.process_time() - start


def measure(name: str, seconds: float) -> Cost:
    replica, work, compile_seconds = prepare(name)
    first, start = replica.round, time.process_time()
    while time.process_time() - start < seconds:
        replica.advance(1 + (replica.round - first) // 4)
    iteration_seconds = (time.process_time() - start) / (replica.round - first)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(work, iteration_seconds, compile_seconds, peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=0.4, help="training time of a case in each turn")
    parser.add_argument("--turns", type=int, default=7)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        spawn = multiprocessing.get_context("spawn")
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, spawn)) for name in CASES}
        turns = [
            {name: pool.submit(measure, name, arguments.seconds).result() for name, pool in pools.items()}
            for _ in range(arguments.turns)
        ]

    print("| case | work | time of an iteration | time to compile | peak memory |\n" + "| --- " * 5 + "|")
    for name, (_, base) in CASES.items():
        ratios = [[own / other for own, other in zip(turn[name], turn[base], strict=True)] for turn in turns]
        work, step, compiling, memory = map(median, zip(*ratios, strict=True))
        cost = Cost(*map(median, zip(*(turn[name] for turn in turns), strict=True)))
        print(
            f"| {name} | {work:.1f}x | {cost.iteration_seconds * 1e3:.2f} ms, {step:.1f}x "
            f"| {cost.compile_seconds:.1f} s, {compiling:.1f}x | {cost.peak_bytes / 2**20:.0f} MiB, {memory:.2f}x |"
        )


if __name__ == "__main__":
    main()
