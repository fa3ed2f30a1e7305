"""Times `make demo`, install included, in fresh clones of this commit and of an earlier one.

Both start without compiled code. pip keeps the cache that it has, and uv gets none, which favours the earlier commit.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

REPOSITORY = Path(__file__).parents[1]
# The last commit whose demo also installed Ray and the developers' tools.
BASELINE = "c926434"


class Timing(NamedTuple):
    install: float
    whole: float
    megabytes: float
    nashconv: str


def time_demo(commit: str) -> Timing:
    with TemporaryDirectory() as scratch:
        clone = Path(scratch, "clone")
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", REPOSITORY, clone], check=True)
        subprocess.run(["git", "checkout", "--quiet", "--detach", commit], cwd=clone, check=True)
        # Under `make bench`, the outer make's flags would reach this one.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
        environment |= {"NASHFLOCK_CACHE_DIR": f"{scratch}/compiled", "UV_CACHE_DIR": f"{scratch}/uv"}
        began = time.monotonic()
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(["make", "demo"], cwd=clone, env=environment, text=True, **pipes) as make:
            lines = [(time.monotonic() - began, line) for line in make.stdout]
        whole = time.monotonic() - began
        if make.returncode:
            sys.exit("".join(line for _, line in lines))
        # make prints a command as it starts it.
        install = next(when for when, line in lines if "nashflock solve" in line)
        nashconv = next((line.strip() for _, line in reversed(lines) if line.startswith("NashConv")), "")
        size = sum(path.lstat().st_size for path in (clone / ".venv").rglob("*"))
        return Timing(install, whole, size / 1e6, nashconv)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", default=BASELINE, help="the commit to compare with")
    parser.add_argument("--repeats", type=int, default=1, help="pairs of runs; the ratio is their median")
    arguments = parser.parse_args()
    head = subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], cwd=REPOSITORY, text=True).strip()
    ratios = []
    for _ in range(arguments.repeats):
        seconds = []
        for commit in (head, arguments.baseline):
            run = time_demo(commit)
            seconds.append(run.whole)
            print(
                f"{commit}: {run.whole:.1f} s, of which {run.install:.1f} s to install {run.megabytes:,.0f} MB; "
                f"{run.nashconv}",
                flush=True,
            )
        ratios.append(seconds[0] / seconds[1])
    print(f"make demo takes {statistics.median(ratios):.2f} of the time that it took at {arguments.baseline}")
