"""The hyperparameters of the paper's method."""

from typing import Literal

from nashflock_solver.methods.network.variants import Assignment, Dynamic, Smoothing
from nashflock_solver.methods.traced.stage import TracedStage


class NetworkHyperparameters(TracedStage):
    hidden: tuple[int, ...]
    noise_dim: int
    # Observations, actions and payoffs are measured in the game's scales.
    normalised: bool

    per_worker: bool
    block_directions: int
    batch: int
    sigma: float
    sigma_final: float
    smoothing: Smoothing
    stencil: Literal["central", "forward", "single-point"]
    assignment: Assignment

    dynamic: Dynamic
    beta: float
    optimizer: str
    learning_rate: float
    # The fraction of the learning rate that is left at the end; it falls linearly.
    final_rate: float
    momentum: float | None
