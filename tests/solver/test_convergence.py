"""Short runs of the default plan, scored against formulas and not by the evaluator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import nashflock as nf
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.settings import Settings
from nashflock_solver.planner import plan_run
from nashflock_solver.runtime import configure_jax

VALUES = np.linspace(0, 1, 101)[:, None]


def train(game, **settings):
    configure_jax()
    replica = Replica(game, plan_run(game, Settings(**settings)))
    replica.advance(replica.plan.rounds)
    strategy, rng = replica.strategy(), np.random.default_rng(0)
    return lambda player, observations: strategy.sample(player, observations, rng)


def rmse(found, expected):
    return np.sqrt(np.mean((found - expected) ** 2))


def test_pure_bids_ignore_the_scale_and_offset_of_actions_and_payoffs():
    def payoffs(values, actions):
        bids = jnp.concatenate(actions)
        wins = bids == bids.max()
        return 500 + 1000 * wins / wins.sum() * (values - bids)

    game = nf.Game(
        actions=[nf.Box(-300, -200)] * 2,
        payoffs=payoffs,
        sample_state=lambda key: jax.random.uniform(key, (2,), minval=-300, maxval=-200),
        observe=lambda values, player: values[player : player + 1],
    )
    sample = train(game, policy="pure", iterations=2000)
    for player in range(2):
        assert rmse(sample(player, -300 + 100 * VALUES), -300 + 50 * VALUES) < 1


def test_pure_bids_bend_where_the_equilibrium_does():
    sample = train(nf.load_game("auction-private-values", all_pay=True), policy="pure")
    assert rmse(sample(0, VALUES), VALUES**2 / 2) < 0.01


def test_pure_bids_leave_a_start_at_which_small_changes_never_matter():
    """The global bidder starts so far above the local ones that it always wins."""
    game = nf.load_game("llg")
    sample = train(game, policy="pure", iterations=1000)
    assert rmse(sample(0, VALUES), game.equilibrium(0, VALUES, None)) < 0.03


def test_atoms_find_the_visibility_density():
    points = train(nf.load_game("visibility"), policy="atoms", iterations=5000)(0, np.zeros((50_000, 0)))
    assert stats.kstest(points[:, 0], lambda x: np.minimum(-np.log1p(-x), 1)).statistic < 0.02


def test_atoms_find_blottos_uniform_marginals():
    shares = train(nf.load_game("blotto"), policy="atoms", iterations=4000, atoms=512)(0, np.zeros((50_000, 0)))
    assert max(stats.kstest(field, stats.uniform(0, 2 / 3).cdf).statistic for field in shares.T) < 0.02


def test_mixtures_follow_the_observation():
    sample = train(nf.load_game("auction-complete-information"), policy="atoms", iterations=5000)
    for value in (0.4, 0.8):
        bids = sample(0, np.full((20_000, 1), value))[:, 0]
        assert stats.wasserstein_distance(bids, np.linspace(0, value, 1000)) == pytest.approx(0, abs=0.015)


def test_each_of_many_unlike_players_learns_its_own_best_response():
    """Player i wants its action to be the previous player's plus 0.1, and player 0 wants 0.2."""

    def payoffs(_, actions):
        own = jnp.concatenate(actions)
        return -((own - jnp.append(0.2, own[:-1] + 0.1)) ** 2)

    sample = train(nf.Game(actions=[nf.Box(0, 1)] * 6, payoffs=payoffs), policy="pure", iterations=1000)
    found = [sample(player, np.zeros((1, 0))).item() for player in range(6)]
    assert found == pytest.approx([0.2, 0.3, 0.4, 0.5, 0.6, 0.7], abs=0.005)
