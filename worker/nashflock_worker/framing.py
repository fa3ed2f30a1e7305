"""Messages between a worker and its children: a length, then that many bytes."""

import struct

from google.protobuf.message import Message

HEADER = struct.Struct("<I")


def frame(message: Message) -> bytes:
    data = message.SerializeToString()
    return HEADER.pack(len(data)) + data


def printable(text: str) -> str:
    """A message's text must be valid UTF-8, which a game's own words need not be."""
    return text.encode(errors="backslashreplace").decode()
