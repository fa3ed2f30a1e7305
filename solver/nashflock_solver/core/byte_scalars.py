"""Carries the result of heavy work, which is done once, to every replica as a round's scalars."""

import zlib

import numpy as np

from nashflock_games.errors import InputError

# float32 holds every whole number of three bytes.
_PLACES = np.array([1, 2**8, 2**16], np.uint32)


def as_scalars(data: bytes, room: int) -> np.ndarray:
    packed = zlib.compress(data)
    if len(packed) > 3 * (room - 1):
        raise InputError("A stage's result is too large to hand to the workers. Use policy=pure or atoms.")
    return np.append(len(packed), np.frombuffer(packed + bytes(-len(packed) % 3), np.uint8).reshape(-1, 3) @ _PLACES)


def from_scalars(scalars: np.ndarray) -> np.ndarray:
    """The bytes, as an array. Scalars that are all zero stand for none."""
    size, words = int(scalars[0]), scalars[1 : 2 + int(scalars[0]) // 3].astype(np.uint32)
    packed = (words[:, None] // _PLACES).astype(np.uint8).tobytes()[:size]
    return np.frombuffer(zlib.decompress(packed) if size else b"", np.uint8)
