"""This process's JAX: its device, its compilation cache, its versions, and a fingerprint of its arithmetic."""

import hashlib
import os
import platform
import re
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from nashflock_games.playing.precision import when_jax_is_imported
from nashflock_solver.core.method import Stage
from nashflock_solver.core.plan import RunPlan

CACHE_VARIABLE = "NASHFLOCK_CACHE_DIR"
_PLATFORM_VARIABLES = ("JAX_PLATFORMS", "JAX_PLATFORM_NAME")
_GPU_MEMORY_VARIABLES = ("XLA_PYTHON_CLIENT_PREALLOCATE", "XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_CLIENT_MEM_FRACTION")


def library_versions() -> dict[str, str]:
    libraries = ("nashflock", "jax", "jaxlib", "optax", "numpy", "scipy")
    return {"python": platform.python_version(), **{name: version(name) for name in libraries}}


def cache_folder() -> Path | None:
    """A folder that only this user can write to, since compiled code is loaded from it; None if there is none."""
    chosen = os.environ.get(CACHE_VARIABLE)
    if chosen == "":
        return None
    try:
        folder = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nashflock")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    private = status.st_uid == os.getuid() and not status.st_mode & 0o022
    return folder if private and os.access(folder, os.W_OK) else None


def default_to_cpu() -> None:
    """For nashflock's own processes, before they import JAX, of which each would take 75% of a GPU's memory.

    A platform that the user has chosen is kept, and its memory is then taken as needed, so that processes can share it.
    """
    if "jax" in sys.modules:
        return
    if not any(name in os.environ for name in _PLATFORM_VARIABLES):
        # Not through the environment, since a simulator that the game starts should make its own choice.
        when_jax_is_imported(_keep_to_cpu)
    elif not any(name in os.environ for name in _GPU_MEMORY_VARIABLES):
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"


def _keep_to_cpu(jax: Any) -> None:
    if not any(name in os.environ for name in _PLATFORM_VARIABLES):
        jax.config.update("jax_platforms", "cpu")
    # Every result is waited for at once, so another thread to launch the call would only add a delay.
    jax.config.update("jax_cpu_enable_async_dispatch", False)


@cache
def configure_jax() -> None:
    """Turns on the persistent compilation cache, if JAX comes to be used and the user has not set up their own."""
    when_jax_is_imported(_use_cache)


def _use_cache(jax: Any) -> None:
    folder = cache_folder()
    if folder is None or jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        from nashflock_solver.storage import compilation_cache

        chosen_size = jax.config.values["jax_compilation_cache_max_size"]
        compilation_cache.install(folder, compilation_cache.MAX_BYTES if chosen_size < 0 else chosen_size)
    except (ImportError, AttributeError):
        return  # A later JAX has rearranged its cache. Compiling every time is slower, and just as right.
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def numerical_fingerprint(plan: RunPlan) -> str:
    """Differs between machines whose bits would drift apart: another JAX, or a CPU without fused multiply-add."""
    libraries = plan.libraries if plan.stages else Stage.libraries
    return _declared_fingerprint(libraries) if plan.scales.black_box else measured_fingerprint(libraries)


@cache
def _declared_fingerprint(libraries: tuple[str, ...]) -> str:
    """A black box may never need JAX, so this goes by what is known to change its arithmetic."""
    from numpy._core._multiarray_umath import __cpu_features__  # type: ignore[import-not-found]

    devices = {os.environ.get(name) or "cpu" for name in _PLATFORM_VARIABLES}
    limits = re.findall(r"xla_cpu_max_isa=\w+", os.environ.get("XLA_FLAGS", ""))
    versions = [*map(version, ("jax", "jaxlib", "optax", *libraries))]
    facts = versions, platform.machine(), __cpu_features__.get("FMA3"), sorted(devices), limits
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


@cache
def measured_fingerprint(libraries: tuple[str, ...]) -> str:
    """`libraries` are the further ones that a run's stages compute with."""
    import jax
    import jax.numpy as jnp
    import numpy as np

    from nashflock_solver.simulation.keys import as_key, seed_words

    @jax.jit
    def arithmetic(words: jax.Array) -> jax.Array:
        x = jax.random.normal(as_key(words), (64, 64))
        y = jnp.tanh(x @ x) * x + jnp.exp(x) / jnp.sqrt(1 + x * x)
        return y + y.sum(0) + y.sum(1)

    names = " ".join(map(version, ("jax", "jaxlib", "optax", *libraries)))
    return hashlib.sha256(names.encode() + np.asarray(arithmetic(seed_words(0))).tobytes()).hexdigest()[:16]
