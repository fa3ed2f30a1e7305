"""Names a play that takes far longer than the others, while it is still going on."""

import threading
import time
from collections.abc import Callable

from nashflock_games.playing.simulator import Scorer

_LOOK_SECONDS = 0.1
# A play is slow if it takes so many seconds, and so many times as long as usual.
_LEAST_SECONDS, _FACTOR = 1.5, 20
_MOST_WARNINGS = 3


class Watchdog:
    """A thread looks at the play that is under way, so that no play need be timed."""

    def __init__(self, usual_seconds: Callable[[], float | None], warn: Callable[[str], None]) -> None:
        self.simulator: Scorer | None = None
        self._usual_seconds, self._warn = usual_seconds, warn
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="nashflock watchdog", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        watched, row, since, warnings = None, 0, 0.0, 0
        while warnings < _MOST_WARNINGS and not self._closed.wait(_LOOK_SECONDS):
            simulator, usual = self.simulator, self._usual_seconds()
            if not (simulator and (plays := simulator.under_way) and usual):
                watched = None
            elif plays is not watched or plays.row != row:
                watched, row, since = plays, plays.row, time.monotonic()
            elif (seconds := time.monotonic() - since) > max(_LEAST_SECONDS, _FACTOR * usual * plays.together):
                what = "One play" if plays.together == 1 else f"A batch of {plays.together:,} plays"
                self._warn(
                    f"{what} has taken {seconds:.1f} s so far, where {usual * plays.together:.2g} s is usual. "
                    "If the game may hang, set play_timeout and retries.\n"
                    + simulator.describe(plays.states, plays.actions, row).replace(
                        "The play:", "The play:" if plays.together == 1 else "Its first play:"
                    )
                )
                since, warnings = float("inf"), warnings + 1
