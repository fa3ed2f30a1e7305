"""The keywords of `solve` that few runs need, for an editor to offer. docs/settings.md says what each does."""

from collections.abc import Sequence
from typing import Any, Literal, TypedDict


class Tuning(TypedDict, total=False):
    hidden: Sequence[int]
    atoms: int
    noise_dim: int
    snapshots: int
    directions: int | Literal["per-worker"]
    blocks: int
    batch: int
    sigma: float
    sigma_final: float
    smoothing: Literal["gaussian", "ball", "rademacher"]
    stencil: Literal["central", "forward", "single-point"]
    assignment: Literal["rotate", "random", "joint"]
    dynamic: Literal["simultaneous", "extragradient", "optimistic", "consensus", "symplectic"]
    beta: float
    optimizer: Any
    learning_rate: float
    momentum: float
    cells: int
    landmarks: int
    passes: int
    evaluator: Literal["search", "paper", "milp"]
    evaluations: int
    evaluation_payoffs: int
    name: str
    metrics_port: int
