"""The README's examples run as they are written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from support.command import ROOT

BLOCKS = re.findall(r"^```(python|console)\n(.*?)^```$", (ROOT / "README.md").read_text(), re.DOTALL | re.MULTILINE)


def examples():
    """Commands in the README's order. A Python block that starts with `# name.py` is saved under that name."""
    for number, (language, text) in enumerate(BLOCKS):
        if language == "python":
            named = re.match(r"# (\w+\.py)\b", text)
            script = Path(named[1] if named else f"example_{number}.py")
            script.write_text(text)
            yield [sys.executable, script]
            continue
        for line in text.replace("\\\n", " ").splitlines():
            if command := re.match(r"(?:\$ )?(?:\.venv/bin/)?nashflock (.*)", line):
                yield [sys.executable, "-m", "nashflock", *shlex.split(command[1], comments=True)]


@pytest.mark.system
@pytest.mark.timeout(1200)
def test_the_readmes_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    ran = 0
    for command in examples():
        done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "MPLBACKEND": "Agg"})
        assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
        ran += 1
    assert ran >= 2, "the README shows neither a command nor a game"
