"""Why a black box may pay differently for one play, and what to tell its author."""

import contextlib
import io
import pickle
from typing import Any

from nashflock_games.checking.own_generators import KINDS

CHANGES_ITS_STATE = "`payoffs` must not change the state, since many plays are made on each. Let it work on a copy."
DRAWS_UNSEEDED = (
    "It can be solved, but runs with one seed will not end on equal digests, and plays on one state no longer share "
    "their luck, so the result is noisier for as many plays. To regain both, draw from `np.random` or `random`, which "
    "are seeded for each play, or put a seed in the state with `sample_state`."
)
DEALS_UNSEEDED = (
    "It can be solved, but runs with one seed will not end on equal digests. To regain that, let `sample_state` and "
    "`observe` draw only from the generator that is given, from `np.random` or from `random`."
)


class _Contents(pickle.Pickler):
    def persistent_id(self, obj: Any) -> str | None:
        """A generator kept in the state is there to be drawn from."""
        return "generator" if isinstance(obj, KINDS) else None


def contents(states: Any) -> bytes:
    """Bytes that change when the states do. They are only compared, and end at the first object that has none."""
    buffer = io.BytesIO()
    with contextlib.suppress(Exception):  # A state may be any object.
        _Contents(buffer).dump(states)
    return buffer.getvalue()
