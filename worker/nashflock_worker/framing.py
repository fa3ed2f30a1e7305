"""Messages between a worker and its children: a length, then that many bytes."""

import struct

from google.protobuf.message import Message

from nashflock_games.errors import InputError
from nashflock_proto.limits import MAX_STATE_BYTES

HEADER = struct.Struct("<I")


def frame(message: Message) -> bytes:
    data = message.SerializeToString()
    return HEADER.pack(len(data)) + data


def printable(text: str) -> str:
    """A message's text must be valid UTF-8, which a game's own words need not be."""
    return text.encode(errors="backslashreplace").decode()


def storable(data: bytes) -> bytes:
    if len(data) > MAX_STATE_BYTES:
        raise InputError(
            f"The run's state takes {len(data) >> 20} MiB, and a cluster's limit is {MAX_STATE_BYTES >> 20} MiB. "
            "Lower hidden, atoms or snapshots."
        )
    return data
