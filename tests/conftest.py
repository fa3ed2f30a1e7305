import os
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest

# For `make test-markets` alone.
collect_ignore = ["full_size"]
TIERS = tomllib.loads(Path(__file__).with_name("tiers.toml").read_text())
# Ray runs its actors at niceness 15, where the tests beside them would starve a worker until it lost its lease.
os.environ.setdefault("RAY_worker_niceness", "0")


def x64_is_on():
    return "jax" in sys.modules and sys.modules["jax"].config.jax_enable_x64


@pytest.fixture(autouse=True)
def precision_is_left_alone():
    """A change of mode would alter the digests of whichever tests happen to follow in the same process."""
    before = x64_is_on()
    yield
    if x64_is_on() != before:
        sys.modules["jax"].config.update("jax_enable_x64", before)
        pytest.fail("jax_enable_x64 was changed for the whole process.")


def pytest_itemcollected(item):
    for tier, patterns in TIERS.items():
        if any(item.path.match(pattern) for pattern in patterns):
            item.add_marker(tier)


def pytest_configure(config):
    """Gives the tests, and every process that they start, one compilation cache that is not the user's."""
    if "NASHFLOCK_CACHE_DIR" in os.environ:
        return
    os.environ["NASHFLOCK_CACHE_DIR"] = cache = tempfile.mkdtemp(prefix="nashflock-tests-")
    config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))


@pytest.fixture
def without_newton(monkeypatch):
    """For tests of what `auto` does after Newton's method, on games that it would solve."""
    monkeypatch.setattr("nashflock_solver.methods.newton.method.NewtonMethod.joins_auto", lambda *_: False)
