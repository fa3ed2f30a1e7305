"""Finds out from a jaxpr which of its random bits a function reads."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

# The result of these hangs on a word's top bits, or on all of them.
_READ_FROM_THE_TOP = {"lt", "le", "gt", "ge", "random_seed", "random_fold_in", "random_wrap"}
_REARRANGE = {"reshape", "squeeze", "slice", "broadcast_in_dim", "transpose"}
# A lattice of 16 keys already varies so many of a word's top bits.
_FEW_BITS = 4


class _Scope(NamedTuple):
    """A jaxpr, and where the arguments of a jitted call came from."""

    jaxpr: Any
    arguments: Mapping[Any, tuple["_Scope", Any]]


def _equations(scope: _Scope) -> Iterator[tuple[_Scope, Any]]:
    for equation in scope.jaxpr.eqns:
        yield scope, equation
        for inner in jaxprs_in_params(equation.params):
            passed = zip(inner.invars, equation.invars, strict=True) if equation.primitive.name == "jit" else ()
            yield from _equations(_Scope(inner, {own: (scope, outer) for own, outer in passed}))


def _constant(scope: _Scope, variable: Any) -> np.ndarray | None:
    """The value of an integer or a boolean that is computed from literals alone."""
    if isinstance(variable, Literal):
        return np.asarray(variable.val, variable.aval.dtype)  # type: ignore[attr-defined]
    if variable in scope.arguments:
        return _constant(*scope.arguments[variable])
    source = next((equation for equation in scope.jaxpr.eqns if variable in equation.outvars), None)
    if source is None or source.primitive.name.startswith("random"):
        return None
    if source.primitive.name != "jit" and any(True for _ in jaxprs_in_params(source.params)):
        return None
    inputs = [_constant(scope, own) for own in source.invars]
    if any(own is None for own in inputs):
        return None
    outputs = source.primitive.bind(*inputs, **source.params)
    return np.asarray(outputs[source.outvars.index(variable)] if source.primitive.multiple_results else outputs)


def _only_top_bits_matter(scope: _Scope, words: Any) -> bool:
    if any(words is output for output in scope.jaxpr.outvars):
        return False
    uses = (equation for equation in scope.jaxpr.eqns if any(words is own for own in equation.invars))
    return all(_reads_from_the_top(scope, words, equation) for equation in uses)


def _reads_from_the_top(scope: _Scope, words: Any, equation: Any) -> bool:
    name, result = equation.primitive.name, equation.outvars[0]
    if name in _READ_FROM_THE_TOP:
        return True
    if words is not equation.invars[0]:
        return False
    if name == "convert_element_type":
        if result.aval.dtype.kind not in "iu":
            return True
        return result.aval.dtype.itemsize >= words.aval.dtype.itemsize and _only_top_bits_matter(scope, result)
    if name == "rem":
        # Every bit moves the remainder of an odd divisor. An even one leaves the lowest bit as it is.
        divisor = _constant(scope, equation.invars[1])
        return divisor is not None and bool((divisor % 2).all())
    if name == "shift_right_logical":
        if any(other.primitive.name == "or" and result is other.invars[0] for other in scope.jaxpr.eqns):
            return True  # They become the mantissa of a uniform number.
        shift = _constant(scope, equation.invars[1])
        if shift is not None and (shift >= 8 * words.aval.dtype.itemsize - _FEW_BITS).all():
            return True
    return name in {*_REARRANGE, "sort", "shift_right_logical"} and _only_top_bits_matter(scope, result)


def _on_keys(jaxpr: Any, primitive: str, dtype: Any) -> Iterator[tuple[_Scope, Any]]:
    for scope, equation in _equations(_Scope(jaxpr, {})):
        if equation.primitive.name == primitive and equation.invars[0].aval.dtype == dtype:
            yield scope, equation


def reads_low_bits(jaxpr: Any, key_dtype: Any) -> bool:
    """Whether a draw from such keys may hang on its words' low bits, as that of `randint(key, (), 0, 2)` does."""
    draws = _on_keys(jaxpr, "random_bits", key_dtype)
    return not all(_only_top_bits_matter(scope, equation.outvars[0]) for scope, equation in draws)


def reads_key_data(jaxpr: Any, key_dtype: Any) -> bool:
    return any(True for _ in _on_keys(jaxpr, "random_unwrap", key_dtype))
