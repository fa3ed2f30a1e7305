"""Runs a private Ray instance for the process that started it: python -m nashflock.launch.ray_head FOLDER CPUS PARENT.

It is a process of its own so that Ray's daemons get the environment that keeps them on this host without the
caller's being changed, and so that they sit in a process group that dies with the caller.
"""

import os
import sys
import time
from functools import partialmethod
from pathlib import Path

import ray
from ray._private.parameter import RayParams

from nashflock.launch.group import write_file

# Only small messages pass through the object store, which would otherwise claim 30% of the memory.
OBJECT_STORE_BYTES = 100 * 2**20


def main(folder: Path, cpus: int, parent: int) -> None:
    # `ray.init` has no option for it, and the agent would take the port that any other Ray on this host needs.
    RayParams.__init__ = partialmethod(RayParams.__init__, dashboard_agent_listen_port=0)  # type: ignore[method-assign, assignment]
    ray.init(
        address="local",
        num_cpus=cpus,
        include_dashboard=False,
        log_to_driver=False,
        object_store_memory=OBJECT_STORE_BYTES,
        _temp_dir=str(folder),
        # Ray would start an idle Python process for every CPU.
        _system_config={"enable_worker_prestart": False, "prestart_worker_first_driver": False},
    )
    write_file(folder / "address", ray.get_runtime_context().gcs_address)
    # On macOS Ray moves this process into a group of its own, out of the reaper's reach.
    while os.getppid() == parent:
        time.sleep(0.2)
    ray.shutdown()


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
