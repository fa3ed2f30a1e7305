"""A run that lasts as long as a test needs it to, and the command that solves it."""

import json
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from nashflock.runs.status import folder_status
from nashflock_solver.storage.run_folder import RunFolder
from support.processes import wait_for

NASHFLOCK = [str(Path(sys.executable).with_name("nashflock"))]
SETTINGS = ["--iterations=400", "--no-report"]
SETTINGS += [
    f"--set={choice}" for choice in ("policy=pure", "directions=2", "evaluations=2", "evaluation_payoffs=5000")
]

GAME = """
import os, pathlib, sys, time
import numpy as np
import nashflock as nf
from market import price

# A worker trains in a process with this argument.
DELAY = 0.25 if "train" in sys.orig_argv else float(os.environ.get("DELAY", 0))

def payoffs(states, actions):
    # Training asks for pairs of plays. An evaluation's hundreds of calls would keep a test waiting for a minute.
    if DELAY and len(actions[0]) == 2 and pathlib.Path({brake!r}).exists():
        time.sleep(DELAY)
    quantities = np.concatenate(actions, axis=1)
    return quantities * price(quantities)

game = nf.BlackBoxGame([nf.Box(0, 1)] * 2, payoffs, batched=True)
"""


def write_game(folder, brake):
    """Cournot's duopoly, in two files. Workers train on it slowly while the file `brake` exists."""
    folder.mkdir(exist_ok=True)
    (folder / "market.py").write_text("def price(quantities):\n    return 1 - quantities.sum(1, keepdims=True)\n")
    (folder / "duopoly.py").write_text(GAME.format(brake=str(brake)))
    return f"{folder / 'duopoly.py'}:game"


@cache
def single_process_digest():
    with TemporaryDirectory() as folder:
        game = write_game(Path(folder), Path(folder) / "brake")
        command = [*NASHFLOCK, "solve", game, *SETTINGS, "--out", f"{folder}/run", "--json"]
        return json.loads(subprocess.check_output(command))["digest"]


@dataclass
class Solving:
    process: subprocess.Popen
    home: Path

    @property
    def folder(self):
        return self.home / "run"

    @property
    def log(self):
        return (self.home / "log").read_text()

    def family(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def status(self):
        assert self.process.poll() is None, self.log
        return folder_status(RunFolder(self.folder)) if (self.folder / ".cluster.json").exists() else None

    def working(self, count, without=()):
        """Waits until exactly so many workers, and none of these process ids, have advanced the run."""

        def settled():
            status = self.status()
            workers = status.workers if status and (status.coordinator or not count) else None
            ready = workers is not None and all(w.state == "working" and w.pid not in without for w in workers)
            return status if ready and len(workers) == count else None

        status = wait_for(settled, f"{count} workers")
        if count:
            wait_for(lambda: (now := self.status()).history and now.iteration > status.iteration, "the run to advance")
        return status

    def scale(self, count):
        subprocess.run([*NASHFLOCK, "scale", self.folder, str(count)], check=True)

    def finish(self):
        (self.home / "brake").unlink()
        output, _ = self.process.communicate(timeout=200)
        assert self.process.returncode == 0, self.log
        return json.loads(output)


@contextmanager
def solving(home, *arguments, wrap=list, environment=None):
    """`nashflock solve` with the brake on, as a terminal would run it: the leader of a process group."""
    (home / "brake").touch()
    game = write_game(home / "game", home / "brake")
    command = wrap([*NASHFLOCK, "solve", game, *SETTINGS, "--out", home / "run", "--json", *arguments])
    with (
        (home / "log").open("w") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env=environment, process_group=0) as process,
    ):
        try:
            yield Solving(process, home)
        finally:
            process.kill()
