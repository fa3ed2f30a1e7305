"""This process's JAX: its compilation cache, its versions, and a fingerprint of its arithmetic."""

import hashlib
import os
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

CACHE_VARIABLE = "NASHFLOCK_CACHE_DIR"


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


@cache
def configure_jax() -> None:
    """Turns on the persistent compilation cache, unless the user has set up their own."""
    import jax

    folder = cache_folder()
    if folder is None or jax.config.values["jax_compilation_cache_dir"]:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


@cache
def numerical_fingerprint() -> str:
    """Differs between machines whose replicas would drift apart: another JAX, or a CPU without fused multiply-add."""
    import jax
    import jax.numpy as jnp
    import numpy as np

    from nashflock_solver.keys import as_key, seed_words

    @jax.jit
    def arithmetic(words: jax.Array) -> jax.Array:
        x = jax.random.normal(as_key(words), (64, 64))
        y = jnp.tanh(x @ x) * x + jnp.exp(x) / jnp.sqrt(1 + x * x)
        return y + y.sum(0) + y.sum(1)

    versions = library_versions()
    names = " ".join(versions[name] for name in ("jax", "jaxlib", "optax"))
    return hashlib.sha256(names.encode() + np.asarray(arithmetic(seed_words(0))).tobytes()).hexdigest()[:16]
