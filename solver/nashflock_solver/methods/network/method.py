"""policy=network: the paper's method."""

from nashflock_games.errors import InputError
from nashflock_solver.core.method import Method, Problem
from nashflock_solver.methods.network.planning import plan_network
from nashflock_solver.methods.network.stage import NetworkStage
from nashflock_solver.methods.traced.stage import TRACED_SETTINGS


class NetworkMethod(Method):
    policy = "network"
    stage_type = NetworkStage
    tuned_by = (
        TRACED_SETTINGS
        | {"hidden", "noise_dim", "smoothing", "stencil", "assignment", "dynamic", "beta", "optimizer", "momentum"}
        | {"preset=paper", "directions=per-worker"}
    )

    def plan(self, problem: Problem) -> NetworkStage:
        settings = problem.settings
        if problem.custom_optimizer and (settings.learning_rate or settings.momentum is not None):
            raise InputError("An optimizer object brings its own learning rate and momentum: set them there.")
        if problem.started:
            raise InputError("The paper's network starts from random weights. Drop start, or use policy=auto.")
        return plan_network(settings, problem.scales, problem.budget)
