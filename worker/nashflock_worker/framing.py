"""Messages between a worker and its children: a length, then that many bytes."""

import struct

from google.protobuf.message import Message

HEADER = struct.Struct("<I")


def frame(message: Message) -> bytes:
    data = message.SerializeToString()
    return HEADER.pack(len(data)) + data
