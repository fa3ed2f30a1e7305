"""How much arithmetic a play of a JAX game takes. It is counted, not timed, so that every machine plans alike."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import jaxprs_in_params

from nashflock_games.game import Game
from nashflock_games.playing.traced import TracedPlay

# A loop whose length depends on values is taken to run this often.
_WHILE_TRIPS = 16
# Looking a few numbers up in a large table does not cost the table.
_LOOKUPS, _LARGE_TABLE = ("gather", "dynamic_slice"), 1024


def payoff_cost(game: Game) -> float:
    """Elementary operations in scoring one play."""
    play = TracedPlay(game)
    actions = [jax.ShapeDtypeStruct((space.size,), jnp.float32) for space in game.actions]
    state = jax.eval_shape(lambda: play.sample_state(jax.random.key(0)))
    return max(1.0, count_operations(jax.make_jaxpr(play.payoffs)(state, actions).jaxpr, _WHILE_TRIPS))


def count_operations(jaxpr: Any, while_trips: int, *, charge_empty_calls: bool = False) -> float:
    """An equation costs the size of its largest array. A call that computes nothing is free, unless it is charged."""
    total = 0.0
    for equation in jaxpr.eqns:
        bodies = jaxprs_in_params(equation.params)
        inner = [count_operations(body, while_trips, charge_empty_calls=charge_empty_calls) for body in bodies]
        trips = while_trips if equation.primitive.name == "while" else equation.params.get("length", 1)
        sizes = [math.prod(getattr(variable.aval, "shape", ())) for variable in (*equation.invars, *equation.outvars)]
        if equation.primitive.name in _LOOKUPS and sizes[0] > _LARGE_TABLE:
            sizes = sizes[1:]
        by_bodies = any(inner) if charge_empty_calls else bool(inner)
        total += trips * sum(inner) if by_bodies else max(sizes, default=0)
    return total
