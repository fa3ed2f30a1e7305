"""policy=pure: one action for each observation."""

from itertools import pairwise

from nashflock_solver.core.method import Method, Problem
from nashflock_solver.methods.pure.stage import PureStage
from nashflock_solver.methods.traced.action_planning import Demands, Plenty, Size, size_for, stage_fields
from nashflock_solver.methods.traced.stage import TRACED_SETTINGS

# From a given start, the schedules hurry through their coarse part, which would wipe out what the start knows.
_HURRY = 0.4


class PureMethod(Method):
    policy = "pure"
    stage_type = PureStage
    tuned_by = TRACED_SETTINGS | {"hidden"}
    auto_rank = 10
    trials = 2

    def share_in_auto(self, problem: Problem) -> float:
        """Without observations there are only a few numbers to learn, unless the user asks for iterations."""
        return self.auto_share if any(problem.scales.observation_sizes) or problem.iterations else 0.2

    def plan(self, problem: Problem) -> PureStage:
        scales = problem.scales
        inputs, dimensions = max(scales.observation_sizes), max(space.size for space in scales.spaces)
        full = Size(5000, 1, 512 if inputs else 64, 16)
        size = size_for(problem, Demands(full, 2e11, per_rival=150, batched=scales.can_condition or not inputs))
        hidden = (32,) if problem.settings.hidden is None else problem.settings.hidden
        between = Plenty(size.plays, few=5e4, many=4e7)
        chosen = {
            "hidden": hidden,
            "sigma": (between(0.1, 0.06), between(0.02, 0.0025)),
            "step": (between(0.03, 0.015), between(0.002, 0.00005)),
            "schedule_power": between(1.0, 0.5),
            "opening_sigma": 0.3,
            "opening_iterations": int(size.iterations * between(0.15, 0.03)),
            "pull": 3.0,
            "snapshots": 0,
            "sparsity": (0.3, between(0.4, 0.02)),
        }
        if problem.started:
            chosen |= {"schedule_power": _HURRY * between(1.0, 0.5), "opening_iterations": 0}
        parameters = sum(a * b for a, b in pairwise((inputs + 1, *hidden, dimensions)))
        return PureStage(name="pure", **stage_fields(problem, size, chosen, parameters, sum(hidden) + dimensions))
