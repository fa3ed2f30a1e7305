"""How long a silence must be before it means death. On a busy host everything is late, so it must be longer."""

import asyncio
import time
from typing import NoReturn

_LOOK_SECONDS = 0.1
# The allowance is this many times the worst recent delay, up to so many leases. A delay's weight halves in so long.
_FACTOR, _MOST_LEASES, _HALF_LIFE_SECONDS = 8, 4, 20.0


class Patience:
    def __init__(self, lease_seconds: float) -> None:
        self._lease_seconds = lease_seconds
        self._delay = 0.0

    @property
    def seconds(self) -> float:
        return max(self._lease_seconds, min(_FACTOR * self._delay, _MOST_LEASES * self._lease_seconds))

    def observe(self, delay: float, elapsed: float) -> None:
        self._delay = max(delay, self._delay * 0.5 ** (elapsed / _HALF_LIFE_SECONDS))

    async def measure(self) -> NoReturn:
        """Times what a heartbeat needs: waking the event loop, a thread, and the loop again."""
        while True:
            began = time.monotonic()
            await asyncio.sleep(_LOOK_SECONDS)
            await asyncio.to_thread(int)
            elapsed = time.monotonic() - began
            self.observe(elapsed - _LOOK_SECONDS, elapsed)
