"""A Redis that is up but refuses: it has been demoted, it is full, or its ACL forbids. On Valkey and on Redis."""

import re
import shutil
from contextlib import closing
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
import redis

from nashflock.launch import server as embedded
from nashflock_coordinator import client as client_module
from nashflock_coordinator.client import Client
from nashflock_coordinator.connection import ACL_RULES, NotPrimary, RedisFull, public_url
from nashflock_coordinator.pool import Pool
from nashflock_coordinator.store import RunStore
from nashflock_games.errors import InputError
from nashflock_proto.rounds_pb2 import Commit
from support.flock import Flock, undisturbed
from support.needs import require
from support.processes import wait_for
from support.toy_run import identity

on_both_servers = pytest.mark.parametrize("program", ["valkey", "redis-server"], indirect=True)


@pytest.fixture
def program(request, monkeypatch):
    if getattr(request, "param", None) == "redis-server":
        require(shutil.which("redis-server"), "redis-server")
        monkeypatch.setattr(embedded, "_server_binary", lambda: "redis-server")


@pytest.fixture
def primary(program):
    with embedded.EmbeddedServer("127.0.0.1") as server, redis.Redis.from_url(server.url) as admin:
        yield SimpleNamespace(server=server, url=server.url, admin=admin)


@pytest.fixture
def pair(primary):
    """A primary and its replica behind one address, which is a link to one or the other's socket."""
    place, link = urlsplit(primary.server.network_url), primary.server.folder / "link"
    link.symlink_to("redis.sock")
    with embedded.EmbeddedServer() as server, redis.Redis.from_url(server.url) as replica:
        primary.admin.config_set("repl-diskless-sync-delay", 0)
        replica.config_set("masterauth", place.password, "requirepass", place.password)
        replica.replicaof(place.hostname, place.port)
        wait_for(lambda: replica.info()["master_link_status"] == "up", "the replica")

        def fail_over():
            replica.replicaof("NO", "ONE")
            link.with_name("draft").symlink_to(server.folder / "redis.sock")
            link.with_name("draft").replace(link)
            # The old primary keeps its clients, and never hears from the new one, which has no port.
            primary.admin.replicaof(place.hostname, place.port)

        def replicate():
            offset = primary.admin.info()["master_repl_offset"]
            wait_for(lambda: replica.info()["master_repl_offset"] >= offset, "the replica to catch up")

        url = primary.url.replace("redis.sock", "link")
        yield SimpleNamespace(url=url, replica=replica, fail_over=fail_over, replicate=replicate)


def lease_of_a_new_run(client, pool):
    client.submit(undisturbed()[0], "run")
    pool.beat(identity("a"), 600)
    return RunStore(pool, "run", pool.header("run").attempt).acquire(identity("a"), 7, 600, tls=False, last_epoch=0)


def as_user(admin, url, rules):
    admin.execute_command("ACL", "SETUSER", "flock", "on", ">s3cret", *rules.split())
    return public_url(url).replace("://", "://flock:s3cret@")


def test_a_run_under_the_advised_acl_outlasts_a_full_redis_and_a_failover(primary, pair):
    spec, digest = undisturbed()
    for admin in (primary.admin, pair.replica):
        url = as_user(admin, pair.url, ACL_RULES)
    with Flock(url) as flock:
        flock.allow(10)
        flock.submit(spec)
        flock.start("a", "b")
        leader = flock.advance(10, {"a", "b"}).coordinator
        primary.admin.config_set("maxmemory", 1)
        flock.allow(20)
        wait_for(lambda: re.search("No longer the coordinator.*is full", flock.log(leader)), "a refused commit")
        primary.admin.config_set("maxmemory", 0)
        flock.advance(20, {"a", "b"})
        pair.replicate()
        flock.allow(30)
        pair.fail_over()
        with Client(url) as flock.client:
            flock.advance(40, {"a", "b"})
            assert flock.finish().digest == digest


@on_both_servers
@pytest.mark.parametrize("serves_stale_data", ["yes", "no"])
def test_commits_and_readers_move_to_the_new_primary(primary, pair, serves_stale_data, monkeypatch):
    primary.admin.config_set("replica-serve-stale-data", serves_stale_data)
    with Client(pair.url) as reader, closing(Pool(pair.url, "default")) as pool:
        lease = lease_of_a_new_run(reader, pool)
        for round in range(4):
            if round == 2:
                pair.replicate()
                pair.fail_over()
            lease.append(Commit(round=round, term=7, scalars=b"1234"))
        assert pool.header("run").round == 4
        monkeypatch.setattr(client_module, "RECONNECT_SECONDS", 0)
        assert reader.status("run").round == 4
    with Client(primary.url) as client, pytest.raises(NotPrimary, match="name the primary"):
        client.submit(undisturbed()[0])


@on_both_servers
def test_a_full_redis_can_be_read_and_emptied(primary, monkeypatch):
    monkeypatch.setattr(client_module, "STOP_SECONDS", 0)
    with Client(primary.url) as client, closing(Pool(primary.url, "default")) as pool:
        lease = lease_of_a_new_run(client, pool)
        lease.append(Commit(round=0, term=7, scalars=b"1234"))
        before = client.status("run"), client.events("run"), client.later_checkpoints("run")
        primary.admin.config_set("maxmemory", 1)
        assert (client.status("run"), client.events("run"), client.later_checkpoints("run")) == before
        with pytest.raises(RedisFull, match="maxmemory"):
            lease.append(Commit(round=1, term=7, scalars=b"1234"))
        stopped = client.stop("run")
        assert (stopped.status, stopped.round) == ("stopped", 1)
        client.forget("run")
        pool.leave("a")
    assert primary.admin.keys() == []


@on_both_servers
@pytest.mark.parametrize("denial", ["resetkeys ~other:*", "-@scripting", "-rpush", "-hgetall"])
def test_an_acl_is_not_taken_for_a_wrong_password(primary, denial):
    url = as_user(primary.admin, primary.url, f"{ACL_RULES} {denial}")
    with Client(url) as client, pytest.raises(InputError) as error:
        client.status(client.submit(undisturbed()[0]))
    assert ACL_RULES in str(error.value)
    assert not any(word in str(error.value) for word in ("password", "s3cret"))


def test_a_worker_that_may_not_commit_exits_with_the_cause(primary):
    with Flock(as_user(primary.admin, primary.url, f"{ACL_RULES} -xadd")) as flock:
        flock.submit(undisturbed()[0])
        flock.start("a")
        assert flock.workers["a"].wait(120) == 2
        assert "ACL forbids" in flock.log("a")
