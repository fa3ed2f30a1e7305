"""policy=network: the paper's method."""

from nashflock_solver.core.method import Method, Problem
from nashflock_solver.methods.network.planning import plan_network, refuse_for_network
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
        refuse_for_network(problem.settings, problem.custom_optimizer, problem.started)
        return plan_network(problem.settings, problem.scales, problem.budget)
