"""docker-compose.yml as Compose reads it, and its services as hosts in namespaces, for want of a container engine."""

import json
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from support.needs import require

REPOSITORY = Path(__file__).parents[2]
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def tool(name):
    path = shutil.which(name, path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    require(path, name)
    return path


@cache
def compose_command():
    """The machine's Compose, as a plug-in or on its own. The first generation cannot print JSON."""
    for command in (("docker", "compose"), ("docker-compose",)):
        if shutil.which(command[0]):
            done = subprocess.run([*command, "version", "--short"], capture_output=True, text=True)
            if done.returncode == 0 and not done.stdout.lstrip("v").startswith("1."):
                return command
    return None


def compose_model(env_file=os.devnull, **variables):
    require(compose_command(), "docker compose, version 2 or newer")
    command = [*compose_command(), "--env-file", env_file, "config", "--format", "json"]
    # Docker looks for a user's plug-ins under HOME or DOCKER_CONFIG.
    kept = {name: os.environ[name] for name in ("PATH", "HOME", "DOCKER_CONFIG") if name in os.environ}
    environment = {**kept, **variables}
    return json.loads(subprocess.check_output(command, cwd=REPOSITORY, env=environment))
