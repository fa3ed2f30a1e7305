"""The order in which pytest starts the files, and the record that it follows."""

import json
import os
import shutil
import subprocess
import sys

from support.command import ROOT


def test_files_start_longest_first_after_those_never_timed_and_a_run_can_record_them(tmp_path):
    (tmp_path / "support").mkdir()
    shutil.copy(ROOT / "tests/support/durations.py", tmp_path / "support")
    for name in "abc":
        (tmp_path / f"test_{name}.py").write_text("def test_2(): pass\ndef test_1(): pass\n")
    record = tmp_path / "durations.json"
    record.write_text(json.dumps({"default": {"test_a.py": 1, "test_b.py": 2, "gone.py": 3}, "slow": {"test_a.py": 9}}))
    command = [sys.executable, "-m", "pytest", "-p", "support.durations", "-v", "--record-durations"]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    lines = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).splitlines()
    ran = [line.split()[0] for line in lines if "PASSED" in line]
    assert ran == [f"test_{name}.py::test_{number}" for name in "cba" for number in (2, 1)]
    recorded = json.loads(record.read_text())
    assert (list(recorded["default"]), recorded["slow"]) == (["test_a.py", "test_b.py", "test_c.py"], {"test_a.py": 9})
