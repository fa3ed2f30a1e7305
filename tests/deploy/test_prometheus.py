import json
import os
import shutil
import socket
import time
import urllib.parse
import urllib.request

import psutil
import pytest

from nashflock.launch.group import ProcessGroup
from support.compose import REPOSITORY
from support.launched import solving
from support.needs import require
from support.processes import wait_for

pytestmark = pytest.mark.system

DASHBOARD = json.loads((REPOSITORY / "deploy/grafana/dashboards/nashflock.json").read_text())
QUERIES = {
    (panel["title"], target["legendFormat"]): target["expr"].replace("$run", ".*").replace("$__rate_interval", "20s")
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", [])
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Prometheus:
    def __init__(self):
        self.port, self.discovery_port = free_port(), free_port()

    def ask(self, path, **parameters):
        url = f"http://127.0.0.1:{self.port}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
                return json.load(reply)["data"]["result"]
        except OSError:
            return []

    def values(self, query):
        return [float(series["value"][1]) for series in self.ask("query", query=query) if series["value"][1] != "NaN"]

    def wait_until(self, query, values):
        wait_for(lambda: self.values(query) == values, f"{query} to be {values}")

    def wait_for_every_panel(self):
        for (panel, line), query in QUERIES.items():
            wait_for(lambda query=query: self.values(query), f"data for {line} in the panel {panel}", seconds=60)


@pytest.fixture
def prometheus():
    """Runs the shipped configuration, on free ports."""
    require(shutil.which("prometheus"), "Prometheus")
    server = Prometheus()
    with ProcessGroup() as group:
        config = shutil.copytree(REPOSITORY / "deploy/prometheus", group.folder / "config") / "local.yml"
        config.write_text(config.read_text().replace(":9464/", f":{server.discovery_port}/"))
        flags = [f"--config.file={config}", f"--storage.tsdb.path={group.folder}/data"]
        group.spawn(["prometheus", *flags, f"--web.listen-address=127.0.0.1:{server.port}"], group.folder / "log")
        yield server


def test_the_dashboard_follows_a_cluster_through_a_failover_and_a_change_of_size(prometheus, tmp_path):
    live, answering = QUERIES["Workers", "live"], QUERIES["Workers", "answering Prometheus"]
    with solving(tmp_path, "--workers", "2", "--metrics-port", str(prometheus.discovery_port)) as run:
        status = run.working(2)
        prometheus.wait_until(live, [2])
        prometheus.wait_for_every_panel()
        start = int(time.time()) + 1

        victim = next(worker for worker in status.workers if worker.id == status.coordinator)
        psutil.Process(victim.pid).kill()
        run.scale(3)
        epoch = run.working(3, without=[victim.pid]).epoch
        assert epoch > status.epoch
        prometheus.wait_until(QUERIES["Coordinator", "{{instance}}"], [epoch])
        prometheus.wait_until(live, [3])
        prometheus.wait_until(answering, [3])
        run.scale(1)
        prometheus.wait_until(live, [1])
        prometheus.wait_until(answering, [1])
        prometheus.wait_for_every_panel()

        # The worker that is left serves the curve itself, whoever measured it.
        wait_for(lambda: prometheus.values("nashflock_nashconv") == [run.status().nashconv], "the latest NashConv")
        end = int(time.time())
        (curve,) = prometheus.ask("query_range", query=QUERIES["NashConv", "{{run}}"], start=start, end=end, step=1)
        assert [moment for moment, _ in curve["values"]] == list(range(start, end + 1))


def test_the_dashboard_shows_a_run_in_one_process(prometheus, tmp_path):
    with solving(
        tmp_path, "--metrics-port", str(prometheus.discovery_port), environment={**os.environ, "DELAY": "0.1"}
    ):
        prometheus.wait_for_every_panel()
        prometheus.wait_until(QUERIES["Workers", "live"], [1])
