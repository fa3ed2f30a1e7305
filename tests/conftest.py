import os
import shutil
import tempfile
import tomllib
from pathlib import Path

# For `make test-markets` alone.
collect_ignore = ["full_size"]
TIERS = tomllib.loads(Path(__file__).with_name("tiers.toml").read_text())
# Ray runs its actors at niceness 15, where the tests beside them would starve a worker until it lost its lease.
os.environ.setdefault("RAY_worker_niceness", "0")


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
