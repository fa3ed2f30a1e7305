import io

import pytest
from rich.console import Console

from nashflock.cli import watch as watching
from nashflock.cli.watch import features, view, watch
from nashflock.runs.status import RunStatus, Worker
from nashflock_coordinator.connection import ClusterError


def status(**changes):
    fields = {"run": "runs/first", "game": "blotto", "status": "running", "iteration": 200, "iterations": 1000}
    fields |= {"nashconv": 0.01, "low": 0.009, "high": 0.012, "history": [(0, 1.0), (100, 0.1), (200, 0.01)]}
    fields |= dict.fromkeys(("ending", "target", "digest", "error")) | {"advice": [], "events": [], "seconds": 75}
    workers = [Worker(id=f"w{number}", host="node", pid=100 + number) for number in range(30)]
    return RunStatus(**fields | {"workers": workers, "coordinator": "w29", "epoch": 2} | changes)


def screen(status, encoding="utf-8"):
    console = Console(file=io.TextIOWrapper(io.BytesIO(), encoding), width=80, height=24)
    console.print(view(status, 12.5, console))
    return console.file.buffer.getvalue().decode()


def test_a_steady_exponential_fall_is_drawn_as_a_diagonal():
    *rows, axis = [line.plain for line in features(status().history, width=40, height=4, ascii_only=True)]
    starts = [row.partition("|")[2].index("*") for row in rows]
    assert starts == pytest.approx([0, 10, 20, 30], abs=1)
    assert [row.partition("|")[0].strip() for row in rows] == ["1", "", "", "0.01"]
    assert axis.split() == ["0", "iteration", "200"]


@pytest.mark.parametrize("values", [[], [0.5], [0.0, 0.0], [0.5, 0.5], [1e300, 1e-5, 0.0]])
def test_any_history_can_be_shown(values):
    assert "NashConv 0.01 (0.009 to 0.012)" in screen(status(history=list(enumerate(values))))


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_a_large_cluster_fits_a_small_terminal_with_its_coordinator_first(encoding):
    lines = screen(status(), encoding).splitlines()
    assert len(lines) <= 24
    crew = lines.index("30 workers, epoch 2")
    assert lines[crew + 1].split() == ["w29", "node", "pid", "129", "coordinator"]
    assert "and 22 more" in lines[crew + 9]


def test_users_text_stays_text():
    assert "[red]run?[2J" in screen(status(run="[red]run\x1b[2J"))


def test_watching_outlasts_an_absent_redis_and_ends_with_the_run(monkeypatch):
    monkeypatch.setattr(watching, "REFRESH_SECONDS", 0)
    replies = iter([status(), status(iteration=201), None, status(status="finished", ending="target_reached")])

    def fetch():
        if (reply := next(replies)) is None:
            raise ClusterError("Redis is away.")
        return reply

    console = Console(file=io.StringIO())
    watch(fetch, console)
    running, away, finished = console.file.getvalue().splitlines()
    assert "30 workers" in running
    assert away.endswith("Redis is away. Trying again.")
    assert "finished (target reached)" in finished
