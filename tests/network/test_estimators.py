import jax
import numpy as np
import pytest

from nashflock_games.game import BlackBoxGame, Game
from nashflock_solver.core.replica import Replica
from nashflock_solver.methods.network.estimator import draw_directions
from nashflock_solver.simulation.keys import as_key, seed_words
from support.network import bare_replica, plain_plan, plain_scales, position
from support.network_games import LINE, B, quadratic

GRADIENT_AT_ZERO = [B[0, 0], B[0, 1], B[1, 2]]


def first_pseudogradient(**settings):
    replica = bare_replica(quadratic, directions=2**16, sigma=0.5, learning_rate=1, **settings)
    replica.advance(1)
    return position(replica)


@pytest.mark.parametrize("stencil", ["single-point", "forward", "central"])
@pytest.mark.parametrize("smoothing", ["gaussian", "ball", "rademacher"])
def test_mean_is_the_gradient_of_a_quadratic(smoothing, stencil):
    np.testing.assert_allclose(first_pseudogradient(smoothing=smoothing, stencil=stencil), GRADIENT_AT_ZERO, atol=0.06)


@pytest.mark.parametrize("assignment", ["random", "joint"])
def test_other_assignments_have_the_same_mean(assignment):
    np.testing.assert_allclose(first_pseudogradient(assignment=assignment), GRADIENT_AT_ZERO, atol=0.06)


def test_each_smoothing_draws_from_its_own_distribution():
    def draw(smoothing):
        directions = np.asarray(jax.jit(lambda w: draw_directions(smoothing, as_key(w), 20_000, 3, 5))(seed_words(0)))
        assert not directions[:, 3:].any()
        np.testing.assert_allclose(np.cov(directions[:, :3].T), np.eye(3), atol=0.04)
        return directions[:, :3]

    assert np.mean(draw("gaussian") ** 4) == pytest.approx(3, abs=0.15)
    np.testing.assert_allclose(np.linalg.norm(draw("ball"), axis=1), np.sqrt(3), rtol=1e-5)
    assert set(draw("rademacher").ravel()) == {-1, 1}


def recorded_plays(iterations, players=2, **settings):
    """The actions and states that a black box is given, as (iteration, play, players + 1)."""
    plays = []

    def payoffs(state, actions):
        plays.append([*np.concatenate(actions), state])
        return np.zeros(players)

    game = BlackBoxGame(actions=[LINE] * players, payoffs=payoffs, sample_state=lambda rng: rng.random())
    settings = {"preset": "paper", "hidden": (), "noise_dim": 0, "iterations": iterations, **settings}
    replica = Replica(game, plain_plan(plain_scales(game.actions, black_box=True), **settings))
    plays.clear()
    replica.advance(replica.plan.rounds)
    assert len(plays) == replica.payoffs_used
    return np.reshape(plays, (iterations, -1, players + 1))


def test_sigma_shrinks_geometrically():
    plays = recorded_plays(3, smoothing="rademacher", sigma=1, sigma_final=0.01)
    np.testing.assert_allclose(abs(plays[..., :2]).max(axis=(1, 2)), [1, 0.1, 0.01], rtol=1e-5)


def test_random_assignment_changes_over_time_and_favours_nobody():
    perturbed = recorded_plays(200, players=3, assignment="random")[:, ::2, :3] != 0
    assert (perturbed.sum(axis=2) == 1).all()
    np.testing.assert_allclose(perturbed.mean(axis=(0, 1)), 1 / 3, atol=0.07)
    assert set(perturbed.sum(axis=1).ravel()) == {0, 1, 2, 3}


def test_joint_perturbation_costs_two_plays_for_any_number_of_players():
    ((plus, minus),) = recorded_plays(1, players=5, assignment="joint")
    assert len(set(plus[:5])) == 5
    np.testing.assert_array_equal(plus[:5], -minus[:5])
    assert plus[5] == minus[5]


def test_both_sides_of_a_difference_share_their_state_and_noise():
    """Payoffs that depend only on the state and the rival's random action then have a slope of exactly zero."""
    game = Game(
        actions=[LINE, LINE],
        payoffs=lambda state, actions: state + jax.numpy.concatenate(actions[::-1]),
        sample_state=jax.random.normal,
    )
    replica = Replica(game, plain_plan(plain_scales(game.actions), preset="paper", directions=4, batch=4))
    np.testing.assert_array_equal(replica.probe(0, 2), np.zeros((2, 4)))
