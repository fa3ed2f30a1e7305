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
from nashflock_solver.core.sequential import Candidate, SequentialStage
from nashflock_solver.strategies.finite import FiniteProfile
from nashflock_solver.strategies.profile import StrategyProfile
from nashflock_solver.strategies.pure import PureProfile

__all__ = [
    "Arrays",
    "Candidate",
    "FiniteProfile",
    "Method",
    "MethodFailed",
    "Problem",
    "PureProfile",
    "RoundShape",
    "Sampler",
    "SequentialStage",
    "Setup",
    "Stage",
    "StageSolver",
    "StrategyProfile",
    "Unsuited",
    "register",
]
