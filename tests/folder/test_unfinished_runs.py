"""Runs that format 2 left unfinished must end on the digests that they would have reached then."""

import json
import shutil
from pathlib import Path

import pytest

import nashflock as nf

FIXTURES = Path(__file__).parent / "unfinished"
DIGESTS = json.loads((FIXTURES / "digests.json").read_text())


@pytest.mark.parametrize("name", DIGESTS)
def test_an_unfinished_run_of_each_policy_resumes_to_its_digest(name, tmp_path):
    folder = shutil.copytree(FIXTURES / name, tmp_path / "run")
    assert nf.load(folder).status == "interrupted"
    resumed = nf.resume(folder, report=False)
    assert (resumed.status, resumed.digest) == ("finished", DIGESTS[name])
