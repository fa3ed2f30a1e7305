"""Waiting for conditions and for processes."""

import time

import psutil


def wait_for(condition, what, seconds=120, pause=0.05):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return value


def is_alive(process):
    """A zombie counts as dead: a container's first process may never collect it."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until_dead(processes):
    wait_for(lambda: not any(map(is_alive, processes)), f"the end of {processes}", seconds=60)
