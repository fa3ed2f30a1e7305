"""Workers as Ray actors. Ray places, restarts and scales them; the rounds do not pass through it."""

import math
import os
from typing import Any

import ray
from nashflock_games.errors import InputError
from ray.autoscaler.sdk import request_resources

from nashflock.launch.ray_actor import NashflockWorker, Orders
from nashflock.launch.supervisor import Death

CPUS_VARIABLE = "NASHFLOCK_RAY_CPUS"
# Beyond these the supervisor sees the death, and decides whether another actor is worth starting.
RESTARTS = 3


def cpus_per_worker() -> float:
    text = os.environ.get(CPUS_VARIABLE) or "1"
    try:
        cpus = float(text)
    except ValueError:
        cpus = math.nan
    if not (0.01 <= cpus <= 1 or (cpus > 1 and cpus.is_integer())):
        raise InputError(f"{CPUS_VARIABLE} must be a whole number of CPUs, or a share from 0.01 to 1, not {text!r}.")
    return cpus


class RayWorker:
    def __init__(self, actor: Any) -> None:
        self._actor = actor
        self._ready = actor.ready.remote()
        self._death = actor.watch.remote()

    def placed(self) -> bool:
        return _done(self._ready)

    def poll(self) -> Death | None:
        if not _done(self._death):
            return None
        try:
            return ray.get(self._death)
        except ray.exceptions.RayError as error:
            return Death("lost its Ray actor", str(error))

    def drain(self) -> None:
        self._actor.drain.remote()

    def kill(self) -> None:
        ray.kill(self._actor)


class RayFleet:
    def __init__(self, orders: Orders) -> None:
        self._orders = orders
        # The second thread takes `drain` while the first is in `watch`, which Ray calls again after a restart.
        self._actors: Any = ray.remote(NashflockWorker).options(
            num_cpus=orders.cpus,
            scheduling_strategy="SPREAD",
            max_restarts=RESTARTS,
            max_task_retries=RESTARTS,
            max_concurrency=2,
        )

    def resize(self, size: int) -> None:
        request_resources(bundles=[{"CPU": self._orders.cpus}] * size)

    def start(self, seat: int) -> RayWorker:
        return RayWorker(self._actors.remote(self._orders, seat))


def _done(reference: Any) -> bool:
    return bool(ray.wait([reference], timeout=0)[0])
