"""Carrying a run to its end in the foreground, and saying how it ended."""

import shlex
from collections.abc import Callable

from nashflock.cli.exits import INTERRUPTED, exit_status
from nashflock.cli.output import logger, print_json, stdout_kept_clean
from nashflock.cli.summary import summary_json, summary_lines
from nashflock.runs.display import show_progress
from nashflock.runs.journal import Observer
from nashflock.runs.status import RunStatus, stored_status
from nashflock_games.errors import NashflockError
from nashflock_solver.storage.run_folder import RunFolder


def attend(work: Callable[[Observer], None], *, json_logs: bool) -> BaseException | None:
    """Returns what cut the work short, if anything did."""
    try:
        with stdout_kept_clean(), show_progress(as_log=json_logs) as observer:
            work(observer)
    except (NashflockError, OSError, KeyboardInterrupt) as cause:
        return cause
    return None


def close(folder: RunFolder, cause: BaseException | None, *, as_json: bool) -> int:
    """Prints how the run stands, and returns the exit status. Call it after letting go of the folder."""
    status = stored_status(folder)
    if isinstance(cause, Exception):
        logger.error("%s", cause)
        if status.status == "interrupted":  # The disk was too full to record the failure.
            status = status.model_copy(update={"status": "failed", "error": str(cause)})
    if as_json:
        print_json(summary_json(folder, status))
    elif status.active:
        run = shlex.quote(str(folder.path))
        _print_detached(status, run, run)
    else:
        print("\n".join(summary_lines(folder, status)))
    if cause is not None:
        return exit_status(cause)
    return INTERRUPTED if status.status in ("stopped", "interrupted") else 0


def close_detached(status: RunStatus, url: str, pool: str, *, as_json: bool) -> None:
    """For a run that has no folder yet."""
    if as_json:
        print_json(summary_json(None, status))
        return
    words = [status.run, "--redis", url, *(("--pool", pool) if pool != "default" else ())]
    _print_detached(status, status.run, shlex.join(words))


def _print_detached(status: RunStatus, name: str, address: str) -> None:
    print(f"Run {name} is {status.status}.")
    print(f"Watch it:       nashflock status {address} --watch")
    print(f"Get its result: nashflock fetch {address} --wait")
