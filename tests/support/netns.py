"""Running a command where only loopback exists."""

import os
import shutil
import subprocess
from functools import cache


@cache
def can_make_namespaces():
    tools = os.geteuid() == 0 and all(map(shutil.which, ("unshare", "nsenter", "ip")))
    return tools and subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0


def isolated(command):
    """The command in a network namespace of its own, under the same process id. Without root, the command itself."""
    if not can_make_namespaces():
        return list(command)
    return ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "isolated", *command]
