"""Running the command as a user does, on a small game whose pace a test controls."""

import json
import logging
import signal
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from nashflock.cli import main
from support.processes import wait_for

ROOT = Path(__file__).parents[2]

# Files beside it change how it plays: `slow` makes a run last, `broken` makes it raise, `poisoned` makes it pay NaN.
CONTEST = """
import time
from pathlib import Path

import numpy as np

import nashflock as nf

HERE = Path(__file__).parent


def make(prize: float = 1.0):
    def payoffs(values, actions):
        if (HERE / "broken").exists():
            raise RuntimeError("the licence server is down")
        if (HERE / "slow").exists():
            time.sleep(0.05)
        efforts = np.concatenate(actions, axis=1)
        if (HERE / "poisoned").exists():
            return efforts * np.nan
        return prize * values * (efforts + 0.01) / (efforts + 0.01).sum(1, keepdims=True) - efforts

    return nf.BlackBoxGame(
        actions=[nf.Box(0, 1), nf.Box(0, 1)],
        payoffs=payoffs,
        sample_state=lambda rng, n: rng.uniform(1, 2, (n, 2)),
        observe=lambda values, player: values[:, player : player + 1],
        batched=True,
    )
"""
SMALL = {
    "noise_dim": 0,
    "iterations": 100,
    "learning_rate": 0.02,
    "directions": 8,
    "evaluations": 2,
    "max_payoffs": 90_000,
}
SMALL_OPTIONS = ["--no-report", *(f"--set={key}={value}" for key, value in SMALL.items())]


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def contest_in(folder):
    (folder / "contest.py").write_text(CONTEST)
    return f"{folder / 'contest.py'}:make"


def nashflock(*words, status=0):
    """Runs the command in this process, which saves importing JAX each time."""
    out, err, logger = StringIO(), StringIO(), logging.getLogger("nashflock")
    level = logger.level
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    try:
        with patch("sys.argv", ["nashflock", *map(str, words)]), redirect_stdout(out), redirect_stderr(err):
            main()
    except SystemExit as exit:
        result = Result(exit.code or 0, out.getvalue(), err.getvalue())
    finally:
        logger.handlers, logger.propagate = [], True
        logger.setLevel(level)
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert result.status == status, result
    return result


class Spawned(subprocess.Popen):
    def result(self, status):
        out, err = self.communicate(timeout=240)
        assert self.returncode == status, (self.returncode, out, err)
        return Result(status, out, err)


@contextmanager
def spawned(*words, prefix=(), **options):
    """The command in a process of its own, which ends with the block."""
    command = [*prefix, sys.executable, "-m", "nashflock", *map(str, words)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True, **options}
    with Spawned(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_status(folder, condition, *words):
    def satisfied():
        if not words and not (folder / "run.json").exists():
            return None
        status = nashflock("status", folder, "--json", *words).json
        assert status["status"] != "failed", status["error"]
        return status if condition(status) else None

    return wait_for(satisfied, f"the status of {folder}")


@contextmanager
def slowed(game):
    switch = Path(game).parent / "slow"
    switch.touch()
    try:
        yield
    finally:
        switch.unlink()
