"""The least that a round over gRPC can cost: clients send some bytes, and a server sends them all back to each."""

import asyncio
import multiprocessing
import time
from typing import Any

import grpc
import uvloop

from nashflock_proto.channels import CHANNEL_OPTIONS


def exchange_seconds(clients: int, size: int, rounds: int = 3000, wait: float = 0.0) -> float:
    """Each client waits for so many seconds before it sends."""
    return uvloop.run(_serve(clients, size, rounds, wait))


async def _serve(clients: int, size: int, rounds: int, wait: float) -> float:
    streams: asyncio.Queue[Any] = asyncio.Queue()
    over = asyncio.Event()

    async def join(_: Any, context: Any) -> None:
        streams.put_nowait(context)
        await over.wait()

    server = grpc.aio.server()
    handlers = {"Join": grpc.stream_stream_rpc_method_handler(join)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("bare", handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    spawn = multiprocessing.get_context("spawn")
    processes = [spawn.Process(target=_client, args=(port, size, wait), daemon=True) for _ in range(clients)]
    for process in processes:
        process.start()
    contexts = [await streams.get() for _ in processes]
    for round in range(-rounds // 10, rounds):
        if round == 0:
            began = time.perf_counter()
        vector = b"".join([await context.read() for context in contexts])
        for context in contexts:
            await context.write(vector)
    seconds = (time.perf_counter() - began) / rounds
    for process in processes:
        process.kill()
        process.join()
    over.set()
    await server.stop(1)
    return seconds


def _client(port: int, size: int, wait: float) -> None:
    async def talk() -> None:
        call = grpc.aio.insecure_channel(f"127.0.0.1:{port}", CHANNEL_OPTIONS).stream_stream("/bare/Join")()
        while True:
            if wait:
                time.sleep(wait)
            await call.write(bytes(size))
            await call.read()

    uvloop.run(talk())
