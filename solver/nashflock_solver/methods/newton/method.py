"""policy=newton: solve the players' first-order conditions, and then search for far deviations."""

from nashflock_solver.core.method import Method, Problem, Unsuited
from nashflock_solver.core.settings import MIN_DIRECT_PAYOFFS, Settings
from nashflock_solver.methods.newton.stage import NewtonStage
from nashflock_solver.methods.plays.table import MOST_INPUTS


class NewtonMethod(Method):
    policy = "newton"
    stage_type = NewtonStage
    auto_rank = -5
    checks_itself = True
    is_attempt = True
    most_plays = 100_000

    def joins_auto(self, settings: Settings, tuned: frozenset[str]) -> bool:
        return not tuned and settings.evaluator == "search"

    def plan(self, problem: Problem) -> NewtonStage:
        from nashflock_solver.methods.newton.solver import most_plays, refusal
        from nashflock_solver.methods.plays.states import columns_of

        if problem.in_auto and problem.known_plays:
            raise Unsuited("A model of this game has been begun, so Newton's method has not solved it.")
        scales, has_chance = problem.scales, problem.simulator.has_chance
        budget = self.most_plays if problem.budget is None else problem.budget
        if reason := refusal(scales, budget, has_chance):
            raise Unsuited(reason)
        columns, _ = columns_of(problem.simulator)
        is_wide = columns.inputs > MOST_INPUTS
        return NewtonStage(
            shared=scales.symmetric,
            budget=budget,
            expected=most_plays(scales, budget, has_chance),
            alone=not problem.in_auto or (is_wide and budget < MIN_DIRECT_PAYOFFS),
            columns=None if is_wide else columns,
        )
