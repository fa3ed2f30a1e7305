"""Which processes open a GPU. A JAX plug-in stands in for one, and records whoever opens it."""

import os
import subprocess
import sys

import pytest

from support.command import SMALL_OPTIONS, contest_in, spawned

PLUGIN = """
import os
from jax.extend.backend import register_backend_factory

def open_device():
    with open(os.environ["OPENED"], "a") as record:
        print(os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "true"), file=record)
    raise RuntimeError("no device")

def initialize():
    register_backend_factory("standin", open_device, priority=500, fail_quietly=True)
"""
OWN_PROCESS = """
import os
from nashflock_solver.runtime import configure_jax, default_to_cpu
default_to_cpu()
configure_jax()
import jax
jax.devices()
print(os.environ.get("JAX_PLATFORMS"))
"""
USERS_PROGRAM = "import nashflock as nf; nf.load_game('blotto'); import jax; jax.devices()"


@pytest.fixture
def environment(tmp_path):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "standin.py").write_text(PLUGIN)
    (tmp_path / "opened").touch()
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_PLATFORM", "XLA_"))}
    return {**inherited, "PYTHONPATH": str(tmp_path), "OPENED": str(tmp_path / "opened")}


def test_neither_the_command_nor_its_workers_open_a_gpu(tmp_path, environment):
    words = ("solve", contest_in(tmp_path), *SMALL_OPTIONS, "--workers", 1, "--out", tmp_path / "run")
    with spawned(*words, env=environment) as command:
        command.result(0)
    assert (tmp_path / "opened").read_text() == ""


@pytest.mark.parametrize(
    ("program", "chosen", "preallocates", "passed_on"),
    [
        (OWN_PROCESS, {}, [], "None\n"),
        (OWN_PROCESS, {"JAX_PLATFORMS": ""}, ["false"], "\n"),
        (OWN_PROCESS, {"JAX_PLATFORMS": "", "XLA_PYTHON_CLIENT_MEM_FRACTION": ".1"}, ["true"], "\n"),
        (USERS_PROGRAM, {}, ["true"], ""),
    ],
    ids=["a simulator inherits nothing", "a chosen platform", "a chosen share of it", "the user's program"],
)
def test_the_gpu_is_left_to_the_user(tmp_path, environment, program, chosen, preallocates, passed_on):
    assert subprocess.check_output([sys.executable, "-c", program], env=environment | chosen, text=True) == passed_on
    assert (tmp_path / "opened").read_text().split() == preallocates
