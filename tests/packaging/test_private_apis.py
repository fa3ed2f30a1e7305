"""Whatever is used of a library's private or unstable API is covered by an upper bound on its version."""

import ast
import re
import socket
import sys
import tomllib
from importlib.metadata import version

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.version import Version

from nashflock.launch import ray_session
from nashflock.launch.errors import LaunchError
from nashflock_games.errors import InputError
from support.command import ROOT

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())
DECLARED = [SETUP["project"]["dependencies"], *SETUP["project"]["optional-dependencies"].values()]
BOUNDS = {each.name: each.specifier for group in DECLARED for each in map(Requirement, group)}
BOUNDS["cpython"] = SpecifierSet(SETUP["project"]["requires-python"])
NEWEST_PYTHON = max(map(Version, re.findall(r"Python :: (3\.\d+)", " ".join(SETUP["project"]["classifiers"]))))
UNSTABLE = re.compile(r"\._(?!_)|^jax\.(extend|experimental|core|interpreters|lib)\b|^jaxlib\b")
# Compiler options and variables that no release promises to keep.
UNDOCUMENTED = {"jax": re.compile(r"xla_\w+|PJRT_\w+"), "ray": re.compile(r"RAY_ENABLE_\w+")}
# The part of the version that grows in the first release that may change such things.
MOVING_PART = {"jax": 2, "ray": 1, "cpython": 1}
# With these, ctypes reads the interpreter's own objects, whose layout may change in any minor release.
INTERPRETER_MEMORY = {"from_address", "pythonapi", "__basicsize__"}


def unstable_libraries(source):
    nodes, names, aliases = list(ast.walk(ast.parse(source))), set(), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names |= {prefix + each.name for each in node.names}
            aliases |= {each.asname or each.name: prefix + each.name for each in node.names}
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in aliases and "(" not in rest:
                names.add(f"{aliases[first]}.{rest}")
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    found = {name.split(".")[0].replace("jaxlib", "jax") for name in names if UNSTABLE.search(name)}
    found |= {library for library, pattern in UNDOCUMENTED.items() if any(map(pattern.fullmatch, texts))}
    found |= {"cpython" for node in nodes if isinstance(node, ast.Attribute) and node.attr in INTERPRETER_MEMORY}
    found |= {"cloudpickle" for node in nodes if isinstance(node, ast.Attribute) and node.attr == "globals_ref"}
    return {name for name in found if not name.startswith("nashflock") and name not in sys.stdlib_module_names}


@pytest.mark.parametrize(
    ("source", "libraries"),
    [
        ("from scipy.stats import _qmc", {"scipy"}),
        ("import numpy as np\nnp._core.umath", {"numpy"}),
        ("import jax\njax.extend.core.Literal", {"jax"}),
        ("options = {'xla_cpu_anything': 1}", {"jax"}),
        ("import ctypes\n(ctypes.c_char * 8).from_address(id(0))", {"cpython"}),
        ("import jax, os\njax.jit, jax.__version__, os._exit", set()),
    ],
)
def test_the_scan_tells_private_from_public(source, libraries):
    assert unstable_libraries(source) == libraries


@pytest.fixture(scope="module")
def used():
    """A file that uses each library's private API."""
    packages = SETUP["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    files = [path for folder in packages for path in (ROOT / folder).rglob("*.py") if "_pb2" not in path.name]
    return {library: path for path in files for library in unstable_libraries(path.read_text())}


def test_the_contributors_guide_lists_each_library_whose_private_api_is_used(used):
    table = (ROOT / "CONTRIBUTING.md").read_text().partition("| Library |")[2].partition("\n\n")[0]
    assert {name.lower() for name in re.findall(r"^\| (\w+) \|", table, re.MULTILINE)} == set(used)


def test_no_release_that_may_change_a_private_api_is_admitted(used):
    assert {"jax", "ray", "cpython"} <= set(used)
    for library, path in used.items():
        tested = NEWEST_PYTHON if library == "cpython" else Version(version(library))
        release, part = tested.release, MOVING_PART.get(library, 0)
        following = ".".join(map(str, [*release[:part], release[part] + 1]))
        assert library in BOUNDS, f"{path} uses a private API of {library}, which is not declared"
        assert following not in BOUNDS[library], f"{path} uses a private API of {library}, which needs an upper bound"


def test_a_ray_beyond_the_bound_is_refused_only_as_a_private_one(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    assert f"{ray_session.KNOWN_SERIES}.0" in BOUNDS["ray"]
    monkeypatch.setattr(ray_session, "version", lambda _: "2.610.0")
    with pytest.raises(InputError, match=r"this is Ray 2\.610\.0.*--ray-address"), ray_session.ray_session():
        pass
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(LaunchError, match="Cannot join"), ray_session.ray_session(address):
            pass


def test_the_early_look_for_a_cluster_is_skipped_if_ray_has_moved_it(monkeypatch):
    monkeypatch.delattr("ray._private.services.canonicalize_bootstrap_address")
    ray_session.require_reachable("auto")
