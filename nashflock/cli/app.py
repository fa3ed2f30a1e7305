"""The commands, in the order that `--help` lists them."""

from typing import Annotated

import typer

from nashflock.cli import games, results, service, solve, sweep, worker
from nashflock.cli.options import option, with_whole_numbers
from nashflock_solver.runtime import default_to_cpu

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    # Their tracebacks are long, and could show secrets among the local variables.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Start with: nashflock solve blotto\n\nExit status: 0 done, 1 the run failed, 2 bad input, 130 resumable.",
)

_COMMANDS = {
    "Solve": (games.games, games.settings, games.check, solve.solve, solve.resume, sweep.sweep),
    "Use a solution": (results.evaluate, results.sample, results.plays, results.export, results.report),
    "Operate runs and clusters": (service.status, service.stop, service.scale, service.fetch, worker.worker),
}
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        # Lets `scale RUN -1` reach the check that says what N may be.
        _context = {"ignore_unknown_options": _command is service.scale}
        app.command(rich_help_panel=_panel, context_settings=_context)(with_whole_numbers(_command))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"nashflock {version('nashflock')}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[
        bool, option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find mixed-strategy Nash equilibria of continuous-action games, from payoffs alone."""
    # These two play in other processes, which would pass the variable on to a simulator as the user's own.
    if context.invoked_subcommand not in ("worker", "sweep"):
        default_to_cpu()
