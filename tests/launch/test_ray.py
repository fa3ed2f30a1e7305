import json
import os
import re
import secrets
import shutil
import subprocess
import sys
from importlib.util import find_spec
from ipaddress import ip_address

import psutil
import pytest

from nashflock.launch.cluster import check_launch
from nashflock.launch.group import ProcessGroup
from nashflock.launch.ray_session import OFFLINE_VARIABLES, SOCKET_DEPTH, offline_environment
from nashflock_games.errors import InputError
from support.launched import single_process_digest, solving
from support.needs import require
from support.netns import can_make_namespaces, isolated
from support.processes import wait_for, wait_until_dead

# Writes the address and the second node's process to one file, and removes that node when another appears.
TWO_NODES = """
import pathlib, sys, time
from ray.cluster_utils import Cluster
ready, remove = map(pathlib.Path, sys.argv[1:])
cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 2, "include_dashboard": False})
node = cluster.add_node(num_cpus=2)
ready.write_text(f"{cluster.address} {node.all_processes['raylet'][0].process.pid}")
while not remove.exists():
    time.sleep(0.1)
cluster.remove_node(node, allow_graceful=False)
time.sleep(600)
"""

# Prints what the autoscaler has been asked for.
REQUESTS = """
import json, sys, ray
from ray.autoscaler.v2.sdk import get_cluster_status
ray.init(sys.argv[1], logging_level="ERROR")
demands = get_cluster_status(sys.argv[1]).resource_demands.cluster_constraint_demand
print(json.dumps([[entry.bundle, entry.count] for demand in demands for entry in demand.bundles_by_count]))
"""


@pytest.fixture
def with_ray(monkeypatch):
    require(find_spec("ray"), "Ray")
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


def test_a_missing_ray_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(InputError, match="pip install ray"):
        check_launch("ray", 2)


def test_an_address_that_cannot_work_is_refused_before_ray_starts():
    require(find_spec("ray"), "Ray")
    with pytest.raises(InputError, match="ray job submit"):
        check_launch("ray", 2, "ray://127.0.0.1:10001")
    with pytest.raises(InputError, match="add --backend ray"):
        check_launch("local", 2, "auto")


@pytest.mark.system
@pytest.mark.usefixtures("with_ray")
def test_scaling_and_a_killed_actor_leave_the_digest_alone(tmp_path):
    with solving(tmp_path, "--workers", "1", "--backend", "ray", wrap=isolated) as run:
        run.working(1)
        # From here on the game can reach a worker only through Ray.
        shutil.rmtree(tmp_path / "game")
        run.scale(3)
        run.working(3)
        run.scale(2)
        status = run.working(2)
        victim = next(worker.pid for worker in status.workers if worker.id == status.coordinator)
        actor = psutil.Process(victim).parent()
        assert actor.cmdline()[0].startswith("ray::NashflockWorker")
        actor.kill()
        assert run.working(2, without=[victim]).epoch > status.epoch
        # Ray itself restarted the actor.
        assert "Starting another" not in run.log
        family = run.family()
        assert run.finish()["digest"] == single_process_digest()
    wait_until_dead(family)


@pytest.mark.system
@pytest.mark.usefixtures("with_ray")
def test_a_private_ray_stays_on_loopback_and_dies_with_a_killed_launcher(tmp_path):
    require(can_make_namespaces() and shutil.which("strace"), "root and strace")
    trace = tmp_path / "trace"
    strace = ["strace", "-D", "-f", "--seccomp-bpf", "-o", trace, "-e", "trace=connect,bind,sendto,sendmmsg", "-s", "0"]
    # Nothing is inherited that would keep Ray quiet on the product's behalf.
    environment = {name: value for name, value in os.environ.items() if name not in OFFLINE_VARIABLES}
    environment["HOME"] = str(tmp_path)
    arguments = ("--workers", "1", "--backend", "ray")
    with solving(tmp_path, *arguments, wrap=lambda command: isolated(strace + command), environment=environment) as run:
        run.working(1)
        family = run.family()
    wait_until_dead(family)
    calls = re.findall(r'(\w+)\(\d+, .*?sin6?_port=htons\((\d+)\).*?"([0-9a-f.:]+)"', trace.read_text())
    contacted = {(ip_address(host.removeprefix("::ffff:")), port) for call, port, host in calls if call != "bind"}
    assert len(contacted) > 3
    assert [(host, port) for host, port in contacted if not host.is_loopback or port == "53"] == []


@pytest.mark.system
@pytest.mark.usefixtures("with_ray")
def test_a_run_on_an_existing_cluster_outlives_one_of_its_two_nodes(tmp_path):
    require(can_make_namespaces(), "root")
    with ProcessGroup(SOCKET_DEPTH) as group:
        environment = {**os.environ, **offline_environment(group.folder), "RAY_TMPDIR": str(group.folder)}
        environment |= {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_enable_autoscaler_v2": "1",
        }
        log, ready, remove = (group.folder / name for name in ("log", "ready", "remove"))
        nodes = group.spawn(isolated([sys.executable, "-c", TWO_NODES, ready, remove]), log, environment)
        wait_for(lambda: nodes.poll() is not None or (ready.exists() and ready.read_text()), "two Ray nodes")
        assert nodes.poll() is None, log.read_text()
        environment["RAY_ADDRESS"], second_raylet = ready.read_text().split()

        def on_a_node(command):
            return ["nsenter", f"--net=/proc/{nodes.pid}/ns/net", *command]

        def requests():
            command = on_a_node([sys.executable, "-c", REQUESTS, environment["RAY_ADDRESS"]])
            return json.loads(subprocess.check_output(command, env=environment))

        with solving(tmp_path, "--workers", "2", "--backend", "ray", wrap=on_a_node, environment=environment) as run:
            pids = {worker.pid for worker in run.working(2).workers}
            doomed = psutil.Process(int(second_raylet)).children(recursive=True)
            lost = pids & {process.pid for process in doomed}
            assert len(lost) == 1
            remove.touch()
            wait_until_dead(doomed)
            run.working(2, without=lost)
            run.scale(5)
            wait_for(lambda: requests() == [[{"CPU": 1}, 5]], "the request to reach the autoscaler", seconds=30)
            assert run.finish()["digest"] == single_process_digest()
        assert requests() == []
        family = psutil.Process(nodes.pid).children(recursive=True)
    wait_until_dead(family)
