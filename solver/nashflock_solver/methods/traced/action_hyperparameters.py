"""The hyperparameters of the stages that perturb actions.

Lengths are shares of a player's window, and payoffs are multiples of the player's payoff scale.
"""

from typing import ClassVar

from nashflock_solver.methods.traced.stage import TracedStage

# The first and the last value of a geometric schedule.
Schedule = tuple[float, float]


class ActionHyperparameters(TracedStage):
    """A pure strategy counts as one atom."""

    by_role: ClassVar[bool] = True

    atoms: int
    # A block's observations, and the states averaged for each.
    tasks: int
    states: int
    sigma: Schedule
    step: Schedule
    # How strongly a point outside its space is drawn back, against slopes of about 1.
    pull: float
    # Schedules follow this power of the share of iterations done. Below 1 they hurry through their first values.
    schedule_power: float = 1.0
    # A wider sigma that falls to nothing over the first iterations: a start on a plateau shows no slope nearby.
    opening_sigma: float = 0.0
    opening_iterations: int = 0
    # It starts from the strategy that it is handed.
    warm: bool = False
