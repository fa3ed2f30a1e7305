import json
import re
import shutil
import subprocess
import urllib.error
import urllib.request
from pathlib import Path

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from nashflock_coordinator.metrics import MAX_LABEL_LENGTH, MAX_PLAYER_LABELS, Metrics
from nashflock_games.errors import InputError
from nashflock_solver.core.stopping import EvaluationRecord
from nashflock_solver.evaluation.result import Deviation, Evaluation, PlayerEvaluation
from support.needs import require


def review(round, nashconv, players=2):
    deviation = Deviation(observation=(), action=(0.5,), gain=0.1)
    player = PlayerEvaluation(gap=nashconv / players, low=0, high=1, payoff=1.5, payoff_error=0, deviation=deviation)
    evaluation = Evaluation(
        nashconv=nashconv,
        low=0.01,
        high=0.9,
        players=(player,) * players,
        method="search",
        description="",
        payoffs_used=9,
    )
    return EvaluationRecord(round=round, iteration=round, stage="atoms", training_payoffs=0, evaluation=evaluation)


@pytest.fixture
def metrics():
    metrics = Metrics()
    metrics.port = metrics.serve()
    metrics.run_started("first", "blotto", 1000)
    metrics.progressed(10, 640)
    metrics.gradient_norms([0.5, 0.25])
    metrics.reviewed(review(10, 0.5))
    yield metrics
    metrics.close()


def get(metrics, path):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://127.0.0.1:{metrics.port}{path}"
    ) as reply:
        return reply.read().decode()


def samples(metrics, name=None):
    families = text_string_to_metric_families(get(metrics, "/metrics"))
    return [sample for family in families for sample in family.samples if name in (None, sample.name)]


def test_the_newest_review_is_served_whatever_order_they_come_in(metrics):
    metrics.reviewed(review(30, 0.2))
    metrics.reviewed(review(20, 0.3))
    assert [sample.value for sample in samples(metrics, "nashflock_nashconv")] == [0.2]
    gaps = {sample.labels["player"]: sample.value for sample in samples(metrics, "nashflock_player_gap")}
    assert gaps == {"0": 0.1, "1": 0.1}


def test_a_finished_run_stays_until_the_next_starts(metrics):
    metrics.run_ended()
    assert samples(metrics, "nashflock_run_active")[0].value == 0
    assert samples(metrics, "nashflock_nashconv")[0].value == 0.5
    metrics.run_started("second", "blotto", 1000)
    assert {sample.labels.get("run") for sample in samples(metrics)} == {None, "second"}
    assert samples(metrics, "nashflock_nashconv") == []


def test_labels_are_bounded_and_stay_text(metrics):
    name = 'a"} 1\nforged_metric{x="\\é\udcff' + "x" * 1000
    metrics.run_started(name, name, 1000)
    metrics.reviewed(review(10, 0.5, players=100))
    assert len(samples(metrics, "nashflock_player_payoff")) == MAX_PLAYER_LABELS
    assert samples(metrics, "nashflock_run_info")[0].labels["game"] == name[:MAX_LABEL_LENGTH].replace("\udcff", "?")
    assert samples(metrics, "forged_metric") == []


def test_a_deposed_coordinator_stops_counting_workers(metrics):
    def state():
        names = ("coordinator", "live_workers", "elections_total")
        return [samples(metrics, f"nashflock_{name}")[0].value for name in names]

    metrics.elected(4)
    metrics.live_workers(3)
    assert state() == [1, 3, 1]
    metrics.deposed()
    assert state() == [0, 0, 1]


def test_the_server_binds_loopback_and_lists_itself(metrics):
    listening = [entry.laddr for entry in psutil.Process().net_connections("inet") if entry.status == "LISTEN"]
    assert [address.ip for address in listening if address.port == metrics.port] == ["127.0.0.1"]
    assert json.loads(get(metrics, "/targets")) == [{"targets": [f"127.0.0.1:{metrics.port}"]}]
    with pytest.raises(urllib.error.HTTPError, match="404") as missing:
        get(metrics, "/")
    missing.value.close()


def test_a_port_in_use_is_explained(metrics):
    with pytest.raises(InputError, match=f"port {metrics.port}.*Choose another port"):
        Metrics().serve(metrics.port)


def test_the_manual_lists_every_metric(metrics):
    metrics.stands("training", 12.0)
    served = set(re.findall(r"^# TYPE (nashflock_\w+)", get(metrics, "/metrics"), re.MULTILINE))
    manual = (Path(__file__).parents[2] / "docs" / "monitoring.md").read_text()
    rows = "".join(line for line in manual.splitlines() if line.startswith("| `nashflock_"))
    assert set(re.findall(r"`(nashflock_\w+)`", rows)) == {name for name in served if not name.endswith("_created")}


@pytest.mark.system
def test_promtool_accepts_the_metric_names(metrics):
    require(shutil.which("promtool"), "promtool")
    subprocess.run(["promtool", "check", "metrics"], input=get(metrics, "/metrics"), text=True, check=True)
