"""Arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from nashflock.cli.parsing import whole_number

CLUSTER_PANEL = "Where it runs"
OUTPUT_PANEL = "Output"
GAME_HELP = "A built-in or plug-in name, file.py:name or module:name."


def option(*names: str, metavar: str = "", help: str, panel: str | None = None, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel, show_default=False, **more)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


def with_whole_numbers(command: Callable[..., None]) -> Callable[..., None]:
    """Lets each whole-number option and argument of a command be written as 1e3."""
    for annotation in command.__annotations__.values():
        match get_args(annotation):
            case kind, parameter if kind in (int, int | None, list[int] | None):
                parameter.parser = whole_number
    return command


Folder = Annotated[Path, argument("RUN", "A run folder.")]
Run = Annotated[str, argument("RUN", "A run folder, or with --redis a run's name.")]
GameOptions = Annotated[list[str] | None, option("--option", "-o", metavar="K=V", help="An option of the game.")]
OwnGame = Annotated[str | None, option("--game", metavar="GAME", help="The run's game, if it has moved or changed.")]
Start = Annotated[
    str | None, option(metavar="RUN", help="Begin from a run's solution, or from a function FILE.py:NAME.")
]
Fixed = Annotated[
    list[str] | None, option(metavar="PLAYER=RUN", help="A player who keeps to a run's strategy, or to FILE.py:NAME.")
]
Names = Annotated[
    bool, option("--names", help="Head the columns with a built-in game's names too.", panel=OUTPUT_PANEL)
]

Workers = Annotated[
    int | None, option("--workers", "-w", metavar="N", help="Start a cluster of N workers.", panel=CLUSTER_PANEL)
]
Backend = Annotated[
    str | None, option(metavar="local|ray", help="Workers are local processes, or Ray actors.", panel=CLUSTER_PANEL)
]
RayAddress = Annotated[
    str | None, option(metavar="ADDRESS", help="The Ray cluster to join; also RAY_ADDRESS.", panel=CLUSTER_PANEL)
]
Redis = Annotated[
    str | None,
    option(metavar="URL", help="A pool's Redis. Put its password in NASHFLOCK_REDIS_PASSWORD.", panel=CLUSTER_PANEL),
]
Pool = Annotated[str | None, option(metavar="NAME", help="One of several pools on that Redis.", panel=CLUSTER_PANEL)]
Detach = Annotated[bool, option("--detach", help="Return once the pool has the run.", panel=CLUSTER_PANEL)]

Out = Annotated[
    Path | None, option(metavar="DIR", help="The run folder; by default a new one under runs/.", panel=OUTPUT_PANEL)
]
FailureSettings = Annotated[
    list[str] | None,
    option("--set", "-s", metavar="K=V", help="retries, play_timeout or max_failures, for a black box."),
]
Json = Annotated[bool, option("--json", help="Print one JSON object.", panel=OUTPUT_PANEL)]
NoReport = Annotated[bool, option("--no-report", help="Skip report.html and its figures.", panel=OUTPUT_PANEL)]
MetricsPort = Annotated[
    int | None, option(metavar="PORT", help="Serve Prometheus on this loopback port.", panel=OUTPUT_PANEL)
]
JsonLogs = Annotated[
    bool, option("--json-logs", envvar="NASHFLOCK_JSON_LOGS", help="Write the log as JSON lines.", panel=OUTPUT_PANEL)
]
