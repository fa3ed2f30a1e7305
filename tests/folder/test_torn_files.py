"""A file that the run can make again does not stand in the way of resuming it."""

import shutil

import pytest

import nashflock as nf
from nashflock_solver.storage.records import RunState
from nashflock_solver.storage.run_folder import RunFolder
from support import small_games


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole") / "run"
    nf.solve(f"{small_games.__file__}:pennies", max_payoffs=50, out=out, report=False)
    return nf.resume(out)


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("pattern", ["state.json", "events.json", "history.json", "strategies/*.npz"])
def test_a_torn_file_gives_a_warning_and_the_run_resumes_to_its_digest(pattern, finished, whole, tmp_path, caplog):
    folder = RunFolder(shutil.copytree(whole.out, tmp_path / "run"))
    folder.write_events([])
    if not finished:
        folder.write_state(RunState(status="stopped"))
    path = max(folder.path.glob(pattern))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    resumed = nf.resume(folder.path, report=False)
    assert (resumed.status, resumed.digest, resumed.evaluation) == ("finished", whole.digest, whole.evaluation)
    words = f"{pattern} is damaged" if pattern.endswith(".json") else "missing or corrupt"
    assert words in caplog.text
    assert any(words in event.message for event in RunFolder(folder.path).events())
    caplog.clear()
    nf.load(folder.path)
    assert not caplog.text
