"""policy=table against formulas, on each kind of game that it covers."""

import numpy as np
import pytest

import nashflock as nf
from support.line_games import all_pay, wins

SMALL = {"policy": "table", "evaluations": 1, "evaluation_payoffs": 4000}
QUANTILES = np.linspace(0.05, 0.95, 19)


def quantiles(solution, player, observation=None):
    return np.quantile(solution.sample(player, observation, n=40_000, seed=0)[:, 0], QUANTILES)


def auction(sample_state, observe, top, players=2, all_pay=False):
    """A state holds a value for each bidder, or one for all."""

    def payoffs(values, actions):
        bids = np.hstack(actions)
        won = (bids == bids.max(1, keepdims=True)) / (bids == bids.max(1, keepdims=True)).sum(1, keepdims=True)
        return won * values - (1 if all_pay else won) * bids

    return nf.BlackBoxGame([nf.Box(0, top)] * players, payoffs, sample_state, observe, batched=True)


@pytest.mark.parametrize(("prize", "symmetric"), [(1.0, False), (1.0, True), (1e-6, False), (1e6, False)])
def test_an_all_pay_contest_is_uniform_on_any_scale(prize, symmetric):
    solution = nf.solve(all_pay(prize, symmetric), max_payoffs=200_000, **SMALL)
    assert quantiles(solution, 1) / prize == pytest.approx(QUANTILES, abs=0.01)


def test_a_public_prize_stretches_the_mixture():
    game = auction(lambda rng, n: 1 + rng.random((n, 1)), lambda prize, _: prize, 2, all_pay=True)
    solution = nf.solve(game, cells=64, landmarks=4, **SMALL)
    for prize in (1.1, 1.5, 1.9):
        assert quantiles(solution, 0, [prize]) == pytest.approx(prize * QUANTILES, abs=0.03)


def test_two_private_values_give_a_point_and_a_mixture():
    game = auction(lambda rng, n: rng.choice([1.0, 4.0], (n, 2)), lambda values, p: values[:, p : p + 1], 4)
    solution = nf.solve(game, cells=96, **SMALL)
    assert quantiles(solution, 0, [1.0]).max() < 1.02
    assert quantiles(solution, 0, [4.0]) == pytest.approx((1 + 4 * QUANTILES) / (1 + QUANTILES), abs=0.03)


def test_continuous_private_values_bid_half():
    game = auction(lambda rng, n: rng.random((n, 2)), lambda values, p: values[:, p : p + 1], 1)
    values = np.linspace(0.3, 0.9, 2000)
    bids = nf.solve(game, cells=40, landmarks=10, **SMALL).sample(0, values, seed=0)[:, 0]
    assert np.sqrt(np.mean((bids - values / 2) ** 2)) < 0.03


def test_three_players_bid_the_square_of_a_uniform_number():
    game = auction(lambda rng, n: np.ones((n, 1)), None, 1, players=3, all_pay=True)
    assert quantiles(nf.solve(game, cells=40, **SMALL), 2) == pytest.approx(QUANTILES**2, abs=0.03)


def test_blotto_has_uniform_marginals():
    def payoffs(_, troops):
        return np.column_stack([wins(*troops).sum(1), wins(*troops[::-1]).sum(1)])

    game = nf.BlackBoxGame([nf.Simplex(3)] * 2, payoffs, batched=True, symmetric=True)
    assert quantiles(nf.solve(game, cells=18, **SMALL), 0) == pytest.approx(2 / 3 * QUANTILES, abs=0.03)


def test_hidden_chance_is_averaged():
    game = auction(lambda rng, n: 2 * rng.random((n, 1)), None, 2, all_pay=True)
    assert quantiles(nf.solve(game, cells=48, **SMALL), 0) == pytest.approx(QUANTILES, abs=0.03)


def test_a_budget_is_kept():
    plays = []

    def payoffs(_, actions):
        plays.append(len(actions[0]))
        return np.column_stack([wins(*actions), wins(*actions[::-1])]) - np.hstack(actions)

    solution = nf.solve(nf.BlackBoxGame([nf.Box(0, 1)] * 2, payoffs, batched=True), policy="table", max_payoffs=20_000)
    assert 10_000 < sum(plays) == solution.payoffs_used <= 20_000


def flat(spaces, observed=0):
    return nf.BlackBoxGame(
        spaces,
        lambda _, actions: -np.column_stack([(action**2).sum(1) for action in actions]),
        lambda rng, n: rng.random((n, 3)),
        lambda states, _: states[:, :observed],
        batched=True,
    )


@pytest.mark.parametrize(
    ("game", "reason"),
    [
        (flat([nf.Box(0, 1, shape=(3,))] * 2), "up to 2 free numbers"),
        (flat([nf.Box(0, 1)] * 7), "2 to 6 players, not 7"),
        (flat([nf.Box(0, 1)] * 2, observed=3), "up to 2 observed numbers"),
        (flat([nf.Box(0, 1)] * 5), r"would take [\d,]+ plays.*Raise max_payoffs"),
    ],
)
def test_a_game_that_does_not_fit_is_declined_with_the_reason(game, reason):
    with pytest.raises(nf.InputError, match=reason):
        nf.solve(game, policy="table", max_payoffs=30_000)
