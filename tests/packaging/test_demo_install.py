"""What make asks the installers for, with stand-ins that record the request and download nothing."""

import os
import shutil
import subprocess
import sys

import pytest

from support.command import ROOT
from support.needs import require

EVERYTHING = ".[dev,ray,pettingzoo,pyblp]" if sys.platform == "darwin" else ".[dev,ray,pettingzoo,pyblp,pypsa]"
# It serves as Python, and copies itself to serve as uv and as the new environment's programs.
STAND_IN = """#!/bin/sh
echo "${0##*/} $*" >>"$CALLS"
for last; do :; done
case "${0##*/} $*" in
  "uv "*) exit "$UV_STATUS" ;;
  *"config list") echo "$PIP_SETTINGS" ;;
  *"-m venv"*) mkdir -p "$last/bin" && for name in python pip nashflock pytest; do cp "$0" "$last/bin/$name"; done ;;
  *"--target"*) while [ "$1" != --target ]; do shift; done; mkdir "$2/bin" && cp "$0" "$2/bin/uv" ;;
esac
"""


@pytest.fixture
def make(tmp_path):
    require(shutil.which("make"), "make")
    python, calls = tmp_path / "python", tmp_path / "calls"
    python.write_text(STAND_IN)
    python.chmod(0o755)

    def installs(goal, **variables):
        calls.write_text("")
        environment = {"PATH": os.environ["PATH"], "CALLS": str(calls), "UV_STATUS": "0", **variables}
        command = ["make", goal, f"PYTHON={python}", f"VENV={tmp_path / 'venv'}"]
        subprocess.run(command, cwd=ROOT, env=environment, check=True, capture_output=True)
        lines = [line for line in calls.read_text().splitlines() if "--editable" in line]
        assert all("--constraint constraints.txt" in line for line in lines)
        return [(line.split()[0], line.partition("--editable ")[2].split()[0]) for line in lines]

    return installs


def test_the_demo_installs_no_extra_and_the_tests_then_add_the_rest(make):
    assert make("demo") == [("uv", ".")]
    assert make("demo") == []
    assert make("test") == [("python", EVERYTHING)]
    assert make("demo") == make("test") == []


def test_pip_takes_over_when_uv_fails(make):
    assert make("demo", UV_STATUS="1") == [("uv", "."), ("python", ".")]


@pytest.mark.parametrize("choice", [{"INSTALLER": "pip"}, {"PIP_SETTINGS": "global.index-url='http://127.0.0.1:9'"}])
def test_a_users_choice_of_pip_or_of_an_index_is_kept(make, choice):
    assert make("demo", **choice) == [("python", ".")]


def test_the_tests_install_with_uv_into_a_new_environment(make):
    assert make("test") == [("uv", EVERYTHING)]


def test_a_mac_gets_no_pypsa_unless_it_is_asked_for(make, tmp_path):
    (tmp_path / "uname").write_text("#!/bin/sh\necho Darwin\n")
    (tmp_path / "uname").chmod(0o755)
    mac = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    assert make("test", **mac) == [("uv", ".[dev,ray,pettingzoo,pyblp]")]
    shutil.rmtree(tmp_path / "venv")
    assert make("test", **mac, EXTRAS="dev,pypsa") == [("uv", ".[dev,pypsa]")]
