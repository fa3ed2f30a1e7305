"""The logit path on finite games whose equilibria are known or can be checked."""

import numpy as np
import pytest

from nashflock_solver.methods.table.finite_game import FiniteGame
from nashflock_solver.methods.table.logit_path import LogitPath


def solved(payoffs, probabilities):
    game = FiniteGame(payoffs, probabilities)
    edges = [np.arange(game.shapes[player][1] + 1.0)[None] for player in game.learners]
    return game, LogitPath(game, edges).follow()


def regret(game, weights):
    by_learner = zip(game.masses, game.values(weights), weights, strict=True)
    return sum(masses @ (values.max(1) - (values * own).sum(1)) for masses, values, own in by_learner)


def test_unequal_pennies_are_mixed_in_the_right_proportions():
    first = np.array([[2.0, -1], [-1, 1]])
    _, weights = solved(np.stack([first, -first], -1)[None, None], np.ones((1, 1)))
    assert np.concatenate(weights).ravel() == pytest.approx([0.4, 0.6] * 2, abs=0.03)


@pytest.mark.parametrize(("types", "actions"), [((1, 1), (9, 7)), ((3, 2), (6, 5)), ((1, 2, 1), (4, 5, 3))])
@pytest.mark.parametrize("seed", range(4))
def test_random_games_end_near_an_equilibrium(types, actions, seed):
    rng = np.random.default_rng(seed)
    payoffs, probabilities = rng.random((*types, *actions, len(types))), rng.random(types)
    game, weights = solved(payoffs, probabilities / probabilities.sum())
    assert all(own.sum(1) == pytest.approx(1) for own in weights)
    uniform = [np.full(shape, 1 / shape[1]) for shape in game.shapes]
    assert regret(game, weights) < 0.2 * regret(game, uniform)


def test_a_game_in_which_nothing_matters_ends_at_once():
    _, weights = solved(np.zeros((1, 1, 4, 4, 2)), np.ones((1, 1)))
    assert np.concatenate(weights) == pytest.approx(0.25)


@pytest.mark.parametrize("learners", [1, 3])
def test_newton_s_step_solves_the_system_that_finite_differences_give(learners):
    rng = np.random.default_rng(0)
    game = FiniteGame(rng.random((2, 2, 2, 3, 3, 3, learners)), np.full((2, 2, 2), 1 / 8))
    logits, sides = rng.normal(size=(learners, 2, 3)), list(rng.normal(size=(learners, 6, 1)))
    precisions = np.arange(2.0, 2 + learners)

    def weights(logits):
        return list(np.exp(logits) / np.exp(logits).sum(2, keepdims=True))

    def residual(logits):
        return logits - precisions[:, None, None] * np.array(game.values(weights(logits)))

    step = 1e-6 * np.reshape(game.newton(weights(logits), precisions, sides), logits.shape)
    assert (residual(logits + step) - residual(logits)).ravel() / 1e-6 == pytest.approx(np.ravel(sides), abs=1e-4)
