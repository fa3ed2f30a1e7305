"""How soon the two-bidder first-price auction reaches a NashConv of 0.002: in training time, and as a whole command."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time

from verdicts import report

from nashflock_games.loading.load import load_game
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.settings import Settings
from nashflock_solver.evaluation.evaluator import Evaluator
from nashflock_solver.planner import plan_run
from nashflock_solver.runtime import configure_jax

GAME = "auction-private-values"
LEVEL = 0.002
TRAINING_BAR_SECONDS = 0.5
COMMAND_BAR_SECONDS = 5.0
READINGS = 30


def training_seconds(seed: int) -> float:
    """Training time, compilation and evaluation aside, from which every reading is below the level.

    It follows the default plan to the end of its first stage, where a run of this game ends.
    """
    game = load_game(GAME)[0]
    plan = plan_run(game, Settings(seed=seed))
    replica, evaluator = Replica(game, plan), Evaluator(game)
    replica.warm_up()
    seconds, since = 0.0, float("inf")
    for step in range(1, READINGS + 1):
        began = time.perf_counter()
        replica.advance(round(plan.stage_ends[0] * (step / READINGS) ** 2) - replica.round)
        strategy = replica.strategy()
        seconds += time.perf_counter() - began
        reading = evaluator.evaluate(strategy.sample, seed=step, shared=strategy.shared, thoroughness="careful")
        since = min(since, seconds) if reading.nashconv < LEVEL else float("inf")
    return since


def command_seconds(*options: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "nashflock", "solve", GAME, "--target", str(LEVEL), "--out", folder, "--json"]
        began = time.perf_counter()
        result = json.loads(subprocess.run([*command, *options], capture_output=True, check=True).stdout)
        seconds = time.perf_counter() - began
    return seconds if result["ending"] == "target_reached" else float("inf")


def show(what: str, seconds: list[float], bar: float) -> None:
    median = statistics.median(seconds)
    each = ", ".join(f"{value:.2f}" for value in seconds)
    report(f"{what} ({each})", f"{median:.2f} s", median <= bar, f"at most {bar:g} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    configure_jax()
    show(f"Training to {LEVEL} for good", list(map(training_seconds, seeds)), TRAINING_BAR_SECONDS)
    for what, options in (("The whole command, cache warm", ()), ("The same with --no-report", ("--no-report",))):
        times = []
        for seed in seeds:
            if not options:
                command_seconds(f"--seed={seed}")  # warms the cache
            times.append(command_seconds(f"--seed={seed}", *options))
        show(what, times, COMMAND_BAR_SECONDS)


if __name__ == "__main__":
    main()
