"""Every command in the manual is run, or is marked as not run and at least spelt right."""

import os
import re
import shlex
import subprocess
import sys
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

import pytest
import typer.main

from nashflock.cli.app import app
from nashflock.config import RUN_KEYS
from nashflock_solver.core.setting_parser import setting_fields
from support.command import ROOT
from support.manual import PAGES, examples, listed_patterns, named_file

FOUND = {str(page.relative_to(ROOT)): list(examples(page.read_text())) for page in PAGES}
TO_RUN = {page: chosen for page, found in FOUND.items() if (chosen := [e for e in found if e.fate == "run"])}
COMMANDS = typer.main.get_command(app).commands
# Anything else might install something, or reach beyond this host.
HARMLESS = re.compile(r"(nashflock (?!worker|.*(--redis|--backend.ray))|python examples/|printf )")


def mistakes(command):
    words = shlex.split(command)
    if words[0] == "make":
        targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
        return [word for word in words[1:] if "=" not in word and word.rstrip("*") not in targets]
    if words[0] == "python":
        return [word for word in words[1:2] if word.endswith(".py") and not (ROOT / word).exists()]
    if "nashflock" not in words[:-1]:
        return []
    name, *rest = words[words.index("nashflock") + 1 :]
    if name not in COMMANDS:
        return [] if name in ("COMMAND", "--help", "--version") else [name]
    flags = {flag for option in COMMANDS[name].params for flag in [*option.opts, *option.secondary_opts]}
    keys = [setting.partition("=")[0] for flag, setting in pairwise(rest) if flag == "--set"]
    unknown = [word for word in rest if word.startswith("--") and word.partition("=")[0] not in {*flags, "--help"}]
    return unknown + [key for key in keys if key not in (*RUN_KEYS, *setting_fields(), "KEY")]


def test_commands_are_found_in_blocks_and_in_prose_and_a_mark_covers_one_piece():
    page = (
        "Try `nashflock games`, `nashflock stop RUN` or `make\nsoak`.\n\n"
        "<!-- not run: why -->\n```sh\n# A remark\nnashflock solve a \\\n--json  # another\n```\n"
        "```python\nprint()\n```\n\n```text\nnashflock output\n```\n"
    )
    assert [example[1:3] for example in examples(page)] == [
        ("nashflock games", "run"),
        ("nashflock stop RUN", "placeholder"),
        ("make soak", "listed"),
        ("nashflock solve a  --json", "not run"),
        ("print()\n", "run"),
    ]


def test_a_misspelt_command_is_noticed():
    assert mistakes("nashflock solve blotto --worker 2 --set sed=1 --set seed=1") == ["--worker", "sed"]
    assert mistakes("kubectl exec head -- nashflock resize 2") == ["resize"]
    assert mistakes("make tset ARGS=1") == ["tset"]
    assert mistakes("python benchmarks/none.py") == ["benchmarks/none.py"]


@pytest.mark.parametrize("page", FOUND)
def test_every_command_can_be_run_or_is_marked(page):
    for kind, text, fate, note in FOUND[page]:
        if kind == "shell":
            assert mistakes(text) == [], text
            assert fate != "run" or HARMLESS.match(text), f"mark this as not run: {text}"
        elif kind == "python":
            compile(text, page, "exec")
        else:
            assert named_file(text), f"a block in an unknown language: {kind!r}"
        named = re.findall(r"\b(?:tests|examples)/[\w/]+\.py", note)
        assert all((ROOT / file).is_file() for file in named), note
        assert named or fate != "run by", note


def test_nothing_is_listed_as_not_run_in_vain():
    used = {example.text for found in FOUND.values() for example in found} - {p for p in listed_patterns() if "*" in p}
    assert [p for p in listed_patterns() if not any(fnmatchcase(command, p) for command in used)] == []


def as_code(example):
    if name := named_file(example.text):
        return f"__import__('pathlib').Path({name!r}).write_text({example.text!r})"
    return f"shortened.shell({example.text!r})" if example.kind == "shell" else example.text


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("page", TO_RUN)
def test_a_pages_examples_run(page, tmp_path):
    test_every_command_can_be_run_or_is_marked(page)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    lines = ["from support import shortened", "shortened.shorten_the_library()", *map(as_code, TO_RUN[page])]
    (tmp_path / "page.py").write_text("\n".join(lines))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "PYTHONPATH": str(ROOT / "tests"), "MPLBACKEND": "Agg"}
    command = [sys.executable, "-W", "error", "page.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
