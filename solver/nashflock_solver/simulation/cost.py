"""How much arithmetic a play of a JAX game takes. It is counted, not timed, so that every machine plans alike."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Literal, jaxprs_in_params

from nashflock_games.game import Game
from nashflock_games.playing.traced import TracedPlay

# A loop whose length depends on values is taken to run this often.
_WHILE_TRIPS = 16
# Looking a few numbers up in a large table does not cost the table.
_LOOKUPS, _LARGE_TABLE = ("gather", "dynamic_slice"), 1024
# What XLA does not vectorise over plays: each number's cost in additions. benchmarks/play_costs.py measures them.
_SORTED, _LOOKED_UP, _SCATTERED, _FACTORISED = 1500, 60, 80, 60
_PER_NUMBER = {
    **dict.fromkeys(["sort", "top_k"], _SORTED),
    **dict.fromkeys(["cumsum", "cumprod", "cummax", "cummin", "cumlogsumexp"], 100),
    **dict.fromkeys(["argmax", "argmin"], 30),
}
_FACTORISATIONS = ("lu", "cholesky", "qr", "eig", "eigh", "svd", "triangular_solve")


def payoff_cost(game: Game) -> float:
    """Elementary operations in scoring one play."""
    play = TracedPlay(game)
    actions = [jax.ShapeDtypeStruct((space.size,), jnp.float32) for space in game.actions]
    state = jax.eval_shape(lambda: play.sample_state(jax.random.key(0)))
    return max(1.0, count_operations(jax.make_jaxpr(play.payoffs)(state, actions).jaxpr, _WHILE_TRIPS))


def count_operations(jaxpr: Any, while_trips: int, *, charge_empty_calls: bool = False) -> float:
    """A call that computes nothing is free, unless it is charged."""
    total = 0.0
    for equation in jaxpr.eqns:
        # A scatter's body only says how two numbers combine.
        bodies = () if equation.primitive.name.startswith("scatter") else jaxprs_in_params(equation.params)
        inner = [count_operations(body, while_trips, charge_empty_calls=charge_empty_calls) for body in bodies]
        trips = while_trips if equation.primitive.name == "while" else equation.params.get("length", 1)
        by_bodies = any(inner) if charge_empty_calls else bool(inner)
        total += trips * sum(inner) if by_bodies else _own_cost(equation)
    return total


def _own_cost(equation: Any) -> float:
    """For most equations, the size of the largest array."""
    name = equation.primitive.name
    sizes = [math.prod(getattr(variable.aval, "shape", ())) for variable in (*equation.invars, *equation.outvars)]
    if name in _LOOKUPS:
        fixed = all(isinstance(index, Literal) for index in equation.invars[1:])
        return max(sizes[sizes[0] > _LARGE_TABLE :]) + _LOOKED_UP * sizes[-1] * (not fixed)
    if name.startswith("scatter"):
        return sizes[0] + _SCATTERED * sizes[2]
    if name in _FACTORISATIONS:
        return _FACTORISED * (max(sizes) + 4) + max(sizes) ** 1.5
    return _PER_NUMBER.get(name, 1) * max(sizes, default=0)
