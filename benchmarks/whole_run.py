"""Times the whole command on a slow simulator, from its start to its exit, and counts the plays that are under way."""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import logged_simulator
from logged_simulator import Call, calls, mean_under_way

_LOOK_SECONDS = 1.0


class Timed(NamedTuple):
    seconds: float
    first_line: float
    summary: dict[str, Any]
    made: list[Call]
    by_command: int
    # When the run's folder was read, and the time left that it showed.
    forecasts: list[tuple[float, float]]


def timed(wait: float, *words: str, game_name: str = "auction") -> Timed:
    with TemporaryDirectory() as scratch:
        folder, forecasts = Path(scratch), []
        game = [f"{logged_simulator.__file__}:{game_name}", "-o", f"folder={folder}", "-o", f"wait={wait}"]
        command = [sys.executable, "-m", "nashflock", "solve", *game, "--out", folder / "run", "--json", *words]
        began = time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            assert process.stderr
            process.stderr.readline()
            first_line, out = time.monotonic() - began, None
            while out is None:
                try:
                    out, err = process.communicate(timeout=_LOOK_SECONDS)
                except subprocess.TimeoutExpired:
                    if (left := json.loads((folder / "run" / "state.json").read_text())["seconds_left"]) is not None:
                        forecasts.append((time.monotonic() - began, left))
        seconds, made = time.monotonic() - began, calls(folder)
        if process.returncode:
            sys.exit(err)
        return Timed(seconds, first_line, json.loads(out), made, sum(c.pid == process.pid for c in made), forecasts)


def _timed_with(method: str, wait: float, *words: str) -> Timed:
    """Newton's method gets a smooth market of 5 firms and 6 goods, trembling a duopoly, and others an auction."""
    if method == "newton":
        return timed(wait, *words, "--set", "policy=newton", "-o", "firms=5", "-o", "goods=6", game_name="market")
    return timed(wait, *words, "--set", f"policy={method}", game_name="leading" if method == "trembling" else "auction")


def sharing() -> None:
    for method, budget in (("newton", 3000), ("surrogate", 3000), ("pure", 10_000), ("trembling", 10_000)):
        run = _timed_with(method, 0.02, "--workers", "4", "--max-payoffs", str(budget))
        print(
            f"policy={method}, 20 ms a play, 4 workers: {mean_under_way(run.made):.2f} plays under way; "
            f"{run.by_command} of {len(run.made):,} made by the command; {run.seconds:.0f} s",
            flush=True,
        )


def speedup() -> None:
    for method in ("newton", "auto"):
        run = _timed_with(method, 0.5, "--workers", "16", "--max-payoffs", "5000")
        serial = sum(call.end - call.start for call in run.made)
        when, shown = min(run.forecasts, key=lambda forecast: abs(forecast[0] - run.seconds / 5))
        print(
            f"policy={method}, 0.5 s a play, 16 workers: {len(run.made):,} plays in {run.seconds:.0f} s, "
            f"{serial / run.seconds:.1f} times faster than one after another. "
            f"After {when:.0f} s it showed {shown:.0f} s left, of {run.seconds - when:.0f}.",
            flush=True,
        )


def time_limit() -> None:
    for method in ("auto", "pure"):
        run = timed(1.0, "--workers", "4", "--time-limit", "60", "--set", f"policy={method}")
        print(
            f"policy={method}, 1 s a play, 4 workers, --time-limit 60: first line after {run.first_line:.1f} s, exit "
            f"after {run.seconds:.0f} s and {len(run.made)} plays, {run.summary['quality']}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sharing, speedup, time_limit)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    for name in parser.parse_args().only:
        parts[name]()
