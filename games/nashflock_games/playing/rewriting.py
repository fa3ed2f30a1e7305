"""Replaces chosen operations in a traced computation, also inside its calls, loops and branches."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun, jaxprs_in_params

# From an equation to the function of its inputs that takes its place, or to None if it stays.
Rule = Callable[[Any], Callable[..., list[Array]] | None]


def applies(rule: Rule, jaxpr: Any) -> bool:
    return any(rule(step) or any(applies(rule, body) for body in jaxprs_in_params(step.params)) for step in jaxpr.eqns)


def _rewritten(rule: Rule, value: Any) -> Any:
    """A jaxpr, or an equation's parameter, which may hold the bodies of calls, loops and branches."""
    if type(value) is tuple:
        return tuple(_rewritten(rule, part) for part in value)
    if isinstance(value, Jaxpr) and applies(rule, value):
        return value.replace(eqns=[_equation(rule, step) for step in value.eqns])
    if isinstance(value, ClosedJaxpr) and applies(rule, value.jaxpr):
        return ClosedJaxpr(_rewritten(rule, value.jaxpr), value.consts)
    return value


def _equation(rule: Rule, equation: Any) -> Any:
    if (replacement := rule(equation)) is None:
        return equation.replace(params={name: _rewritten(rule, value) for name, value in equation.params.items()})
    [call] = jax.make_jaxpr(jax.jit(replacement))(*(variable.aval for variable in equation.invars)).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)


def run_rewritten(rule: Rule, traced: ClosedJaxpr, shapes: Any) -> Any:
    """`traced` takes no arguments, and `shapes` is the tree of its results."""
    return jax.tree.unflatten(jax.tree.structure(shapes), jaxpr_as_fun(_rewritten(rule, traced))())
