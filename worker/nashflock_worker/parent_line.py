"""A child's end of the line to its worker."""

import socket
import threading
import time

from nashflock_games.running.ledger import Abandoned, News, Post
from nashflock_games.running.runner import Exchange
from nashflock_proto import compute_pb2
from nashflock_proto.compute_pb2 import Reply, Request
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

    def exchange_for(self, ledger: str) -> Exchange:
        after = "0-0"

        def exchange(post: Post) -> News:
            nonlocal after
            self.send(Reply(post=compute_pb2.Post(ledger=ledger, after=after, entry=post.entry or b"", wait=post.wait)))
            if (request := self.receive()) is None or request.news.closed:
                raise Abandoned
            after = request.news.last
            return News(list(request.news.entries), request.news.more, set(request.news.workers), time.monotonic())

        return exchange
