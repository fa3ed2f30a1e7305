"""The `nashflock` command. Its modules import the rest only inside a command, so that `--help` answers at once."""

import sys

from nashflock.cli.exits import exit_status
from nashflock_games.errors import NashflockError


def main() -> None:
    from nashflock.cli.app import app
    from nashflock.cli.output import log_to_stderr, logger

    log_to_stderr()
    try:
        app(prog_name="nashflock")
    except NashflockError as error:
        logger.error("%s", error)
        sys.exit(exit_status(error))
