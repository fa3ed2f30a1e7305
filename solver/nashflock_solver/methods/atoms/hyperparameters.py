"""The hyperparameters of a stage of weighted atoms."""

from nashflock_solver.methods.atoms.features import ObservationFeatures
from nashflock_solver.methods.traced.action_hyperparameters import ActionHyperparameters, Schedule


class MixedHyperparameters(ActionHyperparameters):
    # By learner, in the order of `PlayerGrouping.indices`; None for one who observes nothing.
    charts: tuple[ObservationFeatures | None, ...]
    jitter: float
    temperature: Schedule
    weight_step: float
    optimism: float
    # How much faster an atom moves once it has lost its weight.
    haste: float
    # Every so many iterations, the heaviest atom is split in two if it is `split_ratio` times the lightest.
    # 0 never splits.
    split_every: int
    split_ratio: float
    # One atom in `anchor_every` moves at `anchor_pace` and is never dropped, so that the whole window stays in view.
    anchor_every: int
    anchor_pace: float
