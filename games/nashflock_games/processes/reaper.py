"""Leads a process group. As soon as its parent is gone it kills the group, and every process that bears a mark.

This file runs as a script, on the standard library alone: reaper.py MARK [PARENT_PID [PRIVATE_FOLDER]].
Without a parent's id it detaches itself, and waits only for its standard input to close.
"""

import contextlib
import os
import select
import signal
import sys

POLL_SECONDS = 0.2


def kill_marked(mark: str) -> None:
    """Finds those that have left their group by the variable MARK=1, which they inherited. Only Linux shows it."""
    killed: set[str] = set()
    with contextlib.suppress(FileNotFoundError):
        while found := {pid for pid in os.listdir("/proc") if _bears(pid, mark)} - killed:  # noqa: PTH208
            killed |= found
            for pid in found:
                with contextlib.suppress(OSError):
                    os.kill(int(pid), signal.SIGKILL)


def _bears(pid: str, mark: str) -> bool:
    # multiprocessing's resource tracker leaves by itself, once it has freed what the others held.
    return pid.isdecimal() and f"{mark}=1".encode() in _read(pid, "environ") and b"resource_tracker" not in _read(pid)


def _read(pid: str, entry: str = "cmdline") -> bytes:
    with contextlib.suppress(OSError), open(f"/proc/{pid}/{entry}", "rb") as file:  # noqa: PTH123
        return file.read()
    return b""


def main(mark: str, parent: str = "", private_folder: str = "") -> None:
    for ignored in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
        signal.signal(ignored, signal.SIG_IGN)
    if not parent and os.fork():
        return
    # Standard input closes when the parent dies, unless a fork of the parent still holds the pipe: hence both tests.
    while parent in ("", str(os.getppid())) and not select.select([sys.stdin], [], [], POLL_SECONDS)[0]:
        pass
    group = os.getpgrp()
    if os.fork() == 0:
        # The folder can only be removed for good once its writers are dead, so this half leaves the group first.
        os.setsid()
        os.killpg(group, signal.SIGKILL)
        kill_marked(mark)
        if private_folder:
            import shutil

            shutil.rmtree(private_folder, ignore_errors=True)
    else:
        os.wait()


if __name__ == "__main__":
    main(*sys.argv[1:])
