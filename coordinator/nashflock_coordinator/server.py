"""The gRPC server that every worker runs: the health service always, and the rounds while it coordinates."""

import asyncio
import contextlib
import hmac
import logging
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from nashflock_coordinator.commit_log import WINDOW_BYTES
from nashflock_coordinator.coordinator_io import CoordinatorIO
from nashflock_coordinator.metrics import Metrics
from nashflock_games.errors import InputError
from nashflock_proto.channels import SERVER_OPTIONS, Credentials, join_address
from nashflock_proto.rounds_pb2 import Downward, Hello
from nashflock_proto.rounds_pb2_grpc import RoundsServicer, add_RoundsServicer_to_server

log = logging.getLogger("nashflock.coordinator")

HELLO_SECONDS = 10.0
# A worker may dial the winner of an election before the winner has heard that it won.
TAKE_OVER_SECONDS = 0.5
FAREWELL_SECONDS = 1.0


class _Stream:
    """The coordinator's end of one worker's call."""

    def __init__(self, context: Any, metrics: Metrics) -> None:
        self.closed = asyncio.get_running_loop().create_future()
        self._context = context
        self._metrics = metrics
        self._outbox: asyncio.Queue[tuple[Downward, int] | None] = asyncio.Queue()
        self._unsent = 0

    def send(self, message: Downward) -> None:
        if self.closed.done():
            return
        size = message.ByteSize()
        self._unsent += size
        self._outbox.put_nowait((message, size))
        # A worker that cannot keep up reads the log when it comes back, and does not fill this process's memory.
        if self._unsent > 2 * WINDOW_BYTES:
            self.close()

    def close(self) -> None:
        if not self.closed.done():
            self.closed.set_result(None)
            self._outbox.put_nowait(None)

    async def write(self) -> None:
        while entry := await self._outbox.get():
            await self._context.write(entry[0])
            self._unsent -= entry[1]
            self._metrics.sent(entry[1])

    async def read(self, coordinator_io: CoordinatorIO, worker: str) -> None:
        while (message := await self._context.read()) is not grpc.aio.EOF:
            self._metrics.received(message.ByteSize())
            coordinator_io.hear(worker, self, message)


class RoundsServer(RoundsServicer):
    def __init__(self, credentials: Credentials, metrics: Metrics) -> None:
        self._credentials = credentials
        self._metrics = metrics
        self._coordinator_io: CoordinatorIO | None = None
        self._own = ""
        self._health = health.aio.HealthServicer()
        self._server = grpc.aio.server(options=SERVER_OPTIONS)
        add_RoundsServicer_to_server(self, self._server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)

    async def start(self, host: str, port: int) -> int:
        """Returns the port."""
        try:
            port = self._credentials.bind(self._server, join_address(host, port))
        except RuntimeError:
            also = ", or the TLS key does not belong to the certificate" if self._credentials.tls else ""
            raise InputError(
                f"Cannot listen on {host} port {port}: the port is taken, or the address is not this host's{also}."
            ) from None
        await self.set_healthy(False)
        await self._server.start()
        return port

    async def set_healthy(self, healthy: bool) -> None:
        response = health_pb2.HealthCheckResponse
        await self._health.set("", response.SERVING if healthy else response.NOT_SERVING)

    def serve(self, coordinator_io: CoordinatorIO, own: str) -> None:
        """Hands callers to `coordinator_io`, until it closes. None may pass for `own`, the coordinator's replica."""
        self._coordinator_io, self._own = coordinator_io, own

    def stop_serving(self) -> None:
        """Lets go of the term's log."""
        self._coordinator_io = None

    async def stop(self) -> None:
        await self._health.enter_graceful_shutdown()
        await self._server.stop(0.1)

    async def Join(self, requests: Any, context: Any) -> None:
        await self._authenticate(context)
        hello = await self._hello(context)
        coordinator_io = await self._coordinator_io_for(hello, context)
        stream = _Stream(context, self._metrics)
        coordinator_io.attach(hello, stream)
        reader, writer = (
            asyncio.create_task(stream.read(coordinator_io, hello.worker)),
            asyncio.create_task(stream.write()),
        )
        try:
            await asyncio.wait([reader, writer, stream.closed], return_when=asyncio.FIRST_COMPLETED)
            coordinator_io.detach(hello.worker, stream)
            stream.close()
            await asyncio.wait([writer], timeout=FAREWELL_SECONDS)
        finally:
            coordinator_io.detach(hello.worker, stream)
            for task in (reader, writer):
                if not task.cancel() and not task.cancelled() and task.exception():
                    log.debug("The stream of %s broke: %r", hello.worker, task.exception())

    async def _authenticate(self, context: Any) -> None:
        for key, expected in self._credentials.metadata:
            offered = dict(context.invocation_metadata()).get(key, "")
            if not hmac.compare_digest(offered.encode(), expected.encode()):
                fault = "wrong" if offered else "missing"
                log.warning("Refused %s: its token is %s.", context.peer(), fault)
                await context.abort(grpc.StatusCode.UNAUTHENTICATED, f"the token is {fault}")

    async def _hello(self, context: Any) -> Hello:
        with contextlib.suppress(TimeoutError, DecodeError):
            first = await asyncio.wait_for(context.read(), HELLO_SECONDS)
            if first is not grpc.aio.EOF and first.HasField("hello"):
                return first.hello
        return await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "a stream must open with a Hello")

    async def _coordinator_io_for(self, hello: Hello, context: Any) -> CoordinatorIO:
        deadline = asyncio.get_running_loop().time() + TAKE_OVER_SECONDS
        while (
            (coordinator_io := self._coordinator_io) is None
            or coordinator_io.closed
            or coordinator_io.attempt != hello.attempt
        ):
            if asyncio.get_running_loop().time() > deadline:
                await context.abort(grpc.StatusCode.UNAVAILABLE, "this worker does not coordinate that run")
            await asyncio.sleep(0.01)
        if hello.worker == self._own:
            await context.abort(grpc.StatusCode.ALREADY_EXISTS, "the coordinator has the same worker id")
        return coordinator_io
