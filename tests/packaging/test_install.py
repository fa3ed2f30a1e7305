"""The product works when installed away from the checkout."""

import json
import re
import shutil
import site
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from importlib.metadata import files, requires
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.command import ROOT
from support.needs import require

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = [Path(path).name for path in PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]]


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_dependency_is_pinned_within_its_bounds_and_without_a_url():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    assert not any("/" in line for line in lines)
    extras = PROJECT["project"]["optional-dependencies"].values()
    for requirement in map(Requirement, [*PROJECT["project"]["dependencies"], *(d for extra in extras for d in extra)]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def runtime_distributions(requirements, found):
    for requirement in map(Requirement, requirements):
        name = canonicalize_name(requirement.name)
        if name not in found and (requirement.marker is None or requirement.marker.evaluate({"extra": ""})):
            found.add(name)
            runtime_distributions(requires(name) or [], found)
    return found


@pytest.fixture
def environment(tmp_path):
    """A new environment that holds the declared dependencies alone, linked from this one so as to need no network."""
    folder = tmp_path / "environment"
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    ours, theirs = Path(site.getsitepackages()[0]), Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    names = runtime_distributions(PROJECT["project"]["dependencies"], set())
    for top in {file.parts[0] for name in names for file in files(name)} - {"..", "__pycache__"}:
        (theirs / top).symlink_to(ours / top)
    return folder


@pytest.mark.system
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_solves_on_a_cluster(source, environment, tmp_path):
    require(shutil.which("git") and (ROOT / ".git").exists(), "a git checkout")
    pip = (sys.executable, "-m", "pip", "--disable-pip-version-check")
    origin = ROOT if source == "wheel" else f"git+{ROOT.as_uri()}"
    run(*pip, "wheel", "--no-index", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, origin)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name.split("/")[0] for name in archive.namelist() if "dist-info" not in name} == set(PACKAGES)
    run(*pip, "--python", environment / "bin/python", "install", "--no-index", wheel)

    where = run(environment / "bin/python", "-c", "import nashflock_worker as w; print(w.__file__)", cwd=tmp_path)
    assert where.startswith(str(environment))
    (demo,) = re.findall(r"^demo:.*\n.*/nashflock (.+)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    words = f"{demo} --iterations 60 --set evaluations=1 --set evaluation_payoffs=1e5 --json"
    result = json.loads(run(environment / "bin/nashflock", *words.split(), cwd=tmp_path))
    assert result["status"] == "finished"
    assert Path(result["report"]).is_file()


def test_the_bounds_admit_the_oldest_protobuf_that_the_generated_code_runs_on_and_that_of_or_tools():
    bounds = {each.name: each.specifier for each in map(Requirement, PROJECT["project"]["dependencies"])}
    sources = [path.read_text() for path in (ROOT / "proto").rglob("*_pb2.py")]
    (generated,) = {re.search(r"Protobuf Python Version: (\S+)", source)[1] for source in sources}
    assert bounds["protobuf"] == f">={generated}"
    # OR-Tools 9.15 needs protobuf 6.33.
    assert "\nprotobuf==6.33." in (ROOT / "constraints.txt").read_text()
