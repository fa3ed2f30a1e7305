"""policy=trembling."""

from nashflock_solver.core.method import Method, Problem, Unsuited
from nashflock_solver.methods.trembling.stage import TremblingStage


class TremblingMethod(Method):
    """Games with several moves have a planner of their own, so no game that reaches `plan` suits it."""

    policy = "trembling"
    stage_type = TremblingStage
    tuned_by = frozenset({"iterations"})

    def plan(self, problem: Problem) -> TremblingStage:
        raise Unsuited("policy=trembling is for games with several moves, and this one has one. Use policy=auto.")
