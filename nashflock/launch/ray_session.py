"""Joining a Ray cluster, or starting a private one that contacts nothing beyond this host."""

import importlib.util
import logging
import os
import secrets
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

from nashflock.launch.errors import LaunchError
from nashflock.launch.group import ProcessGroup, describe_exit, log_tail
from nashflock.launch.threads import usable_cores
from nashflock_games.errors import InputError

# The releases whose private API and variables are known to keep a private Ray on this host. pyproject.toml agrees.
KNOWN_SERIES = "2.61"
INSTALL = f"pip install 'ray[default]' 'ray=={KNOWN_SERIES}.*'"
START_SECONDS = 180.0
CONNECT_SECONDS = 10.0
# Ray's sockets lie this many bytes below its temporary folder.
SOCKET_DEPTH = 72
OFFLINE_VARIABLES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Even with statistics off, Ray may report that they are off.
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    # Despite its name this holds on Linux too: Ray binds loopback, and asks no public address for the host's own.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Under `uv run`, Ray would upload the working folder and download a new environment.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}


def offline_environment(home: Path) -> dict[str, str]:
    """The variables under which a Ray node stays on this host. `home` is a private folder that serves as its HOME."""
    # Without this file a Ray head asks the clouds' metadata addresses where it runs, even with statistics off.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    # Tasks should still find the user's caches, such as that of compiled code.
    caches = os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")
    return {**OFFLINE_VARIABLES, "HOME": str(home), "XDG_CACHE_HOME": caches}


def require_ray(address: str | None = None) -> None:
    """Raises InputError if Ray is missing, or if the address is of a kind that cannot be used."""
    if importlib.util.find_spec("ray") is None:
        raise InputError(f"The Ray backend needs Ray, which is not installed. Install it: {INSTALL}")
    address = address or os.environ.get("RAY_ADDRESS", "")
    if "://" in address:
        raise InputError(
            f"Cannot use the Ray address {address}: nashflock has to run on one of the cluster's nodes, with the "
            "address `auto` or HOST:PORT. From elsewhere, use `ray job submit -- nashflock solve ...`."
        )


def joins_existing_ray(address: str | None) -> bool:
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        return True
    return (address or os.environ.get("RAY_ADDRESS") or "local") != "local"


def require_reachable(address: str | None) -> None:
    """Raises LaunchError if `ray_session` is to join a cluster that is not there. Starts nothing."""
    import ray

    if ray.is_initialized() or not joins_existing_ray(address):
        return
    address = address or os.environ["RAY_ADDRESS"]
    if address == "auto":
        try:
            from ray._private.services import canonicalize_bootstrap_address
        except ImportError:
            return  # `ray.init` will look for the cluster, only later.
        try:
            address = canonicalize_bootstrap_address(address) or address
        except ConnectionError as error:
            raise _cannot_join(address, error) from error
    _knock(address)


@contextmanager
def ray_session(address: str | None = None, *, local_cpus: int | None = None) -> Iterator[ModuleType]:
    """Gives the `ray` module, connected.

    A connection that the caller already has is used and left open. Otherwise this joins the cluster at `address`
    or RAY_ADDRESS, and without either starts a private one, with `local_cpus` (by default, the cores).
    """
    require_ray(address)
    import ray

    if ray.is_initialized():
        yield ray
        return
    with ExitStack() as stack:
        if joins_existing_ray(address):
            address = address or os.environ["RAY_ADDRESS"]
        else:
            address = stack.enter_context(_private_ray(local_cpus or usable_cores()))
        stack.callback(ray.shutdown)
        _connect(address)
        yield ray


def _connect(address: str) -> None:
    import ray

    _knock(address)
    on_terminate = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address=address, log_to_driver=False, logging_level=logging.ERROR)
    except (OSError, OverflowError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
        raise _cannot_join(address, error) from error
    finally:
        # Ray installs a handler that exits at once, which would skip the last checkpoint.
        if threading.current_thread() is threading.main_thread() and on_terminate is not None:
            signal.signal(signal.SIGTERM, on_terminate)


def _knock(address: str) -> None:
    """Ray itself would go on trying for many minutes."""
    host, _, port = address.rpartition(":")
    try:
        if host:
            socket.create_connection((host.strip("[]"), int(port)), CONNECT_SECONDS).close()
    except (OSError, OverflowError, ValueError) as error:
        raise _cannot_join(address, error) from error


def _cannot_join(address: str, error: Exception) -> LaunchError:
    return LaunchError(
        f"Cannot join the Ray cluster at {address}: {error}\nRun this on one of its nodes, with its token; "
        "or leave out --ray-address and RAY_ADDRESS to start a local one."
    )


@contextmanager
def _private_ray(cpus: int) -> Iterator[str]:
    # Ray may have been installed apart from the extra that bounds it. Joining a cluster needs only its public API.
    if not (found := version("ray")).startswith(f"{KNOWN_SERIES}."):
        raise InputError(
            f"nashflock can keep a private Ray {KNOWN_SERIES} from contacting other hosts, but this is Ray {found}. "
            f"Start Ray yourself and pass --ray-address, or run: {INSTALL}"
        )
    credentials = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    with ProcessGroup(SOCKET_DEPTH) as group, _offline_driver(credentials):
        log, address_file = group.folder / "head.log", group.folder / "address"
        command = [sys.executable, "-P", "-m", "nashflock.launch.ray_head", str(group.folder), str(cpus)]
        # Ray kills an actor's children before they can tidy up, so their temporary files go where this group's do.
        environment = {**os.environ, **offline_environment(group.folder), "TMPDIR": str(group.folder)}
        head = group.spawn([*command, str(os.getpid())], log, environment)
        deadline = time.monotonic() + START_SECONDS
        while not address_file.exists():
            status = head.poll()
            if status is not None or time.monotonic() > deadline:
                fate = "did not start in time" if status is None else describe_exit(status)
                raise LaunchError(f"The local Ray instance {fate}. Its log ends:\n{log_tail(log)}")
            time.sleep(0.05)
        yield address_file.read_text()


@contextmanager
def _offline_driver(credentials: Mapping[str, str]) -> Iterator[None]:
    """Keeps this process's own side of Ray on the host too, and undoes that afterwards."""
    from ray._private import ray_constants

    variables = {**OFFLINE_VARIABLES, **credentials}
    former_variables = {name: os.environ.get(name) for name in variables}
    # Ray read these two from the environment when it was imported, perhaps long ago.
    former_constants = ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
    os.environ.update(variables)
    _reload_credentials()
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = former_constants
        for name, value in former_variables.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
        _reload_credentials()


def _reload_credentials() -> None:
    """Ray caches its token for the life of the process, and each private instance has its own."""
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()
