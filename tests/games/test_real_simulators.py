"""The examples on other people's simulators, run as a user runs them, against the answers that are known."""

import re
import subprocess
import sys
from importlib.util import find_spec

import pytest

from support.command import ROOT
from support.needs import require

pytestmark = pytest.mark.slow


def plays_and_error(example, *arguments):
    done = subprocess.run([sys.executable, ROOT / "examples" / example, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    plays, percent = re.fullmatch(r"plays: ([\d,]+)\n.*\nlargest difference .*: ([\d.]+)%\n", done.stdout).groups()
    return int(plays.replace(",", "")), float(percent) / 100


def test_all_cereal_prices_are_within_a_hundredth_of_a_percent_of_pyblps_own():
    require(find_spec("pyblp"), "pyblp")
    plays, error = plays_and_error("pyblp_prices.py")
    assert plays <= 1500
    assert error < 0.0001


def test_outputs_in_a_pypsa_dispatch_are_within_two_percent_of_cournots():
    require(find_spec("pypsa"), "PyPSA")
    plays, error = plays_and_error("pypsa_dispatch.py", "--blocks", "1")
    assert plays <= 60
    assert error < 0.02
