"""PettingZoo's environments as games."""

import sys

import numpy as np
import pytest
from gymnasium import spaces
from mpe2 import simple_push_v3

import nashflock as nf
from nashflock_games.playing.factory import episodes_for
from nashflock_games.sequential import Agent
from support.move_games import outcome
from support.zoo import Scripted, push

LINE = spaces.Box(0, 1, (1,))


def played(game, n=20):
    return episodes_for(game).run({}, np.arange(n), recorded=16)


def test_agents_may_join_late_and_leave_early_and_are_paid_the_sum_of_their_rewards():
    present = [("c", "a"), ("a", "b"), ("b",)]
    game = nf.from_pettingzoo(lambda: Scripted(LINE, present, lambda agent, action: action))
    assert (game.players, list(game.moves), game.name) == (3, ["a", "b", "c"], "scripted")
    found = played(game)
    for player, steps in enumerate(([0, 1], [1, 2], [0])):
        made = found.decisions[Agent(player, "abc"[player])]
        assert made.observations[:, 0].astype(int).tolist() == steps * 20
        np.testing.assert_allclose(found.payoffs[:, player], made.actions.reshape(20, -1).sum(1), rtol=1e-6)
    assert len(set(made.observations[:, 0])) == 20
    np.testing.assert_array_equal(played(game).payoffs, found.payoffs)


@pytest.mark.parametrize(
    ("make", "size", "values"),
    [
        (lambda: spaces.Discrete(3, start=-1), 1, {-1, 0, 1}),
        (lambda: spaces.Discrete(1), 1, {0}),
        (lambda: spaces.MultiDiscrete([[2, 3]], start=[[0, 5]]), 2, {0, 1, 5, 6, 7}),
        (lambda: spaces.MultiBinary((2, 2)), 4, {0, 1}),
        (lambda: spaces.Box(1, 3, (2,), int), 2, {1, 2, 3}),
        (lambda: spaces.Box(-0.1, 0.7, (2, 3)), 6, None),
        (lambda: spaces.Box(-np.inf, np.inf, (2,)), 2, None),
        (lambda: spaces.Box(np.float32([0, 2]), np.float32([1, 2])), 2, None),
        (lambda: spaces.Dict(price=LINE, plant=spaces.Discrete(2)), 2, None),
        (lambda: spaces.Tuple([spaces.MultiBinary(2), spaces.Dict(x=LINE, y=spaces.MultiDiscrete([2, 2]))]), 5, None),
    ],
)
def test_each_action_reaches_the_environment_in_its_own_form(make, size, values):
    game = nf.from_pettingzoo(lambda: Scripted(make()))
    assert (report := nf.check(game)).ok, report
    actions = played(game, 60).decisions[0, "a"].actions
    assert actions.shape == (60, size)
    assert values in (None, set(actions.flat))


@pytest.mark.parametrize("where", ["observation", "undeclared", "info"])
def test_a_forbidden_action_is_played_as_the_nearest_allowed_one(where):
    mask = np.int8([0, 1, 0, 0, 1])
    seen = {"observation": np.float32([0.5]), "action_mask": mask}
    given = {
        "observation": {"sees": (spaces.Dict(observation=LINE, action_mask=spaces.MultiBinary(5)), seen)},
        "undeclared": {"sees": (LINE, seen)},
        "info": {"info": {"action_mask": mask}},
    }[where]
    found = played(nf.from_pettingzoo(lambda: Scripted(spaces.Discrete(5), reward=lambda _, own: own, **given)), 40)
    np.testing.assert_array_equal(found.payoffs, np.where(found.decisions[0, "a"].actions < 3, 1, 4))


def test_an_observation_is_flattened_without_what_is_not_declared():
    declared = spaces.Dict(kind=spaces.Discrete(3), place=spaces.Box(0, 9, (1, 2)))
    seen = {"place": np.float32([[4, 5]]), "kind": 2, "secret": 7}
    made = played(nf.from_pettingzoo(lambda: Scripted(LINE, sees=(declared, seen))), 1).decisions[0, "a"]
    assert made.observations.tolist() == [[0, 0, 1, 4, 5]]


def test_an_environment_without_an_end_needs_max_steps():
    def endless():
        return Scripted(spaces.Discrete(2), [("a",)] * 10**5, lambda *_: 1)

    assert played(nf.from_pettingzoo(endless, max_steps=7), 2).payoffs.tolist() == [[7], [7]]
    [problem] = nf.check(nf.from_pettingzoo(endless)).problems
    assert "max_steps" in problem


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (lambda: [simple_push_v3.env], "parallel_env"),
        (lambda: [Scripted(LINE)], "must be a function"),
        (lambda: [lambda: 1 / 0], "(?s)`make_env` failed.*ZeroDivisionError"),
        (lambda: [lambda: Scripted(spaces.Text(3))], "Wrap the environment"),
        (lambda: [lambda: Scripted(LINE), 0], "`max_steps` must be a count"),
    ],
)
def test_what_cannot_be_a_game_is_refused(arguments, cause):
    with pytest.raises(nf.InputError, match=cause):
        nf.from_pettingzoo(*arguments())


def test_without_the_package_the_remedy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(nf.InputError, match=r"nashflock\[pettingzoo\]"):
        nf.from_pettingzoo(print)


def test_an_environment_is_solved_and_sampled_by_the_names_of_its_agents():
    wishes = {"a": 0.2, "b": 0.7}
    game = nf.from_pettingzoo(lambda: Scripted(LINE, ["ab", "b"], lambda agent, own: -((own - wishes[agent]) ** 2)))
    solution = nf.solve(game, max_payoffs=1500)
    assert {agent: solution.sample(agent, [[0.5]]).item() for agent in wishes} == pytest.approx(wishes, abs=0.05)


def test_a_particle_game_passes_the_check():
    assert (report := nf.check(push())).ok, report
    assert report.observation_sizes == [8, 19]


@pytest.mark.slow
def test_a_particle_game_has_one_result_in_one_process_and_on_workers(tmp_path):
    alone = nf.solve(push(), max_payoffs=800, out=tmp_path / "run")
    assert outcome(nf.solve(push(), max_payoffs=800, workers=2)) == outcome(alone)
    assert set(alone.simulate(2).player) == {"adversary_0", "agent_0"}
    assert (tmp_path / "run" / "report.html").exists()
