"""The parts of learning from episodes."""

import move_games as games
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.playing.episodes.forms import flattened, unflattened
from nashflock_games.playing.episodes.simulator import new_seeds
from nashflock_games.playing.factory import episodes_for
from nashflock_games.sequential import Agent
from nashflock_solver.learning.probes import Steps
from nashflock_solver.learning.starts import first_policy, imitation
from nashflock_solver.learning.trembles import tremble
from nashflock_solver.methods.trembling.courses import MOST_PASSES, Reading, next_course

UNIT = nf.Box(0, 1)


@pytest.mark.parametrize("at", [0, 0.001, 0.04, 0.5, 1])
def test_a_parabola_is_measured_exactly_also_beside_a_bound(at):
    steps = Steps.around(UNIT, np.array([[at]], float), np.zeros(1, int), np.full(1, 0.1))
    assert UNIT.contains(steps.actions[:, 0])
    slope, curvature = steps.parabola(-3 * ((steps.actions[..., 0] - 0.3) ** 2 - (at - 0.3) ** 2))
    assert (slope.item(), curvature.item()) == pytest.approx((-6 * (at - 0.3), 6))


def test_only_those_who_see_a_tremble_learn_from_it():
    simulator, rng = episodes_for(games.FORWARD.game(black_box=True)), np.random.default_rng(0)
    path = simulator.run({}, seeds := new_seeds(rng, 20), recorded=8)

    def after(move):
        found = tremble(simulator, {}, path, seeds, {Agent(0, move): 0.0}, lambda _, done: done / 2, 10, rng)
        return set(found.situations)

    assert after("forward") == {Agent(0, "output"), Agent(1, "output")}
    assert after("output") == set()


@pytest.mark.parametrize("size", [0, 3])
def test_a_few_decisions_are_imitated_exactly(size):
    rng = np.random.default_rng(0)
    seen, actions = rng.random((4, size)), rng.random((4, 1)) if size else np.full((4, 1), 0.9)
    assert imitation(UNIT, seen, actions, rng).at(seen, np.zeros((4, 0))) == pytest.approx(actions, abs=1e-5)


def test_policies_of_several_families_compile_to_one_shape_and_play_as_before():
    rng = np.random.default_rng(0)
    seen, uniform = rng.random((50, 2)), rng.random((50, 1))
    policies = [first_policy(UNIT, seen, (UNIT.lower, UNIT.upper), family, rng) for family in ("pure", "atoms")]
    forms, numbers = flattened(policies)
    assert forms[0] == forms[1]
    for policy, padded in zip(policies, unflattened(forms, numbers), strict=True):
        assert np.array_equal(padded.at(seen, uniform), policy.at(seen, uniform))


@pytest.mark.parametrize("total", [300, 10_000, 200_000, 30_000_000])
@pytest.mark.parametrize("gain", [0, 0.01, 0.5])
@pytest.mark.parametrize("has_chance", [False, True])
def test_the_passes_keep_to_the_budget_and_end(total, gain, has_chance):
    readings, left = [], total
    while course := next_course(readings, total, left, True):
        readings.append(
            Reading(course=course, low=gain, nashconv=gain, high=gain + 0.005, stake=1, has_chance=has_chance)
        )
        left -= course.episodes
        assert left >= 0
        assert len(readings) <= MOST_PASSES
    if total > 10_000:
        assert ("cells" in [own.course.family for own in readings]) == (gain == 0.5)
