import pytest

from support.command import SMALL_OPTIONS, contest_in, nashflock


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def contest(tmp_path):
    return contest_in(tmp_path)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """What `solve --json` printed for the small contest, solved in one process."""
    folder = tmp_path_factory.mktemp("undisturbed")
    return nashflock("solve", contest_in(folder), *SMALL_OPTIONS, "--out", folder / "run", "--json").json
