"""Sharing this host's cores among processes that compute."""

import os

from nashflock_games.playing.cores import LIMIT_VARIABLES, usable_cores

# For NumPy's and a simulator's native libraries. Apple's Accelerate reads only the last.
_LIBRARY_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
THREAD_VARIABLES = (*LIMIT_VARIABLES, *_LIBRARY_VARIABLES)


def thread_limits(processes: int) -> dict[str, str]:
    """Environment variables that give each of so many processes an equal share of the cores."""
    return thread_variables(usable_cores() // max(processes, 1))


def thread_variables(threads: int) -> dict[str, str]:
    """Environment variables that limit a process to so many threads. A limit that the user has set is kept."""
    limits = {name: os.environ.get(name, str(max(threads, 1))) for name in THREAD_VARIABLES}
    limits["PJRT_NPROC"] = os.environ.get("PJRT_NPROC", limits["NPROC"])
    return limits
