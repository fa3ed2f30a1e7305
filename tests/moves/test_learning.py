"""The parts of learning from episodes."""

import move_games as games
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.playing.episodes.forms import flattened, unflattened
from nashflock_games.playing.episodes.simulator import new_seeds
from nashflock_games.playing.factory import episodes_for
from nashflock_games.sequential import Agent
from nashflock_solver.calibration.episodes import learned_scales
from nashflock_solver.learning.plans import Plans
from nashflock_solver.learning.probes import Steps
from nashflock_solver.learning.starts import first_policy, imitation
from nashflock_solver.learning.threats import Threat, threatened
from nashflock_solver.learning.trembles import tremble
from nashflock_solver.methods.trembling.courses import MOST_PASSES, Reading, next_course
from nashflock_solver.methods.trembling.stored import threats_from_arrays, threats_to_arrays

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


def raid(wall):
    """An attack of more than the wall takes 1 from the defender, and costs its size. Nobody attacks on the path."""

    def play(rng, act):
        attack, wall = act(0, "attack", [])[0], act(1, "wall", [])[0]
        return [0.5 * (attack > wall) - attack, -1.0 * (attack > wall) - wall]

    simulator, rng = (
        episodes_for(nf.BlackBoxSequentialGame(2, {"attack": UNIT, "wall": UNIT}, play)),
        np.random.default_rng(0),
    )
    policies = {
        agent: imitation(UNIT, np.zeros((1, 0)), np.full((1, 1), action), rng)
        for agent, action in ((Agent(0, "attack"), 0.0), (Agent(1, "wall"), wall))
    }
    path = simulator.run(policies, new_seeds(rng, 1), recorded=2)
    plans = Plans(simulator, {Agent(0, "attack"): path.decisions[Agent(0, "attack")]})
    threat = Threat.of(plans.substitutions(np.full((1, 1, 1), wall + 0.05))[0], gain=0.2)
    after, met = threatened(simulator, policies, path, 0, threat, 200, rng)
    return plans.of(after.plans).ravel(), met, after


def test_a_threat_follows_its_rivals_and_is_met_where_it_pays():
    attacks, met, _ = raid(wall=0.2)
    assert attacks == pytest.approx([0.205, 0.25], abs=0.005)
    assert {agent: own.payoffs.item() for agent, own in met.items()} == {Agent(1, "wall"): pytest.approx(-1.2)}


def test_a_threat_that_does_not_pay_is_not_carried_out():
    attacks, met, _ = raid(wall=0.6)
    assert attacks == pytest.approx([0.65])
    assert met[Agent(1, "wall")].payoffs.item() == pytest.approx(-0.6)


def test_threats_are_stored_whole():
    threat = raid(wall=0.2)[2]
    stored = threats_from_arrays(threats_to_arrays({1: threat, 11: threat}))
    assert list(stored) == [1, 11]
    assert all(map(np.array_equal, stored[1], threat))


def test_situations_that_learning_dwells_on_are_not_taken_for_types():
    path, beside = np.tile([[0.0], [1.0]], (500, 1)), np.random.default_rng(0).random((40, 1))
    assert learned_scales(UNIT, path, path).observation_types == ((0.0,), (1.0,))
    assert not learned_scales(UNIT, np.concatenate([path, beside]), path).observation_types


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
