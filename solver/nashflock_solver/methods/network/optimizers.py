"""Optax optimizers by name, and the check that an optimizer can work from pseudogradients alone."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import optax

from nashflock_games.errors import InputError
from nashflock_solver.simulation.single_precision import in_32_bits

# Takes a learning rate, but needs the objective itself for its line search.
_UNSUITABLE = {"lbfgs"}


@cache
def optimizer_factories() -> dict[str, Callable[..., optax.GradientTransformation]]:
    return {
        name: factory
        for name, factory in sorted(vars(optax).items())
        if inspect.isfunction(factory)
        and "learning_rate" in inspect.signature(factory).parameters
        and not name.startswith(("_", "scale_by_"))
        and name not in _UNSUITABLE
    }


def named_optimizer(name: str, learning_rate: float, momentum: float | None) -> optax.GradientTransformation:
    if name not in optimizer_factories():
        raise InputError(f"Unknown optimizer {name!r}. Valid optimizers: {', '.join(optimizer_factories())}.")
    factory = optimizer_factories()[name]
    accepted = inspect.signature(factory).parameters
    arguments: dict[str, float] = {"learning_rate": learning_rate}
    if "key" in accepted:
        arguments["key"] = 0
    if momentum is not None:
        keyword = next((keyword for keyword in ("momentum", "b1", "beta") if keyword in accepted), None)
        if keyword is None or name == "optimistic_gradient_descent":
            raise InputError(f"The optimizer {name} has no momentum. Remove that setting, or use sgd or adam.")
        arguments[keyword] = momentum
    return factory(**arguments)


@in_32_bits
def check_optimizer(optimizer: optax.GradientTransformation, size: int) -> None:
    def first_step(weights: jax.Array) -> object:
        return optimizer.update(weights, optimizer.init(weights), weights)

    try:
        jax.eval_shape(first_step, jax.ShapeDtypeStruct((size,), jnp.float32))
    except Exception as error:
        raise InputError(
            f"The optimizer cannot step from a pseudogradient alone ({type(error).__name__}: {error}). Pass an optax "
            "optimizer, such as optax.adam(1e-3), that takes one flat vector and needs no value of the objective."
        ) from error


def with_plain_state(optimizer: optax.GradientTransformation) -> optax.GradientTransformation:
    """Holds the random keys in an optimizer's state as plain words, which a checkpoint can store."""

    def is_key(leaf: Any) -> bool:
        return jnp.issubdtype(jnp.result_type(leaf), jax.dtypes.prng_key)

    def unwrapped(state: Any) -> Any:
        return jax.tree.map(lambda leaf: jax.random.key_data(leaf) if is_key(leaf) else leaf, state)

    def wrapped(leaf: Any, like: Any) -> Any:
        return jax.random.wrap_key_data(leaf, impl=jax.random.key_impl(like)) if is_key(like) else leaf

    def update(gradient: Any, state: Any, weights: Any = None) -> tuple[Any, Any]:
        step, state = optimizer.update(gradient, jax.tree.map(wrapped, state, optimizer.init(weights)), weights)
        return step, unwrapped(state)

    return optax.GradientTransformation(lambda weights: unwrapped(optimizer.init(weights)), update)
