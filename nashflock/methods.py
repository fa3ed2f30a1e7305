"""What a method from outside the package is written with. docs/architecture.md has an example."""

from nashflock_solver.core.method import (
    Arrays,
    Method,
    MethodFailed,
    Problem,
    RoundShape,
    Sampler,
    Setup,
    Stage,
    StageSolver,
    Unsuited,
)
from nashflock_solver.core.registry import register

__all__ = [
    "Arrays",
    "Method",
    "MethodFailed",
    "Problem",
    "RoundShape",
    "Sampler",
    "Setup",
    "Stage",
    "StageSolver",
    "Unsuited",
    "register",
]
