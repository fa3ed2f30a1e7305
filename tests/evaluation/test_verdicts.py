import numpy as np
import pytest

import nashflock as nf
from nashflock_solver.evaluation.evaluator import evaluate
from nashflock_solver.evaluation.quality import grade
from support.evaluation import playing


@pytest.mark.parametrize(
    ("ends", "quality"),
    [
        ((0, 0.002, 0.01), "close"),
        ((0, 0.002, 0.011), "rough"),
        ((0.04, 0.05, 0.06), "rough"),
        ((0.08, 0.11, 0.3), "far"),
        ((0, 0.002, 0.3), "unverified"),
        ((0.005, 0.2, 0.5), "unverified"),
    ],
)
def test_a_verdict_goes_by_the_whole_range(ends, quality):
    assert grade(*(1000 * end for end in ends), stake=1000) == quality


def cournot(unit=1.0, top=1.0, extra=lambda outputs: 0, scales=(1, 1)):
    def payoffs(_, actions):
        outputs = np.hstack(actions) / unit
        return (outputs * (1 - outputs.sum(1, keepdims=True)) + extra(outputs)) * scales

    return nf.BlackBoxGame([nf.Box(0, top)] * 2, payoffs, batched=True)


def reading(game, action):
    return evaluate(game, playing([action]), max_payoffs=30_000)


@pytest.mark.parametrize(("output", "quality"), [(1 / 3, "close"), (0.28, "rough"), (0.1, "far")])
@pytest.mark.parametrize(
    "variant",
    [
        {"extra": lambda outputs: 1e6},
        {"extra": lambda outputs: -1 / 9},
        {"extra": lambda outputs: -1e6 * (outputs < 0.05)},
        {"unit": 1e7, "top": np.inf, "scales": (1e9, 1e9)},
        {"top": 1e6},
    ],
    ids=["an offset", "zero payoffs", "a fine", "large units", "loose bounds"],
)
def test_the_verdict_ignores_what_leaves_the_game_near_its_solution_alone(variant, output, quality):
    plain, changed = reading(cournot(), output), reading(cournot(**variant), output * variant.get("unit", 1))
    assert plain.quality == changed.quality == quality
    assert changed.relative_nashconv == pytest.approx(plain.relative_nashconv, rel=0.05, abs=1e-6)


def test_a_bound_near_the_solution_does_not_inflate_what_is_at_stake():
    def maker(top):
        def profit(_, prices):
            return (prices[0] - 80) / (1 + np.exp((prices[0] - 80) / 2))

        return nf.BlackBoxGame([nf.Box(0, top)], profit, batched=True)

    free, bounded = (reading(maker(top), 82.557) for top in (1000, 100))
    assert free.stake == pytest.approx(free.payoffs[0], rel=0.01)
    assert bounded.stake == pytest.approx(free.stake, rel=0.2)


def test_something_is_at_stake_where_competition_leaves_no_profit():
    def payoffs(_, actions):
        prices = np.hstack(actions)
        return (np.sign(prices[:, ::-1] - prices) + 1) / 2 * (prices - 0.4)

    bertrand = nf.BlackBoxGame([nf.Box(0, 1)] * 2, payoffs, batched=True)
    at_cost = reading(bertrand, 0.4)
    assert (at_cost.payoffs, at_cost.quality) == ([0, 0], "close")
    assert reading(bertrand, 0.6).quality == "far"


def test_a_flat_payoff_is_not_taken_for_a_verified_equilibrium():
    flat = nf.BlackBoxGame([nf.Box(0, 1)], lambda _, actions: 0 * actions[0], batched=True)
    found = reading(flat, 0.5)
    assert (found.nashconv, found.quality) == (0, "unverified")
    assert "Nothing seems to be at stake" in found.verdict


def test_a_large_player_does_not_hide_a_small_one_who_is_far_off():
    def sampler(player, seen, rng):
        return np.full((len(seen), 1), [0.45, 0.1][player])

    found = evaluate(cournot(scales=(1e6, 1)), sampler, max_payoffs=30_000)
    assert found.relative_nashconv < 1e-4
    assert (found.quality, found.outweighed) == ("rough", [1])


def test_the_papers_grid_never_verifies_a_result_as_close():
    assert evaluate(cournot(), playing([1 / 3]), method="paper").quality == "unverified"


def test_a_tiny_gain_at_a_mixture_s_lowest_action_does_not_shrink_what_is_at_stake():
    def tilted(_, actions):
        bids = np.hstack(actions)
        return (bids > bids[:, ::-1]) - 1.01 * bids

    def uniform(player, observations, rng):
        return rng.random((len(observations), 1))

    uniform.at_quantiles = lambda player, observations, quantiles: quantiles.T
    found = evaluate(nf.BlackBoxGame([nf.Box(0, 1)] * 2, tilted, batched=True), uniform, max_payoffs=4_000_000)
    assert found.low <= 0.01 <= found.high
    assert found.stake > 0.3
