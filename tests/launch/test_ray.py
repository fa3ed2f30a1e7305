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

from nashflock.launch.cluster import check_launch
from nashflock.launch.group import ProcessGroup
from nashflock.launch.ray_session import OFFLINE_VARIABLES, SOCKET_DEPTH, offline_environment
from nashflock_games.errors import InputError
from support.launched import NASHFLOCK, SETTINGS, single_process_digest, solving, write_game
from support.needs import require
from support.netns import can_make_namespaces, isolated
from support.processes import wait_for, wait_until_dead

AGENT_PORT = 52365

# Writes the address and the second node's process to one file, and removes that node when another appears.
TWO_NODES = f"""
import pathlib, sys, time
from ray.cluster_utils import Cluster
ready, remove = map(pathlib.Path, sys.argv[1:])
cluster = Cluster(initialize_head=True, head_node_args=dict(num_cpus=2, include_dashboard=False))
node = cluster.add_node(num_cpus=2, dashboard_agent_listen_port={AGENT_PORT + 1})
ready.write_text(f"{{cluster.address}} {{node.all_processes['raylet'][0].process.pid}}")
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

# Asks as the kubelet does, with no token.
PROBE = """
import http.client, sys
connection = http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]), timeout=10)
connection.request("GET", "/api/healthz")
sys.exit(connection.getresponse().status != 200)
"""


def passes_probe(node, port):
    command = ["nsenter", f"--net=/proc/{node.pid}/ns/net", sys.executable, "-S", "-c", PROBE, str(port)]
    return subprocess.run(command, capture_output=True).returncode == 0


@pytest.fixture
def with_ray(monkeypatch):
    require(find_spec("ray"), "Ray")
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


def test_a_missing_ray_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(InputError, match=re.escape("pip install 'ray[default]'")):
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
        raylet = next(process for process in family if process.name() == "raylet")
        assert "--minimal" not in " ".join(raylet.cmdline()), "the trace must cover the agents of ray[default]"
    wait_until_dead(family)
    calls = re.findall(r'(\w+)\(\d+, .*?sin6?_port=htons\((\d+)\).*?"([0-9a-f.:]+)"', trace.read_text())
    contacted = {(ip_address(host.removeprefix("::ffff:")), port) for call, port, host in calls if call != "bind"}
    assert len(contacted) > 3
    assert [(host, port) for host, port in contacted if not host.is_loopback or port == "53"] == []
    bound = {(ip_address(host.removeprefix("::ffff:")), int(port)) for call, port, host in calls if call == "bind"}
    assert len(bound) > 3
    assert [(host, port) for host, port in bound if not host.is_loopback or port == AGENT_PORT] == []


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
        wait_for(lambda: passes_probe(nodes, AGENT_PORT + 1), "the second node to pass KubeRay's probe", seconds=60)

        def on_a_node(command):
            return ["nsenter", f"--net=/proc/{nodes.pid}/ns/net", *command]

        def requests():
            command = on_a_node([sys.executable, "-c", REQUESTS, environment["RAY_ADDRESS"]])
            # Ray may print its own warnings about the request beside the answer.
            lines = subprocess.check_output(command, env=environment, text=True).splitlines()
            return json.loads(next(line for line in lines if line.startswith("[")))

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


@pytest.mark.system
@pytest.mark.usefixtures("with_ray")
def test_a_head_started_as_kuberay_does_passes_its_probe_and_takes_a_submitted_job(tmp_path):
    require(can_make_namespaces(), "root")
    ray = str(Path(sys.executable).with_name("ray"))
    write_game(tmp_path / "game", tmp_path / "brake")
    with ProcessGroup(SOCKET_DEPTH) as group:
        environment = {**os.environ, **offline_environment(group.folder), "RAY_TMPDIR": str(group.folder)}
        environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32), "TMPDIR": str(group.folder)}
        start, log = [ray, "start", "--block", f"--object-store-memory={100 * 2**20}"], group.folder / "log"
        head = group.spawn(isolated([*start, "--head", "--num-cpus=1", "--disable-usage-stats"]), log, environment)
        inside = ["nsenter", f"--net=/proc/{head.pid}/ns/net"]
        wait_for(lambda: head.poll() is not None or "Ray runtime started" in log.read_text(), "the head")
        assert head.poll() is None, log.read_text()
        wait_for(lambda: passes_probe(head, AGENT_PORT), "the head's probe", seconds=60)

        submit = [ray, "job", "submit", "--address=http://127.0.0.1:8265", "--working-dir=.", "--"]
        solve = [*NASHFLOCK, "solve", "duopoly.py:game", *SETTINGS, "--out", tmp_path / "run"]
        command = [*inside, *submit, *solve, "--workers=1", "--backend=ray", "--ray-address=auto"]
        job = subprocess.run(command, env=environment, cwd=tmp_path / "game", capture_output=True, text=True)
        assert job.returncode == 0, job.stdout + job.stderr
        family = psutil.Process(head.pid).children(recursive=True)
    wait_until_dead(family)
    assert json.loads((tmp_path / "run" / "state.json").read_text())["digest"] == single_process_digest()
