import os

import pytest


def require(available, what):
    """Skips a test that lacks a tool, except in CI, where every test must run."""
    if available:
        return
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}")
