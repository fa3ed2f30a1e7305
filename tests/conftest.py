import os
import shutil
import tempfile


def pytest_configure(config):
    """Gives the tests, and every process that they start, one compilation cache that is not the user's."""
    if "NASHFLOCK_CACHE_DIR" in os.environ:
        return
    os.environ["NASHFLOCK_CACHE_DIR"] = cache = tempfile.mkdtemp(prefix="nashflock-tests-")
    config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
