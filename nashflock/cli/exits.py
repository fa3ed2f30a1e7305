"""Exit statuses, and the signals that end a command."""

import signal
import time

from nashflock_games.errors import InputError

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

# One Ctrl-C can arrive twice, as under `timeout`. Only a later one cuts the checkpoint short.
_ECHO_SECONDS = 3.0


def exit_status(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    return BAD_INPUT if isinstance(error, InputError) else FAILED


def interrupt_on_signals() -> None:
    """Makes SIGTERM and a closed terminal act as Ctrl-C does."""
    from nashflock.runs.journal import interrupted
    from nashflock_games.processes.offspring import handle_here

    deaf_until = 0.0

    def interrupt(*_: object) -> None:
        nonlocal deaf_until
        interrupted.set()
        if time.monotonic() >= deaf_until:
            deaf_until = time.monotonic() + _ECHO_SECONDS
            raise KeyboardInterrupt

    handle_here(signal.SIGINT, interrupt)
    handle_here(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as `nohup` leaves it
        handle_here(signal.SIGHUP, interrupt)
