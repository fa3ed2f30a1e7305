"""Giving back what a run took, so that a standing worker does not grow."""

import ctypes
import gc


def release_memory() -> None:
    """A session's parts refer to each other, and hold a few large objects: too few to prompt a full collection."""
    gc.collect()
    # glibc keeps freed pages that lie between live ones, unless it is asked.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
