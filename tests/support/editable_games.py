"""Games in files that a test edits."""

from pathlib import Path

from nashflock_solver.storage.run_folder import RunFolder

# Two firms each make a third of the demand. It fails at its 200th play while a file `broken` lies beside it.
MARKET = """
from pathlib import Path

import numpy as np

import nashflock as nf

calls = []


def market(demand: float = 1.0):
    def payoffs(state, actions):
        calls.append(1)
        if len(calls) >= 200 and Path(__file__).with_name("broken").exists():
            raise RuntimeError("the licence has run out")
        return (demand - np.sum(actions)) * np.concatenate(actions)

    return nf.BlackBoxGame([nf.Box(0, 1)] * 2, payoffs)
"""

# Each firm picks the level nearest its ideal, whatever the other does.
LEVELS = """
import os
from pathlib import Path

import numpy as np

import nashflock as nf
from {helper} import bonus

HERE = Path(__file__).parent
PRIZES = np.loadtxt(HERE / "prizes.txt")


def levels(ideal: float = 1.0):
    shift = float(os.environ.get("SHIFT", 0))
    pause = float(os.environ.get("PAUSE", 0))

    def payoffs(state, actions):
        # A line for each play.
        with (HERE / "plays.txt").open("a") as plays:
            print(pause, file=plays)
        chosen = np.concatenate(actions)
        return bonus(chosen) + PRIZES[chosen.astype(int)] - (chosen - ideal - shift) ** 2

    return nf.BlackBoxGame([nf.Discrete(5)] * 2, payoffs)
"""


def levels_in(folder: Path) -> str:
    helper = f"bonuses_{folder.name}"
    (folder / "levels.py").write_text(LEVELS.format(helper=helper))
    (folder / f"{helper}.py").write_text("def bonus(levels):\n    return 0 * (levels == 0)\n")
    (folder / "prizes.txt").write_text("0 0 0 0 0")
    return f"{folder / 'levels.py'}:levels"


def plays_made(folder: Path) -> int:
    return len((folder / "plays.txt").read_text().splitlines())


def edit(path: Path, old: str, new: str) -> None:
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def unfinish(run: Path, status: str = "stopped") -> None:
    """As if it had ended just before its final evaluation."""
    folder = RunFolder(run)
    folder.write_state(folder.state().model_copy(update={"status": status, "final": None, "ending": None}))
