"""Traces a JAX game's `play` with `act` left open, and runs that trace with a state that each `act` hands on.

So `act` works within JAX's own loops and branches, where a Python closure could keep no count.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Primitive, jaxpr_as_fun, jaxprs_in_params
from jax.interpreters import batching

from nashflock_games.errors import InputError
from nashflock_games.playing.rewriting import applies

# Takes an observation and whether the move is made. `agent` and `size` are its parameters.
act_p = Primitive("act")
act_p.def_abstract_eval(lambda seen, active, *, agent, size: seen.update(shape=(size,), weak_type=False))


def _in_turn(arguments: Sequence[Array], axes: Sequence[int | None], **parameters: Any) -> tuple[Array, int]:
    """Under the game's own vmap."""
    rows = jax.vmap(lambda *own: own, tuple(axes))(*arguments)
    return lax.map(lambda own: act_p.bind(*own, **parameters), rows), 0


batching.primitive_batchers[act_p] = _in_turn

State = Any


class Handler(NamedTuple):
    # (state, agent, observation, active) to the next state and the action.
    act: Callable[[State, int, Array, Array], tuple[State, Array]]
    # Whether a loop must be left.
    is_over: Callable[[State], Array]


def _acts(jaxpr: Jaxpr) -> bool:
    return applies(lambda step: list if step.primitive is act_p else None, jaxpr)


def most_turns(jaxpr: Jaxpr, endless: int) -> Counter[tuple[int, int]]:
    """By agent and size of observation. A loop without a length counts as `endless` rounds."""
    turns: Counter[tuple[int, int]] = Counter()
    for step in jaxpr.eqns:
        if step.primitive is act_p:
            turns[step.params["agent"], step.invars[0].aval.size] += 1  # type: ignore[attr-defined]
        inner: Counter[tuple[int, int]] = Counter()
        for body in jaxprs_in_params(step.params):
            inner |= most_turns(body, endless)
        rounds = {"scan": step.params.get("length", 1), "while": endless}.get(step.primitive.name, 1)
        turns.update({key: count * rounds for key, count in inner.items()})
    return turns


def run(handler: Handler, traced: ClosedJaxpr, state: State, *arguments: Any) -> tuple[State, list[Array]]:
    values = dict(zip([*traced.jaxpr.constvars, *traced.jaxpr.invars], [*traced.consts, *arguments], strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for step in traced.jaxpr.eqns:
        inputs = [read(atom) for atom in step.invars]
        if step.primitive is act_p:
            state, action = handler.act(state, step.params["agent"], *map(jnp.asarray, inputs))
            outputs = [action]
        elif any(map(_acts, jaxprs_in_params(step.params))):
            state, outputs = _CONTROL.get(step.primitive.name, _call)(handler, step, state, inputs)
        else:
            with step.ctx.manager:
                found = step.primitive.bind(*inputs, **step.primitive.get_bind_params(step.params))
            outputs = found if step.primitive.multiple_results else [found]
        values.update(zip(step.outvars, outputs, strict=True))
    return state, [jnp.asarray(read(atom)) for atom in traced.jaxpr.outvars]


def _scan(handler: Handler, step: Any, state: State, inputs: list[Any]) -> tuple[State, list[Array]]:
    params = step.params
    first, last = np.cumsum([params["num_consts"], params["num_carry"]]).tolist()

    def body(carry: tuple[State, list[Array]], row: list[Array]) -> tuple[tuple[State, list[Array]], list[Array]]:
        state, outputs = run(handler, params["jaxpr"], carry[0], *inputs[:first], *carry[1], *row)
        return (state, outputs[: last - first]), outputs[last - first :]

    start = state, inputs[first:last]
    (state, carry), rows = lax.scan(body, start, inputs[last:], params["length"], params["reverse"])
    return state, [*carry, *rows]


def _while(handler: Handler, step: Any, state: State, inputs: list[Any]) -> tuple[State, list[Array]]:
    params = step.params
    first, last = np.cumsum([params["cond_nconsts"], params["body_nconsts"]]).tolist()
    if _acts(params["cond_jaxpr"].jaxpr):
        raise InputError("The game calls `act` in the condition of a while_loop. Call it in the loop's body.")

    def goes_on(carry: tuple[State, list[Array]]) -> Array:
        return jaxpr_as_fun(params["cond_jaxpr"])(*inputs[:first], *carry[1])[0] & ~handler.is_over(carry[0])

    def body(carry: tuple[State, list[Array]]) -> tuple[State, list[Array]]:
        return run(handler, params["body_jaxpr"], carry[0], *inputs[first:last], *carry[1])

    return lax.while_loop(goes_on, body, (state, inputs[last:]))


def _cond(handler: Handler, step: Any, state: State, inputs: list[Any]) -> tuple[State, list[Array]]:
    return lax.switch(inputs[0], [partial(run, handler, own) for own in step.params["branches"]], state, *inputs[1:])


def _call(handler: Handler, step: Any, state: State, inputs: list[Any]) -> tuple[State, list[Array]]:
    body = step.params.get("jaxpr") or step.params.get("call_jaxpr")
    if body is None:
        raise InputError(f"The game calls `act` within JAX's {step.primitive.name}. Call it outside.")
    return run(handler, body if isinstance(body, ClosedJaxpr) else ClosedJaxpr(body, ()), state, *inputs)


_CONTROL = {"scan": _scan, "while": _while, "cond": _cond}
