"""The real coordinator's round time with many workers that speak the protocol and compute nothing."""

import argparse
import asyncio
import multiprocessing
import statistics
import sys
import time
from contextlib import closing
from pathlib import Path

import uvloop

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from nashflock.launch.server import EmbeddedServer
from nashflock_coordinator.client import Client
from nashflock_coordinator.commit_log import CommitLog, Position
from nashflock_coordinator.coordinator_io import CoordinatorIO
from nashflock_coordinator.metrics import Metrics
from nashflock_coordinator.pool import Pool
from nashflock_coordinator.rounds import Coordinator, Term
from nashflock_coordinator.server import RoundsServer
from nashflock_coordinator.store import RunStore
from nashflock_proto.channels import Credentials
from nashflock_proto.limits import PROTOCOL_VERSION, SCALAR_BYTES
from nashflock_proto.rounds_pb2 import Hello, Report, Upward
from nashflock_proto.rounds_pb2_grpc import RoundsStub
from support.toy_run import ToyRecipe, identity

SIZES = (16, 64, 256)
MODELLED, EFFICIENCY = 1000, 0.8


async def light_worker(port: int, name: str, attempt: str) -> None:
    async with Credentials().channel(f"127.0.0.1:{port}") as channel:
        call = RoundsStub(channel).Join()
        await call.write(Upward(hello=Hello(protocol=PROTOCOL_VERSION, worker=name, attempt=attempt)))
        await call.write(Upward(report=Report()))
        while True:
            if (task := (await call.read()).task).id:
                report = Report(task=task.id, scalars=bytes(SCALAR_BYTES * task.blocks), digest="0" * 32 * task.check)
                await call.write(Upward(report=report))


def light_workers(port: int, count: int, attempt: str) -> None:
    async def everyone() -> None:
        await asyncio.gather(*(light_worker(port, f"w{index}", attempt) for index in range(count)))

    uvloop.run(everyone())


async def measure(url: str, workers: int, seconds: float) -> tuple[float, float]:
    """A round's seconds, and the coordinator's processor seconds in it."""
    plan, name = ToyRecipe(rounds=10**9, width=1, per_worker=True, stage_ends=()), f"with-{workers}"
    with Client(url) as client, closing(Pool(url, "default")) as pool:
        client.submit(plan.spec(), name)
        pool.beat(identity("own"), 1)
        store = RunStore(pool, name, pool.header(name).attempt)
        lease = store.acquire(identity("own"), 1, 3600, tls=False, last_epoch=0)
        logic = Coordinator(plan, Term(1, "own", time.monotonic(), 3600, quorum=workers), CommitLog(Position(0, 0)))
        metrics = Metrics()
        coordinator_io, server = CoordinatorIO(logic, lease, metrics), RoundsServer(Credentials(), metrics)
        server.serve(coordinator_io, "own")
        arguments = (await server.start("127.0.0.1", 0), workers, store.attempt)
        crowd = multiprocessing.get_context("spawn").Process(target=light_workers, args=arguments, daemon=True)
        crowd.start()
        while logic.commit_log.tip.round < 10:
            assert crowd.is_alive()
            await asyncio.sleep(0.05)
        first, began, used = logic.commit_log.tip.round, time.perf_counter(), time.process_time()
        await asyncio.sleep(seconds)
        rounds = logic.commit_log.tip.round - first
        costs = (time.perf_counter() - began) / rounds, (time.process_time() - used) / rounds
        assert logic.ready_workers == workers
        crowd.kill()
        coordinator_io.close()
        await server.stop()
        store.stop("stopped", at_once=True)
    return costs


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5, help="for which each size is timed")
    seconds, times = parser.parse_args().seconds, []
    with EmbeddedServer() as server:
        for workers in SIZES:
            whole, own = await measure(server.url, workers, seconds)
            times.append(whole)
            print(f"{workers:4} workers: {whole * 1e3:6.1f} ms a round, with {own * 1e3:.1f} ms of coordinator CPU")
    slope, intercept = statistics.linear_regression(SIZES, times)
    overhead = intercept + slope * MODELLED
    playing = overhead * EFFICIENCY / (1 - EFFICIENCY)
    print(
        f"A model, not a measurement: on that line a round of {MODELLED:,} workers costs {overhead * 1e3:.0f} ms, so "
        f"they stay {EFFICIENCY:.0%} efficient if each one's payoffs take {playing:.2f} s a round."
    )


if __name__ == "__main__":
    uvloop.run(main())
