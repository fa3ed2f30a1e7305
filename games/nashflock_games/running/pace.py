"""What a black box's plays cost, as far as sharing them out needs to know."""

from typing import NamedTuple


class Pace(NamedTuple):
    seconds_per_play: float | None = None
    # The fewest plays that a batched game is given, where a call has as many. None never cuts a call.
    least_batch: int | None = None
