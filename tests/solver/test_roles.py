"""Players of one role share a strategy, in training and in evaluation."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.errors import InputError
from nashflock_solver.evaluation.evaluator import evaluate

COSTS, ROLES = np.array([0.1, 0.2, 0.1, 0.0, 0.2]), ["old", "new", "old", "leader", "new"]
OUTPUTS = (1 + COSTS.sum()) / 6 - COSTS


def cournot(numbers):
    def payoffs(_, actions):
        outputs = numbers.concatenate(actions)
        return outputs * (1 - outputs.sum() - COSTS)

    return {"actions": [nf.Box(0, 0.5)] * 5, "payoffs": payoffs, "roles": ROLES}


GAME, PLAIN = nf.Game(**cournot(jnp)), nf.BlackBoxGame(**cournot(np))


@pytest.mark.parametrize(
    ("game", "settings"),
    [
        (GAME, {"policy": "pure", "iterations": 1500, "max_payoffs": 10**7}),
        pytest.param(PLAIN, {"max_payoffs": 400}, marks=pytest.mark.slow),
    ],
)
def test_each_role_learns_one_strategy_and_keeps_it_in_its_folder(game, settings, tmp_path):
    nf.solve(game, out=tmp_path / "run", report=False, **settings)
    solution = nf.load(tmp_path / "run")
    outputs = np.array([solution.sample(player)[0, 0] for player in range(5)])
    assert outputs == pytest.approx(OUTPUTS, abs=0.005)
    assert (outputs[0], outputs[1]) == (outputs[2], outputs[4])


def test_one_player_stands_for_its_role_in_an_evaluation():
    outputs = np.array([0.1, 0.05, 0.1, 0.3, 0.05])
    margins = 1 - outputs.sum() + outputs - COSTS
    gaps = margins**2 / 4 - outputs * (margins - outputs)

    def strategy(player, seen, rng):
        return np.full((len(seen), 1), outputs[player])

    found, apart = (evaluate(GAME, strategy, shared=shared, max_payoffs=10**5) for shared in (True, False))
    assert found.gaps == pytest.approx(gaps, abs=1e-5)
    assert (found.low, found.high) == pytest.approx((gaps.sum(), gaps.sum()), abs=2e-4)
    assert (found.nashconv, found.stake) == pytest.approx((apart.nashconv, apart.stake), rel=0.01)
    assert found.players[4] is found.players[1]


def test_a_role_of_unlike_players_is_refused_by_the_check():
    assert not nf.check(GAME).problems
    [problem] = nf.check(replace(GAME, roles=["old", "new", "old", "new", "new"])).problems
    assert "role 'new' are not alike" in problem
    assert "player 3" in problem


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"roles": "abcde"}, "must list a word"),
        ({"roles": ["a", "b"]}, "each of the 5 players"),
        ({"symmetric": True}, "Remove one of them"),
        ({"actions": [nf.Box(0, 1)] * 4 + [nf.Box(0, 2)]}, "Players 1 and 4 have the role 'new'"),
    ],
)
def test_roles_that_do_not_fit_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        replace(GAME, **changes)


def test_one_role_for_all_is_symmetry():
    assert replace(GAME, roles=[7] * 5).symmetric
