"""The `nashflock` command. Its modules import the rest only inside a command, so that `--help` answers at once."""

import atexit
import gc
import io
import sys

from nashflock.cli.exits import exit_status
from nashflock_games.errors import NashflockError


def main() -> None:
    # Importing and tracing JAX make many objects that last. Searching them for garbage is a tenth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from nashflock.cli.app import app
    from nashflock.cli.output import log_to_stderr, logger

    log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="nashflock")
    except (NashflockError, OSError) as error:
        logger.error("%s", error)
        sys.exit(exit_status(error))
