"""The state in Redis, and the client, without workers."""

import os
from contextlib import closing

import pytest

from nashflock.launch.server import EmbeddedServer
from nashflock_coordinator.client import Client, UnknownRun
from nashflock_coordinator.commit_log import Position
from nashflock_coordinator.connection import ClusterError
from nashflock_coordinator.models import Checkpoint
from nashflock_coordinator.pool import Pool
from nashflock_coordinator.scripts import FORMAT_VERSION
from nashflock_coordinator.store import Deposed, RunStore, Snapshot
from nashflock_games.errors import InputError
from nashflock_proto.limits import PROTOCOL_VERSION
from nashflock_proto.rounds_pb2 import Commit
from support.flock import undisturbed
from support.toy_run import identity


@pytest.fixture(scope="module")
def server():
    with EmbeddedServer() as server:
        yield server


@pytest.fixture
def pool(server):
    with closing(Pool(server.url, "default")) as pool:
        pool.command("FLUSHALL")
        yield pool


@pytest.fixture
def client(server, pool):
    with Client(server.url) as client:
        yield client


@pytest.fixture
def store(client, pool):
    client.submit(undisturbed()[0], "run")
    pool.beat(identity("a"), 600)
    return RunStore(pool, "run", pool.header("run").attempt)


def elect(store, name, term):
    return store.acquire(identity(name), term, 600, tls=False, last_epoch=0)


def append(lease, rounds):
    for round in rounds:
        lease.append(Commit(round=round, term=lease.term, scalars=bytes([round])))


def snapshot(round, term, state=b"state", strategy=b""):
    return Snapshot(Position(round, term), "digest", 10, state, strategy)


def test_a_deposed_coordinator_can_write_nothing(store, pool):
    old = elect(store, "a", 1)
    assert elect(store, "b", 2) is None
    pool.command("DEL", f"{store.key}:lease")
    new = elect(store, "b", 2)
    before = store.header()
    for write in (lambda: append(old, [0]), lambda: old.save(snapshot(0, 0), -1, 0), lambda: old.renew(9, 0, -1)):
        with pytest.raises(Deposed):
            write()
    old.release()
    assert store.header() == before
    assert (old.epoch, new.epoch, before.coordinator, before.lease) == (1, 2, "b", 2)


def test_a_write_that_is_sent_twice_counts_once_and_a_gap_is_noticed(store):
    lease = elect(store, "a", 1)
    assert elect(store, "a", 1).epoch == lease.epoch
    append(lease, [0, 1, 1])
    assert [commit.scalars for commit in store.read(None, 10).commits] == [b"\0", b"\1"]
    for write in (lambda: append(lease, [3]), lambda: lease.renew(0, 3, -1), lambda: lease.save(snapshot(1, 1), 0, 0)):
        with pytest.raises(ClusterError, match="lost"):
            write()


def test_a_checkpoint_trims_the_log_and_is_given_to_readers_that_the_log_does_not_continue(store, pool):
    lease, state = elect(store, "a", 1), os.urandom(3 * 2**20 + 1)
    append(lease, range(6))
    lease.save(snapshot(2, 1), -1, 0)
    lease.save(snapshot(4, 1, state), 2, 0)
    assert pool.command("XLEN", f"{store.key}:log") == 2
    assert pool.command("KEYS", f"{store.key}:*:*") == [f"{store.key}:state:4".encode()]
    for reader in (None, Position(3, 1), Position(5, 9), Position(7, 1)):
        page = store.read(reader, 10)
        assert (page.checkpoint, page.state, [commit.round for commit in page.commits]) == ((4, 1), state, [4, 5])
    for round in (4, 5, 6):
        page = store.read(Position(round, 1), 10)
        assert (page.checkpoint, len(page.commits)) == (None, 6 - round)


def test_the_clients_checkpoint_never_passes_a_milestone_that_has_no_review(store, client):
    lease = elect(store, "a", 1)
    assert client.checkpoint("run") is None
    append(lease, range(3))
    lease.save(snapshot(0, 0, b"first", b"strategy"), -1, 0)
    lease.save(snapshot(3, 1), 0, 0)
    assert client.checkpoint("run") == (0, b"first")
    assert client.later_checkpoints("run") == [(3, b"state")]
    with pytest.raises(InputError, match="without the review of round 0"):
        client.submit(undisturbed()[0], checkpoint=Checkpoint(3, b"state"))


def test_the_first_workers_arithmetic_and_protocol_bind_the_others(store, pool):
    assert store.admit("one") is None
    assert "fingerprint is two, and the run's is one" in store.admit("two")
    pool.command("HSET", store.key, "protocol", PROTOCOL_VERSION + 1)
    assert "protocol" in store.admit("one")


def test_a_worker_that_comes_too_late_to_plan_does_not_bind_those_that_train(store, pool):
    pool.command("HSET", store.key, "unplanned", 1)
    assert store.admit("planning", to_plan=True) is None
    assert "the run's is planning" in store.admit("other", to_plan=True)
    elect(store, "a", 7).store_plan(undisturbed()[0], 1, 1.0, [])
    assert store.admit("planning", to_plan=True) is None
    assert store.admit("training") is None
    assert "the run's is training" in store.admit("planning")


def test_runs_queue_and_pools_do_not_meet(server, store, client, pool):
    second = client.submit(undisturbed()[0])
    assert [(client.status(name).status, client.status(name).runs_ahead) for name in ("run", second)] == [
        ("running", 0),
        ("queued", 1),
    ]
    with Client(server.url, "other") as other:
        assert (other.runs(), other.workers()) == ([], [])
        with pytest.raises(UnknownRun, match="no run named run"):
            other.status("run")
    assert client.stop("run").status == "stopped"
    assert pool.beat(identity("a"), 600) == second
    assert client.resume("run").runs_ahead == 1
    assert elect(store, "a", 1) is None


def test_a_run_is_never_overwritten_and_can_be_forgotten_once_it_has_ended(store, client, pool):
    lease = elect(store, "a", 1)
    append(lease, range(3))
    lease.save(snapshot(0, 0, strategy=b"strategy"), -1, 0)
    lease.save(snapshot(2, 1), 0, 0)
    lease.release()
    with pytest.raises(InputError, match="already has a run"):
        client.submit(undisturbed()[0], "run")
    with pytest.raises(InputError, match="has not ended"):
        client.forget("run")
    client.stop("run")
    client.forget("run")
    assert (client.runs(), pool.command("KEYS", "*:run:*")) == ([], [])


def test_only_the_latest_events_are_kept_and_a_reader_misses_none_of_those(store, client):
    for number in range(1010):
        store.note("test", str(number))
    assert [event.message for event in client.events("run", skip=1008)] == ["1008", "1009"]
    assert len(client.events("run")) == 1000


@pytest.mark.parametrize("name", ["", "a:log", "a b", "}{", "x" * 101, "a\n"])
def test_a_name_cannot_reach_into_other_keys(server, client, name):
    with pytest.raises(InputError, match="cannot name a run"):
        client.status(name)
    with pytest.raises(InputError, match="cannot name a pool"):
        Client(server.url, name)


def test_a_newer_format_is_refused(store, client, pool):
    pool.command("HSET", store.key, "format", FORMAT_VERSION + 1)
    with pytest.raises(InputError, match=rf"format {FORMAT_VERSION + 1}.*Upgrade"):
        client.status("run")


def test_a_redis_that_evicts_keys_is_refused(client, pool):
    pool.command("CONFIG", "SET", "maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")
    try:
        with pytest.raises(InputError, match="noeviction"):
            client.submit(undisturbed()[0])
    finally:
        pool.command("CONFIG", "SET", "maxmemory", "0", "maxmemory-policy", "noeviction")
