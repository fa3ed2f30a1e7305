import jax
import numpy as np
import pytest

from nashflock_games.spaces import Box, Simplex
from nashflock_solver.simulation.keys import as_key, seed_words
from nashflock_solver.strategies.grouping import PlayerIndex
from support.algorithm_one import network
from support.network import plain_plan, plain_scales


def policy_for(scales, **settings):
    return plain_plan(scales, **settings).stages[0].policy(scales)


def act(policy, weights, observations, noise):
    arrays = (np.asarray(array, np.float32).T for array in (weights, observations, noise))
    return np.asarray(jax.jit(lambda *arrays: policy.act(PlayerIndex(0, 0), *arrays))(*arrays))


def test_he_initialisation():
    policy = policy_for(plain_scales([Simplex(3)] * 2, [48] * 2), preset="paper", hidden=(200,), noise_dim=2)
    first, second = np.asarray(jax.jit(lambda words: policy.init(0, as_key(words)))(seed_words(0)))
    hidden, hidden_biases, output, output_biases = np.split(first, np.cumsum([50 * 200, 200, 200 * 3]))
    assert hidden.std() == pytest.approx(np.sqrt(2 / 50), rel=0.03)
    assert output.std() == pytest.approx(np.sqrt(2 / 200), rel=0.1)
    assert not np.concatenate([hidden_biases, output_biases]).any()
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05


def test_the_network_reads_the_observation_and_then_the_noise():
    policy = policy_for(plain_scales([Box(0, np.inf, shape=(3,))] * 2, [2] * 2), preset="paper", noise_dim=1)
    rng = np.random.default_rng(0)
    weights, inputs = rng.normal(size=policy.sizes[0]), rng.normal(size=(20, 3))
    expected = [abs(network(weights, (3, 10, 10, 3), row)) for row in inputs]
    np.testing.assert_allclose(act(policy, weights, inputs[:, :2], inputs[:, 2:]), expected, atol=1e-4)


@pytest.mark.parametrize("preset", ["paper", "auto"])
def test_outputs_fill_their_space_and_never_leave_it(preset):
    space = Box([-1, 2, -np.inf, -np.inf], [0.1, np.inf, 5, np.inf], shape=(4,))
    policy = policy_for(plain_scales([space] * 2), preset=preset, hidden=(), noise_dim=1)
    noise = np.linspace(-200, 200, 40_001)[:, None]
    actions = act(policy, [1] * 4 + [0] * 4, np.empty((1, 0)), noise)
    assert ((space.lower <= actions) & (actions <= space.upper.astype(np.float32))).all()
    np.testing.assert_allclose(actions.min(axis=0).clip(-20), [-1, 2, -20, -20], atol=0.01)
    np.testing.assert_allclose(actions.max(axis=0).clip(max=20), [0.1, 20, 5, 20], atol=0.01)


def test_a_simplex_gets_a_softmax_of_its_total():
    policy = policy_for(plain_scales([Simplex(3, total=12)] * 2), hidden=(), noise_dim=0)
    np.testing.assert_allclose(act(policy, np.log([1, 2, 3]), np.empty((1, 0)), np.empty((1, 0))), [[2, 4, 6]], 1e-5)
