"""A worker's stream to the coordinator: over gRPC, or within the process when it coordinates itself."""

import asyncio
import contextlib
import time
from collections.abc import Callable

import grpc

from nashflock_coordinator.coordinator_io import CoordinatorIO
from nashflock_games.errors import InputError
from nashflock_proto.rounds_pb2 import Dismissal, Downward, Hello, Upward
from nashflock_proto.rounds_pb2_grpc import RoundsStub
from nashflock_worker.host import Host


class Uplink:
    """`deliver` is given each message, and answers whether it can go on following."""

    def __init__(self, deliver: Callable[[Downward], bool]) -> None:
        self.ended: asyncio.Future[Dismissal] = asyncio.get_running_loop().create_future()
        self.heard: float | None = None
        self._deliver = deliver

    def end(self, reason: str, remedy: Dismissal.Remedy.ValueType = Dismissal.REMEDY_REJOIN) -> None:
        if not self.ended.done():
            self.ended.set_result(Dismissal(remedy=remedy, reason=reason))

    def tell(self, message: Upward) -> None:
        raise NotImplementedError

    async def run(self, hello: Hello) -> Dismissal:
        """Follows the stream to its end, and says what is to be done about that."""
        raise NotImplementedError

    def _receive(self, message: Downward) -> None:
        if self.ended.done():
            return
        self.heard = time.monotonic()
        if message.HasField("dismissal"):
            self.ended.set_result(message.dismissal)
        elif not self._deliver(message):
            self.end("the replica fell behind", Dismissal.REMEDY_CATCH_UP)


class LocalUplink(Uplink):
    """Also the coordinator's Link to its own replica."""

    def __init__(self, coordinator_io: CoordinatorIO, worker: str, deliver: Callable[[Downward], bool]) -> None:
        super().__init__(deliver)
        self._coordinator_io = coordinator_io
        self._worker = worker
        self._loop = asyncio.get_running_loop()

    def tell(self, message: Upward) -> None:
        self._coordinator_io.hear(self._worker, self, message)

    def send(self, message: Downward) -> None:
        self._loop.call_soon(self._receive, message)

    def close(self) -> None:
        self._loop.call_soon(self.end, "the term ended")

    async def run(self, hello: Hello) -> Dismissal:
        self._coordinator_io.attach(hello, self)
        try:
            return await self.ended
        finally:
            self._coordinator_io.detach(self._worker, self)


class RemoteUplink(Uplink):
    def __init__(self, host: Host, address: str, deliver: Callable[[Downward], bool]) -> None:
        super().__init__(deliver)
        self._host = host
        self._address = address
        self._outbox: asyncio.Queue[Upward] = asyncio.Queue()
        self._spoke = False

    def tell(self, message: Upward) -> None:
        self._spoke = True
        self._outbox.put_nowait(message)

    async def run(self, hello: Hello) -> Dismissal:
        """Raises InputError if the coordinator will never accept this worker."""
        self.tell(Upward(hello=hello))
        async with self._host.credentials.channel(self._address) as channel:
            call = RoundsStub(channel).Join(metadata=self._host.credentials.metadata)
            tasks = [asyncio.create_task(job) for job in (self._read(call), self._write(call), self._beat())]
            try:
                return await self.ended
            finally:
                for task in tasks:
                    task.cancel()
                call.cancel()

    async def _read(self, call: grpc.aio.StreamStreamCall) -> None:
        try:
            while isinstance(message := await call.read(), Downward):
                self._receive(message)
                self._host.metrics.received(message.ByteSize())
        except grpc.aio.AioRpcError as error:
            if (refusal := self._refusal(error)) and not self.ended.done():
                self.ended.set_exception(InputError(refusal))
            self.end(error.details() or error.code().name)
        finally:
            self.end("the coordinator closed the stream")

    async def _write(self, call: grpc.aio.StreamStreamCall) -> None:
        # The reader learns why the call ended.
        with contextlib.suppress(grpc.RpcError, asyncio.InvalidStateError):
            while True:
                message = await self._outbox.get()
                await call.write(message)
                self._host.metrics.sent(message.ByteSize())

    async def _beat(self) -> None:
        began = time.monotonic()
        while time.monotonic() - (self.heard or began) < self._host.patience.seconds:
            self._spoke = False
            await asyncio.sleep(self._host.beat_seconds)
            if not self._spoke:
                self.tell(Upward())
        self.end("the coordinator is silent")

    def _refusal(self, error: grpc.aio.AioRpcError) -> str | None:
        refused, details = f"The coordinator at {self._address} refused this worker", error.details() or ""
        if error.code() == grpc.StatusCode.UNAUTHENTICATED:
            return f"{refused}: {details}. Give every worker the same NASHFLOCK_TOKEN."
        if error.code() == grpc.StatusCode.ALREADY_EXISTS:
            return f"{refused}: {details}. Give each worker its own NASHFLOCK_WORKER_ID, or none."
        if is_certificate_fault(details):
            return (
                f"The certificate of the coordinator at {self._address} is not trusted here ({details}). "
                "Every worker needs a certificate from the authority in NASHFLOCK_TLS_CA."
            )
        return None


def is_certificate_fault(details: str) -> bool:
    return any(sign in details.lower() for sign in ("certificate", "hostname verification", "peer name"))
