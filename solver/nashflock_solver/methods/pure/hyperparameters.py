"""The hyperparameters of a pure stage."""

from nashflock_solver.methods.traced.action_hyperparameters import ActionHyperparameters, Schedule


class PureHyperparameters(ActionHyperparameters):
    hidden: tuple[int, ...]
    # The signal-to-noise ratio that a pseudogradient needs before the strategy bends away from a straight line.
    sparsity: Schedule
