"""Pseudogradients: the mean of slope * z over random directions z, where a stencil gives the slope along z."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nashflock_solver.methods.network.hyperparameters import NetworkHyperparameters
from nashflock_solver.methods.network.normals import normal
from nashflock_solver.methods.network.variants import Smoothing, Stencil


def draw_directions(smoothing: Smoothing, key: Array, count: int, size: Array | int, padded: int) -> Array:
    """(count, padded) directions, of unit covariance in their first `size` coordinates and zero beyond them.

    The padding lets players of different sizes share compiled code.
    """
    used = jnp.arange(padded) < size
    if smoothing == "rademacher":
        return jnp.where(used, jax.random.rademacher(key, (count, padded), jnp.float32), 0)
    gaussian = jnp.where(used, normal(key, (count, padded)), 0)
    if smoothing == "gaussian":
        return gaussian
    # Smoothing over the ball of radius sqrt(size) takes its directions from that ball's surface.
    return gaussian * jnp.sqrt(size / jnp.sum(gaussian**2, axis=1, keepdims=True))


def scale_at(stage: NetworkHyperparameters, iteration: Array) -> Array | float:
    """Sigma, which moves geometrically to `sigma_final`. It depends on the iteration alone, so replicas agree on it."""
    if stage.sigma_final == stage.sigma:
        return stage.sigma
    return stage.sigma * (stage.sigma_final / stage.sigma) ** progress(stage, iteration)


def progress(stage: NetworkHyperparameters, iteration: Array) -> Array:
    """0 in the first iteration and 1 in the last."""
    return iteration / np.float32(max(stage.iterations - 1, 1))


def slopes(stencil: Stencil, sigma: Array | float, payoffs: Array) -> Array:
    """Slopes (...) from payoffs (..., points, plays). Differencing before averaging keeps float32's precision."""
    differences = sum(weight * payoffs[..., point, :] for point, weight in enumerate(stencil.weights))
    # XLA's dot is several times quicker here than its mean.
    return jnp.asarray(differences) @ jnp.full(payoffs.shape[-1], 1 / payoffs.shape[-1]) / sigma
