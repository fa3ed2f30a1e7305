"""Whole runs, for the kinds of games and policies that the method must serve."""

import jax.numpy as jnp
import numpy as np

from nashflock_games.game import BlackBoxGame, Game
from nashflock_games.loading.load import load_game
from nashflock_games.spaces import Box, Simplex
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.planner import plan_run
from support.network import plain_plan, plain_scales, weights_of
from support.network_games import LINE


def trained(game, plan):
    replica = Replica(game, plan)
    replica.advance(plan.rounds)
    return replica.strategy()


def test_the_network_learns_the_mixed_equilibrium_of_the_visibility_game():
    game, _ = load_game("visibility", {})
    strategy = trained(game, plan_run(game, parse_settings({"policy": "network", "iterations": 2000})))
    levels = np.linspace(0.1, 0.9, 9)
    for player in range(2):
        actions = strategy.sample(player, np.empty((20_000, 0)), np.random.default_rng(player))
        np.testing.assert_allclose(np.quantile(actions, levels), 1 - np.exp(-levels), atol=0.06)


def test_unlike_players_of_a_black_box_learn_from_their_own_observations_at_any_scale():
    def payoffs(state, actions):
        guess, shares = actions
        return np.array([1e9 - (guess[0] - state) ** 2, -1e-3 * (shares[0] - 0.8) ** 2])

    game = BlackBoxGame(
        actions=[Box(1000, 2000), Simplex(2)],
        payoffs=payoffs,
        sample_state=lambda rng: rng.uniform(1200, 1800),
        observe=lambda state, player: np.array([state] if player == 0 else []),
    )
    settings = {"policy": "network", "hidden": (), "learning_rate": 0.03, "batch": 2, "max_payoffs": 100_000}
    strategy = trained(game, plan_run(game, parse_settings(settings)))
    rng, states = np.random.default_rng(0), np.linspace(1200, 1800, 50)[:, None]
    np.testing.assert_allclose(strategy.sample(0, states, rng), states, atol=25)
    np.testing.assert_allclose(strategy.sample(1, np.empty((50, 0)), rng)[:, 0], 0.8, atol=0.03)


def test_each_of_twenty_players_finds_its_own_optimum():
    targets = np.linspace(-1, 1, 20)
    game = Game(actions=[LINE] * 20, payoffs=lambda state, actions: -((jnp.concatenate(actions) - targets) ** 2))
    settings = {"preset": "paper", "hidden": (), "noise_dim": 0, "learning_rate": 0.05, "iterations": 200}
    strategy = trained(game, plain_plan(plain_scales(game.actions), **settings))
    np.testing.assert_allclose(np.concatenate(weights_of(strategy)), targets, atol=1e-3)


def test_a_policy_of_100_000_parameters_climbs_with_one_scalar_for_each_player():
    game = Game(actions=[LINE] * 2, payoffs=lambda state, actions: jnp.concatenate(actions))
    settings = {"preset": "paper", "hidden": (316, 316), "learning_rate": 1e-4, "iterations": 50}
    replica = Replica(game, plain_plan(plain_scales(game.actions), **settings))

    def mean_action():
        return replica.strategy().sample(1, np.empty((1000, 0)), np.random.default_rng(0)).mean()

    before = mean_action()
    assert replica.probe(0, 2).shape == (2, 1)
    replica.advance(50)
    assert weights_of(replica.strategy())[1].size > 100_000
    assert mean_action() > before + 0.5
