"""Where a sweep's runs are computed. Each is a `nashflock solve` of its own, so one that crashes harms no other."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import tomli_w

from nashflock.launch.group import ProcessGroup, describe_exit, log_tail
from nashflock.launch.ray_session import ray_session
from nashflock.launch.shipping import SourceBundle
from nashflock.launch.threads import thread_limits, thread_variables
from nashflock.runs.code import is_own_optimizer
from nashflock_games.loading.modes import exported_modes
from nashflock_solver.storage.files import storage_error

_POLL_SECONDS = 0.05
# How long interrupted runs get to write their checkpoints.
_GRACE_SECONDS = 20.0


class Work(NamedTuple):
    config: dict[str, Any]
    folder: Path
    # Whether the sweep was begun with `jax_enable_x64` on.
    x64: bool


class Exit(NamedTuple):
    folder: Path
    status: int
    # The end of what the run printed, if it failed.
    error: str | None


def _start(group: ProcessGroup, work: Work, threads: Mapping[str, str]) -> subprocess.Popen[bytes]:
    if (work.folder / "run.json").exists():
        arguments = ["resume", str(work.folder), "--game", work.config["game"]]
    else:
        # A run that was killed while its folder was being made has nothing in it to keep.
        shutil.rmtree(work.folder, ignore_errors=True)
        config = group.folder / f"{work.folder.name}.toml"
        config.write_text(tomli_w.dumps(work.config), encoding="utf-8")
        arguments = ["solve", "--config", str(config), "--out", str(work.folder)]
    command = [sys.executable, "-P", "-m", "nashflock", *arguments, "--no-report"]
    environment = {**os.environ, **threads, **exported_modes()} | ({"JAX_ENABLE_X64": "1"} if work.x64 else {})
    return group.spawn(command, group.folder / f"{work.folder.name}.log", environment)


def _exit(group: ProcessGroup, folder: Path, status: int) -> Exit:
    log = log_tail(group.folder / f"{folder.name}.log")
    return Exit(folder, status, f"It {describe_exit(status)}:\n{log}" if status else None)


def run_locally(works: Sequence[Work], jobs: int) -> Iterator[Exit]:
    waiting, threads = list(reversed(works)), thread_limits(min(jobs, len(works)))
    running: dict[Path, subprocess.Popen[bytes]] = {}
    with ProcessGroup() as group:
        try:
            while waiting or running:
                while waiting and len(running) < jobs:
                    work = waiting.pop()
                    running[work.folder] = _start(group, work, threads)
                time.sleep(_POLL_SECONDS)
                for folder in [folder for folder, process in running.items() if process.poll() is not None]:
                    yield _exit(group, folder, running.pop(folder).returncode)
        finally:
            for process in running.values():
                process.send_signal(signal.SIGTERM)
            deadline = time.monotonic() + _GRACE_SECONDS
            for process in running.values():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(max(deadline - time.monotonic(), 0))


def _solve_on_node(
    config: dict[str, Any], x64: bool, bundles: dict[str, SourceBundle]
) -> tuple[int, str | None, dict[str, bytes]]:
    """Returns the run folder's files, since the node need not share a disk with the sweep."""
    with ProcessGroup() as group:
        code = {key: bundle.unpack(group.folder / key) for key, bundle in bundles.items()}
        work = Work({**config, **code}, group.folder / "run", x64)
        _, status, error = _exit(group, work.folder, _start(group, work, thread_variables(1)).wait())
        paths = [path for path in work.folder.rglob("*") if path.is_file()]
        return status, error, {str(path.relative_to(work.folder)): path.read_bytes() for path in paths}


def _store(folder: Path, files: Mapping[str, bytes]) -> None:
    """The folder appears whole or not at all."""
    try:
        with TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
            draft = Path(scratch, "new")
            for part in ("strategies", "checkpoints"):
                (draft / part).mkdir(parents=True)
            for name, content in files.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).write_bytes(content)
            if folder.exists():
                folder.rename(Path(scratch, "old"))
            draft.rename(folder)
    except OSError as error:
        raise storage_error(folder, error) from error


def _bundles(config: Mapping[str, Any]) -> dict[str, SourceBundle]:
    return {
        key: SourceBundle.pack(config[key])
        for key in ("game", *["optimizer"] * is_own_optimizer(config.get("optimizer")))
    }


def run_on_ray(works: Sequence[Work], jobs: int | None, address: str | None) -> Iterator[Exit]:
    """Without `jobs`, all runs are asked for at once, which an autoscaler sees as demand."""
    waiting = list(reversed(works))
    running: dict[Any, Path] = {}
    with ray_session(address, local_cpus=jobs) as ray:
        solve = ray.remote(num_cpus=1, scheduling_strategy="SPREAD")(_solve_on_node)
        try:
            while waiting or running:
                while waiting and len(running) < (jobs or len(works)):
                    work = waiting.pop()
                    running[solve.remote(work.config, work.x64, _bundles(work.config))] = work.folder
                for task in ray.wait(list(running), timeout=1)[0]:
                    folder = running.pop(task)
                    try:
                        status, error, files = ray.get(task)
                    except ray.exceptions.RayError as lost:
                        status, error, files = 1, f"Ray could not run it: {lost}", {}
                    if "run.json" in files:
                        _store(folder, files)
                    yield Exit(folder, status, error)
        finally:
            for task in running:
                ray.cancel(task, force=True)
