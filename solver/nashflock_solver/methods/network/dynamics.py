"""How pseudogradients move the players. With xi the simultaneous gradient, J its Jacobian and SGD at rate a:

simultaneous   x += a xi(x)
optimistic     x += a xi(x) + a beta (xi(x) - xi(previous x))
extragradient  x += a xi(x + a beta xi(x))
consensus      x += a (xi - beta J'xi)
symplectic     x += a (xi - beta (J' - J) xi / 2)

The last three take two rounds. The first, which scouts, only estimates xi; the second uses that estimate and steps.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from nashflock_solver.methods.network.estimator import progress
from nashflock_solver.methods.network.hyperparameters import NetworkHyperparameters
from nashflock_solver.methods.network.optimizers import with_plain_state


class NetworkLearner(NamedTuple):
    """One player's replicated state. A group's members are stacked on a first axis."""

    weights: Array
    optimizer_state: Any
    # What this iteration's first round found: the look-ahead of extragradient, or else xi. Zero between iterations.
    scouted: Array | None
    gradient_norm: Array


class Dynamics:
    def __init__(
        self, stage: NetworkHyperparameters, optimizer: optax.GradientTransformation, final_rate: float
    ) -> None:
        if stage.dynamic == "optimistic":
            optimizer = optax.chain(optimizer, optax.scale_by_optimistic_gradient(1.0, stage.beta))
        self._stage = stage
        self._optimizer = with_plain_state(optimizer)
        self._final_rate = final_rate

    def init(self, weights: Array) -> NetworkLearner:
        scouted = jnp.zeros_like(weights) if self._stage.phases > 1 else None
        return NetworkLearner(weights, self._optimizer.init(weights), scouted, jnp.zeros(()))

    def probed_weights(self, learner: NetworkLearner) -> Array:
        """Where this round's pseudogradient is taken."""
        if self._stage.dynamic == "extragradient" and learner.scouted is not None:
            return learner.weights + learner.scouted
        return learner.weights

    def step(
        self, learner: NetworkLearner, gradient: Array, probed: Array, iteration: Array, phase: Array
    ) -> NetworkLearner:
        """A learner that was not `probed` in this round stays as it is, and so does its optimizer."""
        # Optax descends, and players climb.
        update, optimizer_state = self._optimizer.update(-gradient, learner.optimizer_state, learner.weights)
        if self._final_rate != 1:
            update *= 1 - (1 - self._final_rate) * progress(self._stage, iteration)
        stepped = NetworkLearner(learner.weights + update, optimizer_state, learner.scouted, jnp.linalg.norm(gradient))
        if self._stage.phases == 1:
            return _choose(probed, stepped, learner)
        found = self._stage.beta * update if self._stage.dynamic == "extragradient" else gradient
        scouting = phase == 0
        return _choose(probed & ~scouting, stepped, learner)._replace(scouted=jnp.where(probed & scouting, found, 0))


def _choose(condition: Array, when_true: NetworkLearner, when_false: NetworkLearner) -> NetworkLearner:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), when_true, when_false)


class JacobianVectorEstimate(NamedTuple):
    """Products with the Jacobian, from payoffs alone.

    Slopes along z are taken on both sides of x, at x +- h s v, where v is the scouted xi and s gives each player a
    random sign. Their difference over 2h is player i's mixed derivative M_i = sum_k s_k D_z D_vk u_i. Since the signs
    are independent, for a direction z of player j

        E sum_i s_i M_i = z . (J'v)_j    and    E sum_i s_i M_j = z . (Jv)_j,

    so four plays suffice for any number of players.
    """

    signs: Array  # (players, directions)
    reach: Array  # h

    @classmethod
    def draw(cls, key: Array, scouted: list[Array], sigma: Array | float, directions: int) -> "JacobianVectorEstimate":
        """Chooses h so that the estimate's step is as long as a perturbation: sigma in each coordinate, on average."""
        spread = jnp.sqrt(sum(jnp.sum(group**2) for group in scouted) / sum(group.size for group in scouted))
        signs = jax.random.rademacher(key, (sum(len(group) for group in scouted), directions), jnp.float32)
        return cls(signs, sigma / jnp.where(spread > 0, spread, 1))

    def offsets(self, players: tuple[int, ...], scouted: Array) -> Array:
        """One group's (members, directions, 2 sides, parameters)."""
        forward = (self.reach * scouted)[:, None, :] * self.signs[jnp.array(players), :, None]
        return jnp.stack([forward, -forward], axis=2)

    def adjust(self, stage: NetworkHyperparameters, slopes: Array) -> Array:
        """Each player's slope (players, directions) of the adjusted field, from (players, directions, 2 sides)."""
        mixed = (slopes[..., 0] - slopes[..., 1]) / (2 * self.reach)
        correction = jnp.sum(self.signs * mixed, axis=0)
        if stage.dynamic == "symplectic":
            correction = (correction - jnp.sum(self.signs, axis=0) * mixed) / 2
        return jnp.mean(slopes, axis=-1) - stage.beta * correction
