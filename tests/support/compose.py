"""docker-compose.yml as Compose reads it, and its services as hosts in namespaces, for want of a container engine."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from support.needs import require

REPOSITORY = Path(__file__).parents[2]
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def tool(name):
    path = shutil.which(name, path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    require(path, name)
    return path


def compose_model(**variables):
    command = [tool("docker-compose"), "--env-file", os.devnull, "config", "--format", "json"]
    environment = {"PATH": os.environ["PATH"], **variables}
    return json.loads(subprocess.check_output(command, cwd=REPOSITORY, env=environment))
