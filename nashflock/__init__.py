"""Mixed-strategy Nash equilibria of continuous-action games, from payoffs alone."""

# Names are imported on first use, so that `import nashflock` and `nashflock --help` do not wait for JAX.
import importlib
from typing import TYPE_CHECKING, Any

from nashflock.platforms import refusal as _refusal

if _refusal():
    raise ImportError(_refusal())

if TYPE_CHECKING:
    from nashflock.api import check, evaluate, load, load_game, resume, solve, start
    from nashflock.handle import Run
    from nashflock.solution import Solution
    from nashflock.sweep.comparison import sweep
    from nashflock_games.checking.report import CheckReport
    from nashflock_games.errors import GameError, InputError, NashflockError
    from nashflock_games.game import BlackBoxGame, Game
    from nashflock_games.pettingzoo import from_pettingzoo
    from nashflock_games.program import Program
    from nashflock_games.sequential import BlackBoxSequentialGame, SequentialGame
    from nashflock_games.spaces import Box, Discrete, Product, Simplex
    from nashflock_solver.evaluation.result import Evaluation

__all__ = [
    "BlackBoxGame",
    "BlackBoxSequentialGame",
    "Box",
    "CheckReport",
    "Discrete",
    "Evaluation",
    "Game",
    "GameError",
    "InputError",
    "NashflockError",
    "Product",
    "Program",
    "Run",
    "SequentialGame",
    "Simplex",
    "Solution",
    "check",
    "evaluate",
    "from_pettingzoo",
    "load",
    "load_game",
    "resume",
    "solve",
    "start",
    "sweep",
]

_HOMES = {
    "nashflock.api": ("check", "evaluate", "load", "load_game", "resume", "solve", "start"),
    "nashflock.handle": ("Run",),
    "nashflock.solution": ("Solution",),
    "nashflock_games.checking.report": ("CheckReport",),
    "nashflock_games.errors": ("GameError", "InputError", "NashflockError"),
    "nashflock_games.game": ("BlackBoxGame", "Game"),
    "nashflock_games.pettingzoo": ("from_pettingzoo",),
    "nashflock_games.program": ("Program",),
    "nashflock_games.sequential": ("BlackBoxSequentialGame", "SequentialGame"),
    "nashflock_games.spaces": ("Box", "Discrete", "Product", "Simplex"),
    "nashflock_solver.evaluation.result": ("Evaluation",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("nashflock")
    if name == "sweep":
        return importlib.import_module("nashflock.sweep")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'nashflock' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
