"""The paper's network as the policy of one agent, in a game with several moves. Imports no JAX."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nashflock_games.policies import Policy
from nashflock_games.spaces.space import AnyArray
from nashflock_solver.calibration.scales import PlayerScales
from nashflock_solver.methods.network.hyperparameters import NetworkHyperparameters
from nashflock_solver.methods.network.layers import forward, output_layer


@dataclass(frozen=True, eq=False)
class MoveNetwork(Policy):
    """Each decision draws one of the snapshots, and the noise input."""

    kind = "network"

    # (snapshots, parameters)
    weights: np.ndarray
    # It holds nothing. Its shape is 0, the size of the noise, and those of the hidden layers.
    layout: np.ndarray
    center: np.ndarray
    scale: np.ndarray
    # (2, size, 1), or empty for the paper's own output layer.
    window: np.ndarray

    @classmethod
    def of(cls, stage: NetworkHyperparameters, scales: PlayerScales, weights: AnyArray) -> Self:
        layout, size = np.zeros((0, stage.noise_dim, *stage.hidden)), scales.observation_size
        if not stage.normalised:
            return cls(scales.space, weights, layout, np.zeros(size), np.ones(size), np.zeros(0))
        center, scale = np.array(scales.observation_center), np.array(scales.observation_scale)
        return cls(scales.space, weights, layout, center, scale, np.array(scales.window)[..., None])

    @property
    def observation_size(self) -> int:
        return len(self.center)

    @property
    def draws(self) -> int:
        return self.layout.shape[1] + 1

    def at(self, observations: AnyArray, uniform: AnyArray) -> AnyArray:
        xp, (_, noise, *hidden) = observations.__array_namespace__(), self.layout.shape
        inputs = xp.concat([(observations - self.center) / self.scale, _normal(uniform[:, 1:])], axis=1)
        widths, snapshots = (len(self.center) + noise, *hidden, self.space.size), len(self.weights)
        with np.errstate(over="ignore"):
            if snapshots == 1:
                outputs = forward(widths, self.weights[0], inputs.T)
            else:
                drawn = xp.asarray(self.weights)[(uniform[:, 0] * snapshots).astype(int).clip(0, snapshots - 1)]
                outputs = forward(widths, drawn, inputs[..., None])[..., 0].T
        return output_layer(self.space, outputs, (self.window[0], self.window[1]) if len(self.window) else None).T


def _normal(uniform: AnyArray) -> AnyArray:
    if isinstance(uniform, np.ndarray):
        from scipy.special import ndtri

        return ndtri(np.maximum(uniform, 1e-300))
    import jax

    return jax.scipy.special.ndtri(uniform)
