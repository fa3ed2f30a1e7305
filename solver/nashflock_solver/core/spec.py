"""A run as it is submitted and stored: names and numbers, never code."""

from pydantic import Field

from nashflock_games.reference import GameRef
from nashflock_solver.core.plan import RunPlan
from nashflock_solver.core.settings import Settings
from nashflock_solver.record import Record


class RunSpec(Record):
    game: GameRef
    settings: Settings
    plan: RunPlan = Field(validation_alias="recipe", serialization_alias="recipe")
    # Where workers find an optax optimizer that was given as an object.
    optimizer: GameRef | None = None
