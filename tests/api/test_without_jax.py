"""A black box that needs no model is solved, stored and reported without JAX, in any process."""

import os
import subprocess
import sys
from collections import OrderedDict, defaultdict, namedtuple
from pathlib import Path

import jax
import logged_simulator
import numpy as np
import pytest

from nashflock_games.playing import trees

SESSION = """
import sys, logged_simulator, nashflock as nf
for kind in ("smooth", "finite"):
    game = logged_simulator.market(sys.argv[1], kind=kind)
    solution = nf.solve(game, max_payoffs=600, out=f"{sys.argv[1]}/{kind}")
    nf.load(solution.out).sample(0, seed=0)
    print(solution.quality, nf.evaluate(game, solution, max_payoffs=200_000 if kind == "finite" else 600).quality)
"""


@pytest.fixture
def environment(tmp_path):
    """JAX cannot be imported, by any process that inherits this."""
    (tmp_path / "barred" / "jax").mkdir(parents=True)
    (tmp_path / "barred" / "jax" / "__init__.py").write_text("import os; os.write(2, b'JAX imported'); os._exit(9)")
    return os.environ | {"PYTHONPATH": f"{tmp_path / 'barred'}:{Path(logged_simulator.__file__).parent}"}


def test_in_a_session(tmp_path, environment):
    done = subprocess.run([sys.executable, "-c", SESSION, tmp_path], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split()[0] == "close"
    assert (tmp_path / "smooth" / "report.html").exists()


def test_by_the_command_and_its_workers(tmp_path, environment):
    game = [f"{logged_simulator.__file__}:market", "-o", f"folder={tmp_path}", "--max-payoffs", "600"]
    command = [sys.executable, "-m", "nashflock", "solve", *game, "--workers", "2", "-s", "retries=1"]
    done = subprocess.run([*command, "--out", tmp_path / "run"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Quality: close" in done.stdout
    assert not any("JAX imported" in log.read_text() for log in (tmp_path / "run" / "logs").iterdir())


def test_a_state_has_the_same_parts_with_and_without_jax(monkeypatch):
    point = namedtuple("point", "y x")
    state = {
        "b": [1.0, (None, "two")],
        "a": point(np.float32(3), {4}),
        "c": OrderedDict(z=5, y=defaultdict(int, v=6, u=7)),
    }
    expected = jax.tree.leaves(state)
    monkeypatch.delitem(sys.modules, "jax")
    assert trees.leaves(state) == expected == [3, {4}, 1.0, "two", 5, 7, 6]
