"""Silent partitions between hosts in network namespaces: packets vanish, and no connection is told."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from nashflock.launch.group import ProcessGroup
from nashflock.launch.server import answers
from support.flock import Flock, undisturbed
from support.needs import require
from support.netns import can_make_namespaces
from support.processes import wait_for

pytestmark = pytest.mark.system

ADDRESSES = {"redis": "192.0.2.1", "a": "192.0.2.2", "b": "192.0.2.3", "c": "192.0.2.4"}
WORKERS = {"a", "b", "c"}


class Network:
    """A bridge in the namespace of Redis, with a host on it for each worker. None of them has a way out."""

    def __init__(self, group):
        self._holders = {
            host: group.spawn(["unshare", "--net", "sleep", "infinity"], Path(os.devnull)) for host in ADDRESSES
        }
        ours = Path("/proc/self/ns/net").readlink()
        wait_for(lambda: all(self._namespace(host).readlink() != ours for host in ADDRESSES), "the namespaces")
        self._ip("redis", "link add eth0 type bridge")
        for host in WORKERS:
            cable = f"link add to-{host} type veth peer name eth0 netns {self._holders[host].pid}"
            self._ip("redis", cable, f"link set to-{host} master eth0 up")
        for host, address in ADDRESSES.items():
            self._ip(host, "link set lo up", f"address add {address}/24 dev eth0", "link set eth0 up")

    def on(self, host):
        return ["nsenter", f"--net={self._namespace(host)}"]

    def cut(self, host, others):
        """Both ends drop what they receive. Dropping on the way out would give the sender an error."""
        for receiver, senders in ((host, others), *((other, [host]) for other in others)):
            sources = ", ".join(ADDRESSES[sender] for sender in senders)
            rules = (
                f"table ip cut {{ chain in {{ type filter hook input priority 0; ip saddr {{ {sources} }} drop; }}; }}"
            )
            subprocess.run([*self.on(receiver), "nft", "-f", "-"], input=rules, text=True, check=True)

    def heal(self):
        for host in ADDRESSES:
            subprocess.run([*self.on(host), "nft", "flush", "ruleset"], check=True)

    def _namespace(self, host):
        return Path(f"/proc/{self._holders[host].pid}/ns/net")

    def _ip(self, host, *commands):
        subprocess.run([*self.on(host), "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


@pytest.fixture
def cluster():
    require(can_make_namespaces() and shutil.which("nft") and shutil.which("redis-server"), "root, nft and Redis")
    with ProcessGroup() as group:
        network, socket = Network(group), group.folder / "redis.sock"
        settings = ["--bind", ADDRESSES["redis"], "--protected-mode", "no", "--unixsocket", str(socket), "--save", ""]
        group.spawn([*network.on("redis"), "redis-server", *settings], group.folder / "redis.log")
        wait_for(lambda: answers(f"unix://{socket}"), "Redis")
        reach = {"redis_url": f"redis://{ADDRESSES['redis']}", "listen": "0.0.0.0", "token": "a-token-for-three-hosts"}
        with Flock(f"unix://{socket}", **reach) as flock:
            flock.allow(100)
            flock.submit(undisturbed()[0])
            for host in WORKERS:
                flock.start(host, prefix=network.on(host))
            yield network, flock


def test_the_coordinator_is_cut_from_redis_and_then_the_next_from_the_workers_alone(cluster):
    network, flock = cluster
    first = flock.advance(100, WORKERS)
    network.cut(first.coordinator, ["redis"])
    flock.allow(200)
    second = flock.wait(lambda status: status.round == 200, "the others to go on")
    assert second.coordinator != first.coordinator
    assert first.coordinator not in {commit["worker"] for commit in flock.commits() if commit["round"] >= 100}
    network.heal()

    isolated = flock.advance(300, WORKERS).coordinator
    network.cut(isolated, WORKERS - {isolated})
    flock.allow(400)
    flock.wait(lambda status: status.round == 400, "the coordinator to go on alone")
    flock.wait(lambda status: status.coordinator not in (None, isolated), "the majority to take over")
    flock.allow(500)
    flock.wait(lambda status: status.round == 500, "the majority to go on")
    network.heal()

    flock.advance(550, WORKERS)
    assert flock.finish().digest == undisturbed()[1]
    flock.assert_one_vector_per_round(600)
