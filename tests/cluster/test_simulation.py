import pytest

from nashflock.launch.server import EmbeddedServer
from nashflock_coordinator import scripts
from support.simulation import FAULTS, simulate


@pytest.fixture(scope="module")
def url():
    with EmbeddedServer() as server:
        yield server.url


def test_500_schedules_keep_one_vector_per_round_equal_replicas_and_progress(url):
    tally = simulate(url, range(500))
    assert min(tally[fault] for fault in FAULTS) > 100
    assert tally["Deposed"] > 20


def test_the_simulation_catches_a_removed_fencing_check(url, monkeypatch):
    monkeypatch.setattr(scripts, "APPEND", scripts.APPEND.replace(scripts.FENCE, ""))
    with pytest.raises(AssertionError, match="two vectors for one round"):
        simulate(url, range(500))
