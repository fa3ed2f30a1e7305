import psutil
import pytest

from support.command import nashflock, spawned

BLOTTO = ("solve", "blotto", "--iterations", 60, "--set", "policy=atoms", "--set", "evaluations=1")
QUIET = ("--max-payoffs", "3e7", "--set", "evaluation_payoffs=1e5", "--no-report", "--json")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return nashflock(*BLOTTO, *QUIET, "--out", tmp_path_factory.mktemp("alone")).json


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_a_cluster_ends_on_the_digest_of_one_process_and_leaves_no_process(alone, workers, tmp_path):
    with spawned(*BLOTTO, *QUIET, "--workers", workers, "--out", tmp_path / "run") as process:
        result = process.result(0).json
    assert [result[key] for key in ("digest", "iterations")] == [alone["digest"], 60]
    assert result["nashconv"] == pytest.approx(alone["nashconv"])
    here = [found for found in psutil.process_iter(["cwd"]) if found.info["cwd"] == str(tmp_path)]
    assert here == [psutil.Process()]
