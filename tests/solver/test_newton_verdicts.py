"""A zero slope is only local. Newton's method must not take it for an equilibrium, and must give up cheaply."""

import numpy as np
import pytest

import nashflock as nf
from nashflock_solver.methods.newton.rays import jump_estimates
from support.large_markets import assert_honest
from support.smooth_games import duel, duel_nashconv, game_of, run


def wins(own, rival):
    return (own > rival) + (own == rival) / 2


def bowl(own, rival):
    return -((own - 0.3 - rival / 5) ** 2).sum(1)


def hill(own, width):
    return np.exp(-(((own - 0.85) / width) ** 2).sum(1))


# By name: the numbers in an action, and the payoff.
TRAPS = {
    "minimum": (1, lambda own, rival: ((own - 0.5) ** 2 + own * (rival - 0.5) / 10).sum(1)),
    "saddle": (2, lambda own, rival: 3 * (own - 0.5).prod(1) - ((own - 0.5) ** 2 - rival).sum(1)),
    "second peak": (1, lambda own, rival: bowl(own, rival) + 0.3 * hill(own, 0.08)),
    "second peak off the axes": (2, lambda own, rival: bowl(own, rival) + 0.6 * hill(own, 0.1)),
    "narrow region": (1, lambda own, rival: bowl(own, rival) + 0.3 * (abs(own - 0.8) < 0.01).all(1)),
    "oblique bonus": (2, lambda own, rival: bowl(own, rival) + 0.03 * (own.sum(1) > 0.95)),
    "entry fee": (2, lambda own, rival: bowl(own, rival) - 0.4 * own.any(1)),
}
ROUGH = {
    "all-pay": (1, lambda own, rival: (wins(own, rival) - own).sum(1)),
    "bertrand": (1, lambda own, rival: (wins(rival, own) * (own - 0.2) * (1 - own)).sum(1)),
    "fine": (1, lambda own, rival: bowl(own, rival) - 50 * (own + rival - 0.5).clip(0).sum(1)),
    "cap": (1, lambda own, rival: (np.minimum(own, 0.37) * (2 - rival) - own).sum(1)),
    "ridge": (2, lambda own, rival: bowl(own, rival) - 3 * abs(own @ [1, -2] + 0.1)),
}
GAMES = TRAPS | ROUGH


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize("shock", [0, 0.05])
@pytest.mark.parametrize("name", GAMES)
def test_the_range_holds_the_truth(name, shock, alone):
    size, payoff = GAMES[name]
    result = run(duel(payoff, nf.Box(0, 1, shape=(size,)), shock), size * (10_000 if shock else 1000), alone=alone)
    if result.last.verdict:
        assert_honest(result.found, duel_nashconv(payoff, result.last.profile), slack=1e-5)
        assert not (result.last.reason and result.last.verdict.settled)


@pytest.mark.parametrize("name", ["minimum", "saddle", "second peak", "second peak off the axes"])
def test_it_goes_on_from_a_better_hill(name):
    size, payoff = TRAPS[name]
    result = run(duel(payoff, nf.Box(0, 1, shape=(size,))), 5000)
    assert result.found.quality == "close"
    assert duel_nashconv(payoff, result.last.profile) < 1e-8


@pytest.mark.parametrize("shock", [0, 0.05])
@pytest.mark.parametrize("name", ROUGH)
def test_it_gives_up_early_on_kinks_and_jumps(name, shock):
    size, payoff = ROUGH[name]
    result = run(duel(payoff, nf.Box(0, 1, shape=(size,)), shock), 100_000)
    assert result.last.verdict is None
    assert result.last.reason.startswith("Newton's method gave up, because")
    assert result.plays < size * (1000 if shock else 150)


def test_blotto_is_given_up():
    game = duel(lambda own, rival: wins(own, rival).sum(1), nf.Simplex(3))
    assert run(game, 10_000).plays < 300
    found = run(game, 1000, alone=True).found
    # Against a pure strategy each player can win two of the three fields, and together they win three.
    assert_honest(found, 1.0, slack=1e-9)
    assert found.quality != "close"


def test_a_kink_far_from_the_equilibrium_does_no_harm():
    game = game_of([nf.Box(0, 100)] * 4, lambda q: q * ((60 - q.sum(1, keepdims=True)).clip(0) - 10))
    result = run(game, 2000)
    assert result.point == pytest.approx([10] * 4, rel=1e-4)
    assert result.last.verdict.settled


def test_a_payoff_that_rises_without_end():
    result = run(game_of([nf.Box(0, np.inf)], np.sqrt), 1000, alone=True)
    assert "without end" in result.last.reason
    assert result.found.quality != "close"


def test_a_rare_fine_that_the_search_never_met_widens_the_range():
    def payoffs(audits, actions):
        return -((actions[0] - 0.6) ** 2) - 10 * (audits < 0.01) * (actions[0] > 0.4)

    result = run(
        nf.BlackBoxGame([nf.Box(0, 1)], payoffs, lambda rng, n: rng.random((n, 1)), batched=True), 20_000, alone=True
    )
    (action,) = result.point
    assert_honest(result.found, (action - 0.6) ** 2 + 0.1 * (action > 0.4) - 0.04)


@pytest.mark.parametrize("bonus", [0.0005, 0.001])
def test_a_jump_before_a_ray_s_first_play_widens_the_range(bonus):
    def payoff(own, rival):
        return bowl(own, rival) + bonus * (own > 0.395).all(1)

    result = run(duel(payoff, nf.Box(0, 10)), 70, alone=True)
    assert result.found.high >= duel_nashconv(payoff, result.last.profile) > result.found.nashconv


def test_cubic_stencils_agree_on_a_jump_and_on_nothing_else():
    places = np.array([0, 0.1, 0.25, 0.3, 0.5, 0.55, 0.8, 1])
    estimates = jump_estimates(places, (3 * places**2 - places + 0.7 * (places > 0.4))[:, None])[..., 0]
    assert estimates[:, 3] == pytest.approx(0.7)
    assert np.delete(np.nanmin(estimates, 0), 3).max() < 1e-9
