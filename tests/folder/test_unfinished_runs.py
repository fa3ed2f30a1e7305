"""Runs that format 2 left unfinished must end where they would have ended then.

Processors round a reciprocal square root in their own ways. So the last strategy is compared to within rounding on any
processor, and the digest on AMD's, with those that format 2's release reached on two generations of them.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import nashflock as nf
from nashflock.plays import plays_of
from nashflock_solver.storage.run_folder import RunFolder

FIXTURES = Path(__file__).parent / "unfinished"
DIGESTS = json.loads((FIXTURES / "digests.json").read_text())
PROCESSORS = Path("/proc/cpuinfo")
ON_AMD = PROCESSORS.exists() and "AuthenticAMD" in PROCESSORS.read_text()


def parameters(strategy):
    with np.load(strategy) as arrays:
        return np.concatenate([own.ravel() for _, own in sorted(arrays.items()) if isinstance(own, np.ndarray)])


@pytest.mark.parametrize("name", DIGESTS)
def test_an_unfinished_run_of_each_policy_resumes_to_its_digest(name, tmp_path):
    folder = shutil.copytree(FIXTURES / name, tmp_path / "run")
    assert nf.load(folder).status == "interrupted"
    resumed = nf.resume(folder, report=False)
    assert resumed.status == "finished"
    last = max((folder / "strategies").iterdir())
    assert parameters(last) == pytest.approx(parameters(FIXTURES / f"{name}-last.npz"), abs=1e-5)
    if ON_AMD:
        assert resumed.digest in DIGESTS[name]


def test_an_unfinished_surrogate_keeps_its_plays_and_resumes(tmp_path):
    folder = RunFolder(shutil.copytree(FIXTURES / "surrogate", tmp_path / "run"))
    before = plays_of(folder).rows
    assert nf.load(folder.path).sample(0, [[0.8]]).item() == pytest.approx(0.4, abs=0.05)
    resumed = nf.resume(folder.path, report=False)
    assert (resumed.status, resumed.payoffs_used) == ("finished", 400)
    assert len(before) > 100
    assert np.array_equal(plays_of(folder).rows[: len(before)], before)


def test_a_run_that_was_not_yet_planned_resumes_from_the_plays_in_its_ledger(tmp_path):
    folder = RunFolder(shutil.copytree(FIXTURES / "calibrating", tmp_path / "run"))
    assert not folder.spec.plan.stages
    assert nf.resume(folder.path, report=False).payoffs_used + 20 > folder.state().tally.plays
