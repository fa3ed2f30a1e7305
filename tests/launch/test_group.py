import os
import signal
import subprocess
import sys
import threading

import psutil
import pytest

from nashflock.launch.group import ProcessGroup, log_tail
from support.processes import is_alive, wait_for, wait_until_dead

# Launches a child that has a child of its own and ignores SIGTERM, then reports each line that it is sent.
LAUNCHER = """
import os, signal, sys, time
from nashflock.launch.group import ProcessGroup
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs start with it ignored.
group = ProcessGroup()
child = group.spawn(["sh", "-c", "trap '' TERM; sleep 600 & wait"], group.folder / "log")
fork = os.fork() if sys.argv[1] == "forked" else -1
try:
    if fork:
        print(group.folder, fork, flush=True)
    time.sleep(600)
except KeyboardInterrupt:
    time.sleep(0.3)
    print("child alive:", child.poll() is None, flush=True)
"""


@pytest.fixture
def launcher(request):
    command = [sys.executable, "-c", LAUNCHER, getattr(request, "param", "plain")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as process:
        process.folder, fork = process.stdout.readline().split()
        family = psutil.Process(process.pid).children
        wait_for(lambda: "sleep" in [child.name() for child in family(recursive=True)], "the grandchild")
        process.members = [child for child in family(recursive=True) if child.pid != int(fork)]
        yield process
        process.kill()
        if int(fork) > 0:
            os.kill(int(fork), signal.SIGKILL)


@pytest.mark.parametrize("launcher", ["plain", "forked"], indirect=True)
def test_nothing_outlives_a_killed_launcher(launcher):
    assert len(launcher.members) == 3
    launcher.kill()
    wait_until_dead(launcher.members)
    wait_for(lambda: not os.path.lexists(launcher.folder), "the private folder to go")


def test_a_stopped_member_does_not_outlive_the_launcher(launcher):
    next(member for member in launcher.members if member.name() == "sh").suspend()
    os.killpg(launcher.pid, signal.SIGKILL)
    wait_until_dead(launcher.members)


def test_ctrl_c_reaches_only_the_launcher(launcher):
    os.killpg(launcher.pid, signal.SIGINT)
    assert launcher.stdout.readline() == "child alive: True\n"
    wait_until_dead(launcher.members)


def test_members_outlive_the_thread_that_started_them():
    made = []

    def start():
        group = ProcessGroup()
        made.extend([group, group.spawn(["sh", "-c", "sleep 0.5; echo alive; sleep 600"], group.folder / "log")])

    thread = threading.Thread(target=start)
    thread.start()
    thread.join()
    group, child = made
    with group:
        process = psutil.Process(child.pid)
        wait_for(lambda: log_tail(group.folder / "log") == "alive", "the child's output")
    assert not is_alive(process)
    assert not group.folder.exists()


def test_the_tail_of_a_long_log_has_whole_lines(tmp_path):
    log = tmp_path / "log"
    log.write_bytes(b"".join(b"line %d \xff\n" % number for number in range(5000)))
    lines = log_tail(log).splitlines()
    assert lines[-1].startswith("line 4999")
    assert 10 < len(lines) < 500
    assert all(line.startswith("line ") for line in lines)
