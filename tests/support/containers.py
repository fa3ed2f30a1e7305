"""A stand-in for a container engine: an image built from the real Dockerfile, and a namespace for each container.

This host's programs and Python libraries take the place of the base images and of the downloads.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from support.compose import REPOSITORY, SYSTEM_PATH
from support.processes import wait_for

PATH = f"/python/bin:{SYSTEM_PATH}"
BORROWED = sorted({"/usr", "/bin", "/sbin", "/lib", "/lib64", sys.base_prefix, sys.prefix})
OFFLINE_PIP = {
    "PIP_NO_INDEX": "1",
    "PIP_NO_BUILD_ISOLATION": "0",
    "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    "PIP_QUIET": "1",
}


def as_under_umask_027(folder):
    for path in [folder, *folder.rglob("*")]:
        path.chmod(path.stat().st_mode & ~0o027)


class Image:
    """Follows deploy/Dockerfile in a root folder that holds nothing of the repository but what is copied into it.

    The copies have the modes of a clone that only its owner and its group may read.
    """

    def __init__(self, root):
        self.root, self.user, self.workdir = root, "0:0", "/"
        self._lay_base()
        admitted = re.findall(r"^!(.+)", (REPOSITORY / ".dockerignore").read_text(), re.MULTILINE)
        dockerfile = (REPOSITORY / "deploy/Dockerfile").read_text().replace("\\\n", " ")
        for instruction, argument in re.findall(r"^([A-Z]+) (.+)", dockerfile, re.MULTILINE):
            if instruction == "WORKDIR":
                self.workdir = argument
                self.inside(argument).mkdir(parents=True, exist_ok=True)
            elif instruction == "COPY":
                *sources, target = argument.split()
                assert set(sources) <= set(admitted), ".dockerignore hides what is copied"
                self._copy(sources, self.inside(Path(self.workdir, target)))
            elif instruction == "RUN":
                subprocess.run(self.enter(["sh", "-c", argument], OFFLINE_PIP), check=True)
            elif instruction == "USER":
                self.user = argument
            else:
                assert instruction in ("FROM", "ARG", "CMD")

    def inside(self, path):
        return self.root / Path(path).relative_to("/")

    def enter(self, command, environment, mounts=(), hostname="builder", user=None, groups=()):
        """The command line that runs `command` in the image. `mounts` are (source, target, read-only)."""
        borrowed = [(folder, folder, True) for folder in BORROWED if Path(folder).exists()]
        steps = [["hostname", hostname], ["mount", "-t", "tmpfs", "tmp", self.inside("/tmp")]]
        steps += [["mount", "--rbind", folder, self.inside(folder)] for folder in ("/dev", "/proc")]
        for source, target, read_only in [*borrowed, *mounts]:
            # After /tmp is mounted, since a checkout may lie there.
            steps.append(["mkdir", "-p", self.inside(target)])
            steps.append(["mount", "--bind", "-o", "ro" if read_only else "rw", source, self.inside(target)])
        variables = [f"{name}={value}" for name, value in {"PATH": PATH, **environment}.items()]
        chroot = ["chroot", f"--userspec={user or self.user}", f"--groups={','.join(groups)}", self.root]
        steps.append(["exec", *chroot, "env", "-i", "-C", self.workdir, *variables, *command])
        return ["unshare", "--mount", "--uts", "sh", "-c", " && ".join(shlex.join(map(str, step)) for step in steps)]

    def _lay_base(self):
        for folder in ("/etc", "/home", "/tmp", "/dev", "/proc", "/usr"):
            self.inside(folder).mkdir(parents=True)
        self.root.chmod(0o755)
        self.inside("/etc/passwd").write_text("root:x:0:0::/root:/bin/sh\n")
        self.inside("/etc/group").write_text("root:x:0:\n")
        shutil.copy("/etc/ld.so.cache", self.inside("/etc"))
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", self.inside("/python")], check=True)
        (libraries,) = self.inside("/python").glob("lib/*/site-packages")
        (libraries / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        self.inside("/python/bin/pip").write_text('#!/bin/sh\nexec python -m pip "$@"\n')
        self.inside("/python/bin/pip").chmod(0o755)

    def _copy(self, sources, target):
        for source in (REPOSITORY / name for name in sources):
            if source.is_dir():
                shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))
                as_under_umask_027(target)
            else:
                as_under_umask_027(Path(shutil.copy(source, target)))


class Project:
    """Runs a Compose model's services, each on a host of its own on a private bridge."""

    def __init__(self, model, image, group, volumes):
        self._model, self._image, self._group, self._volumes = model, image, group, volumes
        self._switch = self._new_namespace()
        self._ip(self._switch, "link add switch type bridge", "link set switch up")
        self.containers = []

    def up(self, name):
        service, number = self._model["services"][name], len(self.containers) + 2
        container = Container(self, service, f"{name}-{number}", self._new_namespace(), f"192.0.2.{number}")
        self.containers.append(container)
        self._ip(container.namespace, "link set lo up")
        if service.get("network_mode") != "none":
            link = f"link add port{number} type veth peer name eth0 netns {container.namespace}"
            self._ip(self._switch, link, f"link set port{number} master switch up")
            self._ip(container.namespace, f"address add {container.address}/24 dev eth0", "link set eth0 up")
            with self._image.inside("/etc/hosts").open("a") as hosts:
                hosts.write(f"{container.address} {name} {container.name}\n")
        container.log = self._group.folder / f"{container.name}.log"
        container.process = self._group.spawn(container.enter(service["command"]), container.log)
        return container

    def volume(self, name, target="/nonexistent"):
        """As in Docker, a new volume takes the owner of the image's folder."""
        folder, model = self._volumes / name, self._image.inside(target)
        if not folder.exists():
            folder.mkdir(parents=True)
            if model.exists():
                os.chown(folder, model.stat().st_uid, model.stat().st_gid)
        return folder

    def enter(self, container, command):
        service = container.service
        mounts = [
            (
                self.volume(mount["source"], mount["target"]) if mount["type"] == "volume" else mount["source"],
                mount["target"],
                mount.get("read_only", False),
            )
            for mount in service["volumes"]
        ]
        user = None if service["image"].startswith("nashflock:") else "0:0"
        environment, groups = service.get("environment", {}), service.get("group_add", ())
        inside = self._image.enter(command, environment, mounts, container.name, user, groups)
        return ["nsenter", f"--net=/proc/{container.namespace}/ns/net", *inside]

    def _new_namespace(self):
        holder = self._group.spawn(["unshare", "--net", "sleep", "infinity"], Path(os.devnull))
        ours = Path("/proc/self/ns/net").readlink()
        wait_for(lambda: Path(f"/proc/{holder.pid}/ns/net").readlink() != ours, "a namespace")
        return holder.pid

    def _ip(self, namespace, *commands):
        command = ["nsenter", f"--net=/proc/{namespace}/ns/net", "ip", "-batch", "-"]
        subprocess.run(command, input="\n".join(commands), text=True, check=True)


class Container:
    def __init__(self, project, service, name, namespace, address):
        self.project, self.service, self.name, self.namespace, self.address = project, service, name, namespace, address

    def enter(self, command):
        return self.project.enter(self, command)

    def execute(self, *command):
        return subprocess.run(self.enter(command), capture_output=True, text=True)

    def healthy(self):
        assert self.process.poll() is None, self.log.read_text()
        kind, *check = self.service["healthcheck"]["test"]
        command = ["sh", "-c", check[0].replace("$$", "$")] if kind == "CMD-SHELL" else check
        return self.execute(*command).returncode == 0

    def succeeds(self):
        assert self.process.wait(timeout=200) == 0, self.log.read_text()
