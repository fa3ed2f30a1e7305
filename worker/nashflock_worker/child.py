"""A process that computes for this worker. Whatever a game does in it, the lease and the heartbeats go on."""

import asyncio
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Callable

from nashflock_games.processes.group import Group, describe_exit
from nashflock_proto.compute_pb2 import Notice, Reply, Request
from nashflock_worker.framing import HEADER, frame

_SECRETS = ("NASHFLOCK_TOKEN", "NASHFLOCK_REDIS", "NASHFLOCK_TLS")


class ChildDied(Exception):
    """Its message completes the sentence "The process ..."."""


def _ignore(_: object) -> None:
    pass


class Child(asyncio.Protocol):
    """Answers one request at a time. It ends with this process, and takes along all that its game has started."""

    def __init__(self, role: str) -> None:
        self.death: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._socket, theirs = socket.socketpair()
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**20)
        theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**20)
        self._group = Group()
        with theirs:
            self._process = self._group.start(
                # -P keeps files in the working directory from standing in for libraries.
                [sys.executable, "-P", "-m", "nashflock_worker.compute", role, str(theirs.fileno())],
                {name: value for name, value in os.environ.items() if not name.startswith(_SECRETS)},
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )
        self._transport: asyncio.Transport | None = None
        self._buffer = bytearray()
        self._on_reply: Callable[[Reply], object] = _ignore
        self.on_notice: Callable[[Notice], object] = _ignore

    async def connect(self) -> None:
        if self._transport is None:
            loop = asyncio.get_running_loop()
            self._transport, _ = await loop.create_unix_connection(lambda: self, sock=self._socket)

    async def ask(self, request: Request) -> Reply:
        await self.connect()
        reply: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        self.tell(request, reply.set_result)
        outcomes: list[asyncio.Future] = [reply, self.death]
        await asyncio.wait(outcomes, return_when=asyncio.FIRST_COMPLETED)
        if not reply.done():
            raise ChildDied(self.death.result())
        return reply.result()

    def tell(self, request: Request, on_reply: Callable[[Reply], object]) -> None:
        """`ask` for the rounds, where waking a task would cost more than the rest. Only after `connect`."""
        self._on_reply = on_reply
        assert self._transport is not None
        if not self.death.done():
            self._transport.write(frame(request))

    def check(self) -> None:
        """Notices a death even if a process that the game forked still holds the other end of the socket."""
        if self._process.poll() is not None:
            self._mourn()

    def kill(self) -> None:
        """Does not wait for the kernel to free the process's memory: a lease may be waiting to be handed over."""
        if not self.death.done():
            self._process.kill()
            self._end("was killed")

    def _mourn(self) -> None:
        if not self.death.done():
            self._process.kill()
            self._end(describe_exit(self._process.wait()))

    def _end(self, how: str) -> None:
        threading.Thread(target=self._group.close).start()
        self.death.set_result(how)
        # A worker's first child is never freed, and must not keep its run in memory.
        self._on_reply = self.on_notice = _ignore
        if self._transport:
            self._transport.abort()
        else:
            self._socket.close()

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= HEADER.size:
            if len(self._buffer) < (end := HEADER.size + HEADER.unpack_from(self._buffer)[0]):
                return
            reply = Reply.FromString(bytes(self._buffer[HEADER.size : end]))
            del self._buffer[:end]
            if reply.HasField("notice"):
                self.on_notice(reply.notice)
            else:
                self._on_reply(reply)

    def connection_lost(self, error: Exception | None) -> None:
        self._mourn()
