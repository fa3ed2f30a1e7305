"""Decides by trial whether threads share a round's blocks. Timing decides who computes a block, never what it gives."""

from collections import deque
from statistics import median

from nashflock_games.playing.cores import usable_threads

# Threads are handed their blocks from Python, round by round, which cannot pay for a round that is shorter than this.
_LEAST_SHARED_SECONDS = 1.5e-3
# Sharing takes more CPU time, so it must bring a round down to this share of its time.
_WORTHWHILE = 0.75
# Each way is timed so often in a trial. Trials recur, because reviews and other programs come and go.
_TIMINGS, _ROUNDS_BETWEEN_TRIALS = 5, 512


class Sharing:
    def __init__(self) -> None:
        # Seconds for each block.
        self._alone: deque[float] = deque(maxlen=_TIMINGS)
        self._shared: deque[float] = deque(maxlen=_TIMINGS)
        self._next_trial = 0

    def threads(self, round: int, blocks: int) -> int:
        if round >= self._next_trial:
            self._alone.clear()
            self._shared.clear()
            self._next_trial = round + _ROUNDS_BETWEEN_TRIALS
        if len(self._alone) < _TIMINGS or blocks * min(self._alone) < _LEAST_SHARED_SECONDS:
            return 1
        pays = len(self._shared) < _TIMINGS or median(self._shared) < _WORTHWHILE * median(self._alone)
        return min(blocks, usable_threads()) if pays else 1

    def timed(self, threads: int, seconds_per_block: float) -> None:
        (self._alone if threads == 1 else self._shared).append(seconds_per_block)

    def round_by_round(self, round: int, blocks: int) -> bool:
        """Whether this round is to be shared or timed, and so cannot be one of a compiled loop."""
        return min(blocks, usable_threads()) > 1 and (self.threads(round, blocks) > 1 or len(self._alone) < _TIMINGS)
