"""One seed of the benchmark of ranges, on its two smaller budgets, and a range after a search that failed."""

import numpy as np
import pytest
from known_gaps import cases
from ranges import falsely_close, holds

from nashflock_games.game import BlackBoxGame
from nashflock_solver.evaluation.evaluator import evaluate
from nashflock_solver.evaluation.search import Search
from support.evaluation import PlainFirstPrice

PLAIN = [case for case in cases() if isinstance(case.game, BlackBoxGame)]


@pytest.mark.parametrize("budget", [1000, 30_000])
def test_nearly_all_ranges_hold_the_truth_and_none_is_falsely_close(budget):
    runs = [(case, evaluate(case.game, case.sampler, max_payoffs=budget)) for case in PLAIN]
    missed = [case.name for case, found in runs if not holds(case, found)]
    assert len(missed) <= 0.05 * len(runs), missed
    assert [case.name for case, found in runs if falsely_close(case, found)] == []
    assert all(found.low < found.high for _, found in runs)


@pytest.mark.parametrize("name", ["near a rival", "at the observation", "near zero", "far out", "in the billions"])
def test_a_gain_on_another_scale_is_found_and_not_only_allowed_for(name):
    [case] = [case for case in PLAIN if name in case.name]
    found = evaluate(case.game, case.sampler, max_payoffs=100_000)
    assert (found.nashconv, found.quality) == (pytest.approx(case.nashconv, rel=0.1), "far")


@pytest.mark.parametrize("conditional", [False, True])
def test_a_mixed_strategy_that_beat_every_candidate_by_luck_keeps_its_sampling_error(conditional, monkeypatch):
    search = Search.run

    def unlucky(self, payoffs):
        found = search(self, payoffs)
        return found._replace(gains=-abs(found.gains))

    monkeypatch.setattr(Search, "run", unlucky)
    game = PlainFirstPrice(conditional).game
    found = evaluate(game, lambda player, values, rng: values * rng.random(values.shape), max_payoffs=30_000)
    assert found.nashconv == 0
    # The gains of single plays spread by about 0.1.
    assert found.high - found.allowance > 0.1 / np.sqrt(found.payoffs_used) * 3
