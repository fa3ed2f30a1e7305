"""A child's end of the line to its worker."""

import socket
import threading

from nashflock_proto.compute_pb2 import Answer, Ask, Reply, Request
from nashflock_worker.framing import HEADER, frame


class ParentLine:
    """Any thread may send. Only the main one receives."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._incoming = connection.makefile("rb", buffering=2**16)
        self._sending = threading.Lock()

    def send(self, reply: Reply) -> None:
        with self._sending:
            self._connection.sendall(frame(reply))

    def receive(self) -> Request | None:
        """None once the worker has gone."""
        header = self._incoming.read(HEADER.size)
        return Request.FromString(self._incoming.read(HEADER.unpack(header)[0])) if header else None

    def ask(self, ask: Ask) -> Answer:
        self.send(Reply(ask=ask))
        if (request := self.receive()) is None:
            raise ConnectionError("The worker has gone.")
        return request.answer
