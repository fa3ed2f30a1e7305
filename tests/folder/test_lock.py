"""A folder's lock is its owner's alone."""

import fcntl
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

import nashflock as nf
from nashflock_solver.storage import lock
from support.needs import require

NOBODY = 65534


@pytest.fixture
def path():
    """In a folder that other users may look into."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        yield Path(folder, ".lock")


@contextmanager
def stranger(path):
    """Gives whether another user has got the lock."""
    require(os.geteuid() == 0 and shutil.which("flock"), "root and flock, to act as another user")
    command = ["flock", "--nonblock", "--shared", path, "--command", "echo held; cat"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, user=NOBODY, group=NOBODY, extra_groups=[], cwd="/", **pipes) as process:
        yield process.stdout.readline() == b"held\n"


def test_the_lock_is_private_whatever_the_umask_and_goes_with_its_holder(path):
    before = os.umask(0)
    try:
        with lock.hold(path):
            assert path.stat().st_mode & 0o777 == 0o600
            assert lock.is_held(path)
    finally:
        os.umask(before)
    assert not path.exists()


def test_an_old_lock_is_replaced_so_that_a_file_opened_before_is_of_no_use(path):
    path.touch(0o644)
    with path.open("rb") as earlier, lock.hold(path):
        assert not os.path.samestat(os.fstat(earlier.fileno()), path.stat())
        assert path.stat().st_mode & 0o777 == 0o600


def test_the_owners_run_on_an_earlier_release_keeps_its_lock(path):
    with path.open("ab") as earlier:
        path.chmod(0o644)
        fcntl.flock(earlier, fcntl.LOCK_EX)
        with pytest.raises(nf.InputError, match="going on in another process"), lock.hold(path):
            pass


@pytest.mark.system
def test_another_user_who_holds_an_old_lock_does_not_block_the_run(path):
    path.touch()
    path.chmod(0o644)
    with stranger(path) as held:
        assert held
        with lock.hold(path):
            assert lock.is_held(path)
