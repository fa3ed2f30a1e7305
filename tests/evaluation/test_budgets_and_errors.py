import math

import jax.numpy as jnp
import numpy as np
import pytest

from nashflock_games.errors import GameError, InputError
from nashflock_games.game import BlackBoxGame, Game
from nashflock_games.spaces import Box, Simplex
from nashflock_solver.evaluation.evaluator import evaluate
from support.evaluation import PlainFirstPrice, bidding, built_in, playing, shading_nashconv


@pytest.mark.parametrize("conditional", [False, True])
def test_a_black_box_is_never_played_more_than_allowed_and_every_play_is_reported(conditional):
    for cap in [52, 53, 77, 130, 350, 1000, 2049, 9999, 70_000]:
        auction = PlainFirstPrice(conditional)
        found = evaluate(auction.game, bidding(0.8), max_payoffs=cap)
        assert cap / 3 < auction.plays == found.payoffs_used <= cap
        assert found.low <= found.nashconv <= found.high < math.inf


@pytest.mark.parametrize("method", ["search", "paper", "milp"])
def test_a_jax_game_keeps_to_its_budget_too(method):
    game, evaluator = built_in("blotto")
    for cap in [52, 1000, 30_000, 400_000][: 2 if method == "milp" else 4]:
        assert evaluator.evaluate(game.equilibrium, max_payoffs=cap, method=method).payoffs_used <= cap


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize(("share", "cap"), [(1, 1000), (0.6, 1000), (0.5, 1000), (1, 20_000), (0.6, 20_000)])
def test_the_range_holds_the_truth_on_small_budgets(conditional, share, cap):
    game, truth = PlainFirstPrice(conditional).game, shading_nashconv(share)
    found = [evaluate(game, bidding(share), max_payoffs=cap, seed=seed) for seed in range(20)]
    assert sum(one.low <= truth + 1e-12 <= one.high for one in found) >= 19
    assert np.median([one.high - one.low for one in found]) < 15 / cap**0.5


@pytest.mark.parametrize("conditional", [False, True])
def test_a_black_box_reads_accurately_with_its_default_budget(conditional):
    game = PlainFirstPrice(conditional).game
    assert evaluate(game, bidding(1)).nashconv == pytest.approx(1 / 6, rel=0.03)
    assert evaluate(game, bidding(0.58)).nashconv == pytest.approx(shading_nashconv(0.58), rel=0.25)
    assert evaluate(game, bidding(0.5)).high < 0.004


def test_one_seed_gives_one_result_and_another_gives_another():
    game, evaluator = built_in("visibility")
    first, again, other = (evaluator.evaluate(game.equilibrium, seed=s, max_payoffs=10**6) for s in (1, 1, 2))
    assert first == again != other


def test_a_budget_too_small_for_the_players_is_refused():
    with pytest.raises(InputError, match="2 players takes at least 52 payoffs, not 51"):
        evaluate(PlainFirstPrice(False).game, bidding(1), max_payoffs=51)


@pytest.mark.parametrize(
    ("space", "sampler", "message"),
    [
        (Box(0, 1), playing([0.5, 0.5]), r"shape \(256, 1\), not \(256, 2\)"),
        (Box(0, 1), playing([math.nan]), "not finite"),
        (Box(0, 1), playing([1.5]), r"the action \[1.5\], outside Box\(0.0, 1.0\)"),
        (Box(0, 1), lambda player, seen, rng: "high", "array of numbers, not str"),
        (Simplex(2), playing([0.7, 0.7]), "outside Simplex"),
        (Simplex(2), playing([0.0, 0.0]), "outside Simplex"),
    ],
)
def test_a_broken_strategy_is_explained(space, sampler, message):
    with pytest.raises(InputError, match=message):
        evaluate(BlackBoxGame([space], lambda _, actions: [0.0]), sampler, max_payoffs=1000)


def test_a_payoff_that_is_not_finite_at_a_deviation_names_the_play():
    game = Game([Box(0, 1)], lambda _, actions: jnp.sqrt(0.9 - actions[0]))
    with pytest.raises(GameError, match="nan"):
        evaluate(game, playing([0.5]), max_payoffs=10**6)


def test_a_game_may_overflow_far_from_where_anyone_plays():
    game = BlackBoxGame([Box(0, math.inf)], lambda _, actions: [10 * actions[0][0] - math.exp(10 * actions[0][0]) / 20])
    found = evaluate(game, playing([0.5]), max_payoffs=20_000)
    assert found.nashconv == pytest.approx(math.log(20) - 1 - 5 + math.exp(5) / 20, rel=0.01)
