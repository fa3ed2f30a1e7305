"""The information of a game whose state has a row for each player, drawn independently and seen by that player."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array


def private_rows(sample_state: Callable[[Array], Array]) -> dict[str, Any]:
    """Keywords for `Game`."""

    def sample_state_given(key: Array, player: int, seen: Array) -> Array:
        rows = sample_state(key)
        return jnp.where(jnp.arange(len(rows))[:, None] == player, seen, rows)

    return {
        "sample_state": sample_state,
        "observe": lambda rows, player: rows[player],
        "sample_state_given": sample_state_given,
    }
