"""A host that the dependencies have no wheels for is turned away before anything else happens."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.specifiers import SpecifierSet

from nashflock.platforms import OVERRIDE, SUPPORTED, Host, obstacle
from support.command import ROOT
from support.needs import require

LINUX = Host((3, 11), "CPython", "Linux", "x86_64", (2, 28))
MAC = Host((3, 14), "CPython", "Darwin", "arm64", (12, 0))
AS_WINDOWS = "import platform, runpy, sys; platform.system = lambda: 'Windows'; "


@pytest.mark.parametrize("host", [LINUX, MAC, LINUX._replace(machine="aarch64"), MAC._replace(release=(26, 1))])
def test_hosts_with_wheels_pass(host):
    assert obstacle(host) == ""


@pytest.mark.parametrize(
    ("host", "named"),
    [
        (LINUX._replace(python=(3, 10)), "CPython 3.10"),
        (LINUX._replace(python=(3, 15)), "CPython 3.15"),
        (LINUX._replace(implementation="PyPy"), "PyPy"),
        (LINUX._replace(implementation="free-threaded CPython"), "free-threaded"),
        (LINUX._replace(machine="riscv64"), "riscv64"),
        (LINUX._replace(release=(2, 17)), "glibc 2.17"),
        (LINUX._replace(release=()), "no glibc"),
        (LINUX._replace(system="FreeBSD"), "FreeBSD"),
        (LINUX._replace(system="Windows", machine="AMD64"), "WSL"),
        (MAC._replace(machine="x86_64"), "Intel"),
        (MAC._replace(release=(11, 7)), "macOS 11.7"),
    ],
)
def test_other_hosts_are_told_what_is_wrong(host, named):
    assert named in obstacle(host)


def test_the_metadata_admits_the_same_pythons():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for minor in range(8, 20):
        works = not obstacle(LINUX._replace(python=(3, minor)))
        assert (f"3.{minor}.1" in SpecifierSet(project["requires-python"])) == works
        assert (f"Programming Language :: Python :: 3.{minor}" in project["classifiers"]) == works


@pytest.mark.parametrize("use", ["import nashflock", "runpy.run_module('nashflock', run_name='__main__')"])
def test_the_import_and_the_command_refuse_unless_overridden(use):
    command = [sys.executable, "-c", AS_WINDOWS + use, "--help"]
    refused = subprocess.run(command, capture_output=True, text=True)
    assert refused.returncode == 1
    assert SUPPORTED in refused.stderr
    subprocess.run(command, capture_output=True, env={**os.environ, OVERRIDE: "1"}, check=True)


@pytest.mark.parametrize("goal", ["demo", "install"])
def test_make_refuses_before_it_installs(goal, tmp_path):
    require(shutil.which("make"), "make")
    python = tmp_path / "python"
    code = AS_WINDOWS + "runpy.run_path(sys.argv[-1], run_name='__main__')"
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "{code}" "$@"\n')
    python.chmod(0o755)
    command = ["make", goal, f"PYTHON={python}", f"VENV={tmp_path / 'venv'}"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode != 0
    assert SUPPORTED in done.stderr
    assert done.stdout.count("venv") == 0
