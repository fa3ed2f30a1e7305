import pytest

from nashflock.launch.server import EmbeddedServer
from nashflock_coordinator import scripts
from nashflock_games.running import ledger
from support.ledger_simulation import LEDGER_FAULTS, simulate_ledgers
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


def test_300_schedules_of_an_errand_end_on_one_result_and_repeat_only_plays_in_flight(url):
    tally = simulate_ledgers(url, range(300))
    assert min(tally[fault] for fault in LEDGER_FAULTS) > 50


def test_the_simulation_catches_claims_that_are_ignored(url, monkeypatch):
    monkeypatch.setattr(ledger, "_PATIENCE_SECONDS", 0)
    with pytest.raises(AssertionError, match="paid for twice"):
        simulate_ledgers(url, range(300))


def test_the_simulation_catches_a_removed_fencing_check(url, monkeypatch):
    monkeypatch.setattr(scripts, "APPEND", scripts.APPEND.replace(scripts.FENCE, ""))
    with pytest.raises(AssertionError, match="two vectors for one round"):
        simulate(url, range(500))
