from contextlib import closing

import numpy as np
import pytest
from black_boxes import USUAL

from nashflock_games.playing.factory import simulator_for
from nashflock_solver.core.method import Setup
from nashflock_solver.core.settings import Settings
from nashflock_solver.planner import plan_run

VALUES = np.linspace(0.1, 0.9, 9)[:, None]


@pytest.mark.parametrize("policy", ["pure", "atoms"])
def test_a_warm_stage_starts_from_the_strategy_that_it_is_handed(policy):
    game = USUAL["first-price"].game
    plan = plan_run(game, Settings(policy=policy, max_payoffs=3_000_000))
    stage = plan.stages[0].model_copy(update={"warm": True})
    with closing(simulator_for(game)) as simulator:
        solver = stage.solver(Setup(simulator, plan.scales, (0, 0)))
        state = solver.start(lambda player, values, rng: values**2 / (1 + player))
    sample = stage.sampler(plan.scales, solver.strategy(state, 0))
    for player in range(2):
        bids = sample(player, VALUES.repeat(500, axis=0).astype("f4"), np.random.default_rng(0)).reshape(9, -1)
        assert np.median(bids, axis=1) == pytest.approx(VALUES[:, 0] ** 2 / (1 + player), abs=0.09)
