import pytest

from nashflock.launch.server import EmbeddedServer
from nashflock_coordinator import play_queue, scripts
from nashflock_coordinator.store import Lease
from support.play_simulation import PLAY_FAULTS, simulate_plays
from support.simulation import FAULTS, simulate


@pytest.fixture(scope="module")
def url():
    with EmbeddedServer() as server:
        yield server.url


@pytest.mark.slow
def test_500_schedules_keep_one_vector_per_round_equal_replicas_and_progress(url):
    tally = simulate(url, range(500))
    assert min(tally[fault] for fault in FAULTS) > 100
    assert tally["Deposed"] > 20
    assert tally["rounds taken over half done"] > 20


def test_200_schedules_of_a_driver_s_plays_end_on_one_result_and_repeat_only_plays_in_flight(url):
    tally = simulate_plays(url, range(200))
    assert min(tally[fault] for fault in PLAY_FAULTS) > 40


@pytest.mark.parametrize(
    "fault",
    [
        (play_queue, "_PATIENCE_SECONDS", 0),
        (play_queue.PlayQueue, "in_flight", False),
        (Lease, "log_plays", lambda *_: None),
    ],
    ids=["impatience", "a stop that does not wait", "no log"],
)
def test_the_simulation_catches_plays_that_are_paid_for_twice(fault, url, monkeypatch):
    monkeypatch.setattr(*fault)
    with pytest.raises(AssertionError, match="paid for twice"):
        simulate_plays(url, range(200))


def test_the_simulation_catches_a_removed_fencing_check(url, monkeypatch):
    monkeypatch.setattr(scripts, "APPEND", scripts.APPEND.replace(scripts.FENCE, ""))
    with pytest.raises(AssertionError, match="two vectors for one round"):
        simulate(url, range(500))
