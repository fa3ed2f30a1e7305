"""The store behind JAX's persistent compilation cache.

JAX's own writes in place, never replaces an entry that a crash has torn, and is bounded only under a lock that all
processes share. This one keeps the same files, and needs no lock.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from jax._src import compilation_cache as jax_cache

from nashflock_solver.storage.files import StorageError, write_atomically

MAX_BYTES = 256 * 2**20
# A process lists the folder at its first write, and again each time that it has added this share of the limit.
_TRIM_SHARE = 1 / 16
# Entries, and the drafts that killed processes leave. Nothing else in the folder is ever deleted.
_EVICTABLE = re.compile(r".*-[0-9a-f]{64}-cache(\.\d+\.partial)?")


class CompilationCache:
    """Evicts the least recently used entries. A folder that cannot be read or written only costs a compilation."""

    def __init__(self, folder: Path, max_bytes: int = MAX_BYTES) -> None:
        # JAX reads this attribute by name.
        self._path = folder
        self._max_bytes = max_bytes
        self._bytes_until_trim = 0.0

    def get(self, key: str) -> bytes | None:
        entry = self._entry(key)
        try:
            value = entry.read_bytes()
            jax_cache.decompress_executable(value)
        except Exception:  # Absent or torn; each of JAX's compressors has its own error. `put` will replace it.
            return None
        with suppress(OSError):
            os.utime(entry)
        return value

    def put(self, key: str, value: bytes) -> None:
        if len(value) > self._max_bytes:
            return
        with suppress(StorageError):
            write_atomically(self._entry(key), value)
        self._bytes_until_trim -= len(value)
        if self._bytes_until_trim < 0:
            self._bytes_until_trim = self._max_bytes * _TRIM_SHARE
            with suppress(OSError):
                self._trim()

    def _entry(self, key: str) -> Path:
        return self._path / f"{key}-cache"

    def _trim(self) -> None:
        files = []
        for path in self._path.iterdir():
            if _EVICTABLE.fullmatch(path.name):
                with suppress(FileNotFoundError):  # Another process is trimming too.
                    status = path.stat()
                    files.append((status.st_mtime_ns, status.st_size, path))
        kept = 0
        for _, size, path in sorted(files, reverse=True):
            kept += size
            if kept > self._max_bytes:
                path.unlink(missing_ok=True)


def install(folder: Path, max_bytes: int) -> None:
    """Makes JAX use this store for `folder`, and its own for any other. JAX has no public way to choose one."""
    default = jax_cache.get_file_cache

    def get_file_cache(path: str) -> Any:
        return (CompilationCache(folder, max_bytes), path) if path == str(folder) else default(path)

    jax_cache.get_file_cache = get_file_cache
