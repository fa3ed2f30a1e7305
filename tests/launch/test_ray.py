import json
import os
import re
import secrets
import shutil
import subprocess
import sys
from importlib.util import find_spec
from ipaddress import ip_address
from pathlib import Path

import psutil
import pytest
from support.launched import single_process_digest, solving
from support.needs import require
from support.netns import can_make_namespaces, isolated
from support.processes import wait_for, wait_until_dead

from nashflock.launch.cluster import check_launch
from nashflock.launch.group import ProcessGroup
from nashflock.launch.ray_session import OFFLINE_VARIABLES, offline_environment
from nashflock_games.errors import InputError

# Prints what the autoscaler has been asked for.
REQUESTS = """
import json, sys, ray
from ray.autoscaler.v2.sdk import get_cluster_status
ray.init(sys.argv[1], log_to_driver=False)
demands = get_cluster_status(sys.argv[1]).resource_demands.cluster_constraint_demand
print(json.dumps([[entry.bundle, entry.count] for demand in demands for entry in demand.bundles_by_count]))
"""


@pytest.fixture
def with_ray(monkeypatch):
    require(find_spec("ray"), "Ray")
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


def test_a_missing_ray_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(InputError, match=re.escape("pip install 'nashflock[ray]'")):
        check_launch("ray", 2)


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
    with ProcessGroup() as first, ProcessGroup() as second:
        address = "127.0.0.1:6379"
        environment = {**os.environ, **offline_environment(first.folder), "RAY_ADDRESS": address}
        environment |= {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_TMPDIR": str(first.folder),
        }
        start = [str(Path(sys.executable).with_name("ray")), "start", "--block", "--object-store-memory=100000000"]

        def start_node(group, command):
            log = group.folder / "log"
            node = group.spawn(command, log, environment)
            wait_for(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None, "a Ray node")
            assert node.poll() is None, log.read_text()
            return psutil.Process(node.pid)

        head = start_node(first, isolated([*start, "--head", "--num-cpus=2", "--include-dashboard=false"]))

        def beside_head(command):
            return ["nsenter", f"--net=/proc/{head.pid}/ns/net", *command]

        def requests():
            command = beside_head([sys.executable, "-c", REQUESTS, address])
            return json.loads(subprocess.check_output(command, env=environment))

        node = start_node(second, beside_head([*start, f"--address={address}", "--num-cpus=2"]))
        with solving(tmp_path, "--workers", "2", "--backend", "ray", wrap=beside_head, environment=environment) as run:
            pids = {worker.pid for worker in run.working(2).workers}
            lost = node.children(recursive=True)
            on_node = pids & {process.pid for process in lost}
            assert len(on_node) == 1
            second.close()
            run.working(2, without=on_node)
            run.scale(5)
            wait_for(lambda: requests() == [[{"CPU": 1}, 5]], "the request to reach the autoscaler")
            assert run.finish()["digest"] == single_process_digest()
        assert requests() == []
        lost += head.children(recursive=True)
    wait_until_dead(lost)
