"""`sweep`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nashflock.cli import options as shared
from nashflock.cli.exits import FAILED, INTERRUPTED, interrupt_on_signals
from nashflock.cli.options import argument, option
from nashflock.cli.output import log_to_stderr, logger, print_json, stdout_kept_clean, table
from nashflock.cli.parsing import as_typed, assignments, fixed_players, parse_value, whole_number
from nashflock_games.errors import InputError

if TYPE_CHECKING:
    from nashflock.sweep.results import SweepResult

_DEFAULT_SEEDS = 5
_ERRORS_SHOWN = 3


def sweep(
    game: Annotated[
        str | None, argument("GAME", f"{shared.GAME_HELP} Leave it out to resume the sweep in --out.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        option(metavar="K=A,B,...", help="Values of a setting, or of the game's option.K. Repeatable."),
    ] = None,
    seeds: Annotated[str | None, option(metavar="N|A,B,...", help="How many seeds, 5 by default; or which.")] = None,
    game_options: shared.GameOptions = None,
    preset: Annotated[str | None, option(metavar="auto|paper", help="The preset of every run.")] = None,
    config: Annotated[Path | None, option(metavar="FILE.toml", help="Read what the runs share from a file.")] = None,
    settings: Annotated[list[str] | None, option("--set", "-s", metavar="K=V", help="A setting of every run.")] = None,
    iterations: Annotated[str | None, option(metavar="N", help="Training iterations of each run.")] = None,
    target: Annotated[str | None, option(metavar="NASHCONV", help="Stop each run below this NashConv.")] = None,
    time_limit: Annotated[str | None, option(metavar="SECONDS", help="The time for each run.")] = None,
    max_payoffs: Annotated[str | None, option(metavar="N", help="The most plays of each run.")] = None,
    start: shared.Start = None,
    fixed_strategies: Annotated[
        list[str] | None, option("--fixed", metavar="PLAYER=RUN", help="A player who keeps to a strategy in every run.")
    ] = None,
    jobs: Annotated[
        int | None,
        option("--jobs", "-j", metavar="N", help="Runs at once; one a core by default.", panel=shared.CLUSTER_PANEL),
    ] = None,
    backend: Annotated[
        str, option(metavar="local|ray", help="Runs are local processes, or Ray tasks.", panel=shared.CLUSTER_PANEL)
    ] = "local",
    ray_address: shared.RayAddress = None,
    out: Annotated[
        Path | None,
        option(metavar="DIR", help="The sweep's folder; by default a new one under runs/.", panel=shared.OUTPUT_PANEL),
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """Solve a game for a grid of settings and seeds, and plot its outcomes and mean NashConv.

    Run it again with the same --out to resume, or to add seeds or values.
    """
    from nashflock.config import merge, read_config
    from nashflock.runs.starting import fresh_folder
    from nashflock.sweep.grid import Sweep
    from nashflock.sweep.running import carry_out, check_placement

    log_to_stderr()
    interrupt_on_signals()
    check_placement(jobs, backend, ray_address)
    limits = {"iterations": iterations, "target": target, "time_limit": time_limit, "max_payoffs": max_payoffs}
    named: dict[str, Any] = {"game": game, "options": as_typed(game_options), "preset": preset}
    named |= {"start": start, "fixed": fixed_players(fixed_strategies)}
    from_file = {} if config is None else {key: v for key, v in read_config(config).items() if key != "seed"}
    fixed = merge(merge(from_file, assignments(settings)), named | {k: v and parse_value(v) for k, v in limits.items()})
    game, options = fixed.pop("game", None), fixed.pop("options")
    grid = {key: _values(text) for key, text in as_typed(vary).items()}
    chosen = None if seeds is None else _seeds(seeds)
    if game is None:
        if out is None or fixed or options:
            raise InputError("Name a game; or give --out alone, or with --seeds or --vary, to resume a sweep.")
        stored = Sweep.read(out.expanduser())
        game, options, fixed, grid = stored.game.name, stored.options, stored.settings, stored.vary | grid
        chosen = stored.seeds if chosen is None else chosen
    with stdout_kept_clean():
        planned = Sweep.of(game, grid, _DEFAULT_SEEDS if chosen is None else chosen, options, fixed)
    out = out or fresh_folder(f"sweep-{planned.game.name.rpartition(':')[2]}")
    again = f"nashflock sweep --out {shlex.quote(str(out))}"
    try:
        result = carry_out(planned, out, jobs, backend, ray_address)
    except KeyboardInterrupt:
        logger.info("Interrupted. Resume with: %s", again)
        raise typer.Exit(INTERRUPTED) from None
    if as_json:
        print_json(_document(result))
    elif result.curves:
        print(_summary(result))
    if result.unfinished:
        for run in result.unfinished[:_ERRORS_SHOWN]:
            logger.error("%s: %s", run.trial, run.error or f"It is {run.state.status}.")
        logger.error(
            "%d of %d runs did not finish. Retry them with: %s", len(result.unfinished), len(result.runs), again
        )
        raise typer.Exit(FAILED)


def _values(text: str) -> list[Any]:
    """Values between commas, or a JSON list, whose items may hold commas themselves."""
    if text.startswith("[") and isinstance(listed := parse_value(text), list):
        return listed
    if "[" in text:
        raise InputError(f"Cannot read the values {text!r}. To vary over lists, give one JSON list: [[1,2],[3,4]].")
    return [parse_value(part.strip()) for part in text.split(",") if part.strip()]


def _seeds(text: str) -> int | list[int]:
    try:
        parts = [whole_number(part) for part in text.split(",") if part.strip()]
    except typer.BadParameter:
        parts = []
    if not parts or not all(0 <= part < 10**19 for part in parts):
        raise InputError(f"--seeds cannot be {text!r}: give a count, such as 20, or a list, such as 3,4,5.")
    return parts if "," in text else parts[0]


def _summary(result: "SweepResult") -> str:
    from nashflock.sweep.rankings import ranking_lines
    from nashflock.sweep.tables import summary_notes, summary_tables

    files = "outcomes.png, nashconv.png, outcomes.csv, rankings.csv, summary.csv, runs.csv, history.csv"
    parts = [table(*own) for own in summary_tables(result)]
    parts += [summary_notes(result), ranking_lines(result, "rankings.csv"), [f"Results: {result.out} ({files})"]]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _document(result: "SweepResult") -> dict[str, Any]:
    from nashflock.sweep.rankings import rankings
    from nashflock.sweep.tables import RANKING_COLUMNS

    return {
        "status": "failed" if result.unfinished else "finished",
        "runs": len(result.runs),
        "finished": len(result.runs) - len(result.unfinished),
        "results": [
            {"values": c.values, "seeds": c.seeds, "nashconv": c.final.mean, "low": c.final.low, "high": c.final.high}
            | {"qualities": c.qualities, "outcomes": {key.name: own._asdict() for key, own in c.measures.items()}}
            for c in result.curves
        ],
        "rankings": [{key: getattr(own, key) for key in RANKING_COLUMNS} for own in rankings(result)],
        "out": str(result.out),
    }
