"""Workers as Ray actors. Ray places, restarts and scales them; the rounds do not pass through it."""

import math
import os
import time
from typing import Any

import ray
from ray.autoscaler.sdk import request_resources

from nashflock.launch.ray_actor import NashflockWorker, Orders
from nashflock.launch.supervisor import Death
from nashflock_games.errors import InputError

CPUS_VARIABLE = "NASHFLOCK_RAY_CPUS"
# Beyond these the supervisor sees the death, and decides whether another actor is worth starting.
RESTARTS = 3
POLL_SECONDS = 0.5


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
    """Never waits for its actor: it keeps one question on its way, and goes by the last answer."""

    def __init__(self, actor: Any) -> None:
        self._actor = actor
        self._answer = actor.poll.remote()
        self._asked = time.monotonic()
        self._placed = False

    def placed(self) -> bool:
        return self._placed

    def poll(self) -> Death | None:
        if time.monotonic() - self._asked < POLL_SECONDS or not ray.wait([self._answer], timeout=0)[0]:
            return None
        try:
            death, self._placed = ray.get(self._answer), True
        except ray.exceptions.ActorUnavailableError:
            # Ray is restarting it.
            death, self._placed = None, False
        except ray.exceptions.RayError as error:
            return Death("lost its Ray actor", str(error))
        if death is None:
            self._answer, self._asked = self._actor.poll.remote(), time.monotonic()
        return death

    def drain(self) -> None:
        self._actor.drain.remote()

    def kill(self) -> None:
        ray.kill(self._actor)


class RayFleet:
    def __init__(self, orders: Orders) -> None:
        self._orders = orders
        self._actors: Any = ray.remote(NashflockWorker).options(
            num_cpus=orders.cpus, scheduling_strategy="SPREAD", max_restarts=RESTARTS
        )

    def resize(self, size: int) -> None:
        request_resources(bundles=[{"CPU": self._orders.cpus}] * size)

    def start(self, slot: int) -> RayWorker:
        return RayWorker(self._actors.remote(self._orders, slot))
