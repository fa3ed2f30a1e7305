"""A run that goes on in the background of this process."""

import atexit
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from typing import Self

from nashflock.runs.job import Job
from nashflock.runs.status import RunStatus, folder_status
from nashflock.solution import Solution
from nashflock_games.errors import InputError
from nashflock_solver.storage.run_folder import RunFolder


class Run:
    """What `start` returns. Leaving a `with` block, or the interpreter, stops a run that has not ended."""

    def __init__(self, job: Job, work: Callable[[], Solution], resources: ExitStack) -> None:
        self._job = job
        # Reading refreshes a folder's plan, which must not undo a change that the run is making to its own.
        self._reader = RunFolder(job.folder.path)
        self._outcome: Future[Solution] = Future()
        self._last_status: RunStatus | None = None
        # Keeps a temporary folder from being removed while it is read.
        self._folder_lock = threading.Lock()
        atexit.register(self.stop)
        threading.Thread(target=self._work, args=(work, resources), name="nashflock run", daemon=True).start()

    @property
    def done(self) -> bool:
        return self._outcome.done()

    def status(self) -> RunStatus:
        """The fields of `nashflock status --json`."""
        with self._folder_lock:
            return self._last_status or folder_status(self._reader, self._job.placement.redis_url)

    def scale(self, workers: int) -> None:
        """Asks for this many workers, from 0 up, and returns without waiting for them."""
        from nashflock.launch.link import find_cluster, scale_cluster

        if self._job.placement.workers is None:
            raise InputError("Only a run that was started with workers=N can be scaled.")
        path = self._job.folder.path
        while find_cluster(path) is None:
            if self.done:
                self.wait()
                raise InputError("The run has ended, so there is no cluster to scale.")
            time.sleep(0.05)
        scale_cluster(path, workers)

    def stop(self) -> None:
        """Returns once the run has ended. `wait` then gives the best strategy so far."""
        self._job.journal.stop_wanted.set()
        wait([self._outcome])

    def wait(self, timeout: float | None = None) -> Solution:
        """Raises what the run raised, or TimeoutError after `timeout` seconds."""
        return self._outcome.result(timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _work(self, work: Callable[[], Solution], resources: ExitStack) -> None:
        try:
            try:
                solution = work()
            finally:
                with self._folder_lock, resources:
                    self._last_status = folder_status(self._job.folder, self._job.placement.redis_url)
        except BaseException as error:
            self._outcome.set_exception(error)
        else:
            self._outcome.set_result(solution)
        atexit.unregister(self.stop)
