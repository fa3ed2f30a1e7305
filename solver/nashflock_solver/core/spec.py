"""A run as it is submitted and stored: names and numbers, never code."""

from nashflock_games.reference import GameRef
from nashflock_solver.calibration.scales import Record
from nashflock_solver.core.plan import Recipe
from nashflock_solver.core.settings import Settings


class RunSpec(Record):
    game: GameRef
    settings: Settings
    recipe: Recipe
    # Where workers find an optax optimizer that was given as an object.
    optimizer: GameRef | None = None
