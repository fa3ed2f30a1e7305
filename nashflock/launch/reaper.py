"""Leads a process group, and kills the group as soon as the process that started it is gone.

This file runs as a script, on the standard library alone: reaper.py PARENT_PID PRIVATE_FOLDER.
"""

import os
import select
import shutil
import signal
import sys

POLL_SECONDS = 0.2


def main(parent: int, private_folder: str) -> None:
    for ignored in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
        signal.signal(ignored, signal.SIG_IGN)
    # Standard input closes when the parent dies, unless a fork of the parent still holds the pipe: hence both tests.
    while os.getppid() == parent and not select.select([sys.stdin], [], [], POLL_SECONDS)[0]:
        pass
    group = os.getpid()
    if os.fork() == 0:
        # The folder can only be removed for good once its writers are dead, so this half leaves the group first.
        os.setsid()
        os.killpg(group, signal.SIGKILL)
        shutil.rmtree(private_folder, ignore_errors=True)
    else:
        os.wait()


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
