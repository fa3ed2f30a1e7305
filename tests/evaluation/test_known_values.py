import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nashflock_games.game import Game
from nashflock_games.spaces import Box, Simplex
from nashflock_solver.evaluation.evaluator import Evaluator
from support.evaluation import bidding, built_in, first_price, playing, shading_nashconv


def quick(game, sampler, **keywords):
    return Evaluator(game).evaluate(sampler, thoroughness="quick", **keywords)


def assert_reads(evaluation, truth, rel=0.05):
    assert evaluation.nashconv == pytest.approx(truth, rel=rel)
    assert evaluation.low <= evaluation.nashconv <= evaluation.high


@pytest.mark.parametrize(
    ("name", "near_zero", "wrong", "at_least"),
    [
        ("visibility", 0.003, lambda player, seen, rng: rng.random((len(seen), 1)), 0.3),
        ("blotto", 0.005, lambda player, seen, rng: rng.dirichlet(np.ones(3), len(seen)), 0.3),
        ("chopstick", 0.005, lambda player, seen, rng: rng.random((len(seen), 3)) / 2, 0.05),
        ("auction-private-values", 0.00005, bidding(0.6), 0.01),
        ("auction-affiliated-values", 0.0003, bidding(0.5), 0.03),
        ("auction-common-values", 0.0005, lambda player, seen, rng: seen / (2 + seen / 2), 0.6),
        ("auction-complete-information", 0.003, bidding(0.5), 0.45),
        ("auction-asymmetric-information", 0.0005, bidding(0.5), 0.2),
    ],
)
def test_a_known_equilibrium_reads_near_zero_and_a_wrong_strategy_does_not(name, near_zero, wrong, at_least):
    game, evaluator = built_in(name)
    mixed = not name.endswith("values")
    exact = evaluator.evaluate(game.equilibrium, shared=True, thoroughness="careful" if mixed else "quick")
    assert exact.low < near_zero / 10
    assert exact.nashconv < near_zero
    assert exact.distance < 0.02

    mistaken = evaluator.evaluate(wrong, shared=True, thoroughness="quick")
    assert mistaken.nashconv > at_least
    assert mistaken.low > 10 * exact.nashconv
    assert mistaken.distance > 3 * exact.distance


def test_truthful_first_price_bidding_reads_a_sixth_with_everything_else_as_worked_out_by_hand():
    found = built_in("auction-private-values")[1].evaluate(bidding(1), max_payoffs=40_000_000)
    assert_reads(found, 1 / 6, rel=0.01)
    assert found.low < 1 / 6 < found.high
    assert found.gaps == pytest.approx([1 / 12] * 2, rel=0.01)
    assert found.payoffs == pytest.approx([0, 0], abs=1e-6)
    assert found.statistics == pytest.approx({"revenue": 2 / 3, "efficiency": 1}, abs=0.002)
    assert (found.distance_kind, found.distance) == ("rmse", pytest.approx(12**-0.5, rel=0.01))
    (value,), (bid,), gain = found.players[0].deviation.model_dump().values()
    assert value > 0.95
    assert (bid, gain) == pytest.approx((value / 2, value**2 / 4), abs=0.03)


def test_a_gap_of_a_thousandth_is_measured_and_a_shared_strategy_is_evaluated_once():
    evaluator = built_in("auction-private-values")[1]
    found = evaluator.evaluate(bidding(0.53), thoroughness="quick", shared=True)
    assert_reads(found, shading_nashconv(0.53))
    assert found.high < 0.0013
    assert found.players[0] == found.players[1]


@pytest.mark.parametrize("cap", [300_000, 2_000_000])
def test_a_capped_search_of_a_jax_game_is_not_coarse(cap):
    found = built_in("auction-private-values")[1].evaluate(bidding(0.55), max_payoffs=cap, shared=True)
    assert found.low < shading_nashconv(0.55) < found.high < 0.005


def test_sharing_is_ignored_when_the_game_is_not_symmetric():
    evaluator = built_in("auction-asymmetric-information")[1]
    informed, uninformed = evaluator.evaluate(playing([0.25]), shared=True, thoroughness="quick").gaps
    # Outbid the rival when the value is above 1/4, and otherwise lose; or always outbid, for 1/2 - 1/4.
    assert informed == pytest.approx(0.75**2 / 2 - 0.125, rel=0.05)
    assert uninformed == pytest.approx(0.125, rel=0.01)


def test_an_even_split_in_blotto_reads_one():
    found = built_in("blotto")[1].evaluate(playing([1 / 3] * 3), thoroughness="quick", shared=True)
    assert (found.low, found.nashconv, found.high) == pytest.approx((1, 1, 1), abs=1e-4)
    assert found.distance_kind == "wasserstein"


def test_random_budgets_are_conditioned_on():
    # Against an even split, r times the rival's budget takes min(floor(3r), 3) fields, where it took 0 or 3.
    found = built_in("blotto-random-budgets")[1].evaluate(playing([1 / 3] * 3), max_payoffs=40_000_000)
    assert_reads(found, 2 * (1 / 6 + 2 / 6))


def test_the_search_finds_the_corner_of_a_ten_dimensional_simplex():
    found = built_in("blotto", battlefields=10)[1].evaluate(playing([0.1] * 10), thoroughness="quick", shared=True)
    assert_reads(found, 2 * (9 - 5), rel=1e-4)


def test_the_search_climbs_a_smooth_peak_in_ten_dimensions():
    peak = np.random.default_rng(0).dirichlet(np.full(10, 5.0))
    game = Game([Simplex(10)], lambda _, actions: -jnp.sum((actions[0] - peak) ** 2, keepdims=True))
    nearby = 0.9 * peak + 0.01
    assert_reads(quick(game, playing(nearby)), ((nearby - peak) ** 2).sum(), rel=0.02)


def test_the_jump_just_above_a_rivals_atom_is_found():
    found = built_in("auction-complete-information")[1].evaluate(bidding(0.37), thoroughness="quick", shared=True)
    for response in (player.deviation for player in found.players):
        assert 0 < response.action[0] - 0.37 * response.observation[0] < 1e-5


@pytest.mark.parametrize(
    "units",
    [
        {"scale": 1e-6, "payoff_scale": 1e6},
        {"scale": 1e4, "offset": -1e6, "payoff_offset": 1e3, "space": Box(-math.inf, math.inf)},
        {"space": Box(0, 1e6)},
    ],
)
def test_a_response_is_learned_without_a_conditional_sampler_in_any_units(units):
    def bid(player, values, rng):
        return units.get("offset", 0) + units.get("scale", 1) * 0.6 * values.astype(float)

    found = quick(first_price(**units), bid)
    assert_reads(found, units.get("payoff_scale", 1) * shading_nashconv(0.6))
    assert "learned" in found.description
    assert any("sample_state_given" in caveat for caveat in found.caveats)


def test_a_learned_response_reads_near_zero_at_the_equilibrium():
    assert quick(first_price(), bidding(0.5)).high < 0.002


def test_a_learned_response_follows_an_observation_of_many_numbers():
    game = Game(
        [Box(-math.inf, math.inf)],
        lambda state, actions: -((actions[0] - state.sum()) ** 2),
        lambda key: jax.random.normal(key, (12,)),
        lambda state, player: state,
    )
    assert_reads(quick(game, playing([0.0])), 12)


def test_equal_observations_reveal_nothing_of_the_hidden_state():
    # The player sees only the sign of the state, and is paid for guessing all of it.
    game = Game(
        [Box(-1, 1)],
        lambda state, actions: -((actions[0] - state) ** 2),
        lambda key: jax.random.uniform(key, minval=-1),
        lambda state, player: jnp.sign(state),
    )
    found = quick(game, playing([0.0]))
    assert_reads(found, 0.25, rel=0.01)
    assert not any("sample_state_given" in caveat for caveat in found.caveats)


def test_an_unbounded_space_is_searched_far_beyond_the_strategys_range():
    # Nothing changes near the actions in play: only a bid above 50 wins.
    game = Game([Box(0, math.inf)], lambda _, actions: jnp.where(actions[0] > 50, 150 - actions[0], 0))
    assert_reads(quick(game, lambda player, seen, rng: rng.random((len(seen), 1))), 100, rel=0.01)


def test_players_may_differ_in_space_and_observation_and_states_may_hold_keys():
    def payoffs(state, actions):
        noise = jax.random.poisson(state["key"], 1.0) - 1
        guess, shares, pair = actions
        return jnp.stack([-((guess[0] - state["x"]) ** 2), shares[2] + noise, -jnp.sum((pair - 1) ** 2)])

    def sample_state(key):
        first, second = jax.random.split(key)
        return {"x": jax.random.uniform(first), "key": second}

    game = Game(
        [Box(0, 1), Simplex(3, total=6), Box(-2, 2, shape=(2, 2))],
        payoffs,
        sample_state,
        lambda state, player: state["x"] if player == 0 else jnp.zeros(0),
        sample_state_given=lambda key, player, seen: {"x": seen[0], "key": key},
        statistics=lambda state, actions: {"x": state["x"]},
    )
    fixed = [[0.5], [2, 2, 2], [0, 0, 0, 0]]
    found = quick(game, lambda player, seen, rng: np.tile(fixed[player], (len(seen), 1)), max_payoffs=1_500_000)
    assert found.gaps == pytest.approx([1 / 12, 4, 4], rel=0.05)
    assert found.statistics == pytest.approx({"x": 0.5}, abs=0.01)


def test_twenty_players_are_told_apart_with_no_more_traces_than_three():
    def traces_and_gaps(players):
        traces = []

        def payoffs(state, actions):
            traces.append(1)
            return -jnp.arange(1, players + 1) * (jnp.concatenate(actions) - state) ** 2

        game = Game(
            [Box(0, 1 + player) for player in range(players)],
            payoffs,
            lambda key: jax.random.uniform(key, (players,)),
            lambda state, player: state[player],
            sample_state_given=lambda key, player, seen: jax.random.uniform(key, (players,)).at[player].set(seen[0]),
        )
        found = quick(game, lambda player, seen, rng: seen + 0.1 * (seen < 0.5), max_payoffs=players * 250_000)
        return len(traces), found.gaps

    (few, _), (many, gaps) = traces_and_gaps(3), traces_and_gaps(20)
    assert many == few
    assert gaps == pytest.approx(0.005 * np.arange(1, 21), rel=0.15)
