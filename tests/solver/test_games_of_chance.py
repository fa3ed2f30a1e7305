"""Whole runs on games with discrete types, draws of their own, or a singular corner."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf

TWO = [nf.Box(0, 1)] * 2
QUICK = {"policy": "pure", "evaluations": 1, "evaluation_payoffs": 4000, "max_payoffs": 2_000_000}


def actions_of(solution):
    return [solution.sample(player, n=1).item() for player in range(solution.players)]


def coin_flips():
    """Each player sees a coin of its own and should name it."""
    return nf.Game(
        TWO,
        lambda coins, actions: -((jnp.concatenate(actions) - coins) ** 2),
        lambda key: jax.random.randint(key, (2,), 0, 2),
        lambda coins, player: coins[player],
    )


def test_ignoring_a_fair_coin_costs_each_player_a_half():
    game = coin_flips()
    for seed in range(4):
        found = nf.evaluate(game, lambda player, seen: np.zeros((len(seen), 1)), seed=seed, max_payoffs=20_000)
        assert found.nashconv == pytest.approx(1, abs=0.01)


def test_players_learn_the_mean_of_a_die_that_they_do_not_see():
    game = nf.Game(
        TWO,
        lambda pips, actions: -((jnp.concatenate(actions) - pips / 8) ** 2),
        lambda key: jax.random.choice(key, 8, (2,)),
    )
    assert actions_of(nf.solve(game, **QUICK)) == pytest.approx([3.5 / 8] * 2, abs=0.01)


def test_players_learn_the_mean_of_arrivals_drawn_from_a_key_in_the_state():
    game = nf.Game(
        TWO, lambda key, actions: -((jnp.concatenate(actions) - jax.random.poisson(key, 0.5)) ** 2), lambda key: key
    )
    assert actions_of(nf.solve(game, **QUICK)) == pytest.approx([0.5, 0.5], abs=0.02)


def outage():
    """A Cournot duopoly in which the first plant fails three times in a hundred."""

    def profits(_, actions):
        first, second = actions[0].item() * (np.random.rand() >= 0.03), actions[1].item()
        price = max(0.0, 1 - first - second)
        return price * first, price * second

    return nf.BlackBoxGame(TWO, profits)


def test_a_simulator_that_draws_from_numpy_is_solved():
    solution = nf.solve(outage(), **QUICK | {"max_payoffs": 90_000})
    assert actions_of(solution) == pytest.approx([0.330, 0.340], abs=0.0025)


def test_such_a_simulator_ends_on_one_digest_for_one_seed_in_one_process_or_on_workers():
    digests = []
    for before, placement in enumerate([{}, {"workers": 2}]):
        np.random.seed(before)
        digests.append(nf.solve(outage(), iterations=20, **QUICK | {"max_payoffs": 20_000}, **placement).digest)
    assert digests[0] == digests[1]


def test_the_keenest_donor_pays_for_a_good_that_is_worth_minus_infinity_without_gifts():
    def utilities(_, actions):
        gifts = jnp.concatenate(actions)
        return jnp.array([10, 9.5, 5]) * jnp.log(gifts.sum()) - gifts

    solution = nf.solve(nf.Game([nf.Box(0, 20)] * 3, utilities), **QUICK)
    assert actions_of(solution) == pytest.approx([10, 0, 0], abs=0.05)
