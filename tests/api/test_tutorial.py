"""The tutorial runs in a real kernel, and shows what it says that it does."""

import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[2] / "examples" / "tutorial.ipynb"
CHECKS = """
import sys
assert "ipywidgets" not in sys.modules
assert solution.quality == "close"
assert abs(strategy.bid - strategy.value / 2).max() < 0.03
assert abs(comparison.to_frame().revenue - 1 / 3).max() < 0.04
"""


@pytest.mark.slow
def test_the_tutorial_goes_from_a_game_to_a_comparison(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(TUTORIAL, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    pages = "".join(output.get("text/html", "") for output in outputs)
    for text in ("ready to solve", '<progress value="1.000"', "Quality: close", "Quality: far", "winner's value"):
        assert text in pages
    assert sum("image/png" in output for output in outputs) == 2
