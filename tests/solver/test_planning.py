import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nashflock as nf
from nashflock_solver.core.leading import LeadingStage
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.core.settings import Settings
from nashflock_solver.methods.atoms.features import find_features
from nashflock_solver.planner import plan_run


def first_price(unit=1.0, upper=np.inf, offset=0.0, players=2):
    def payoffs(values, actions):
        bids = np.concatenate(actions, axis=1)
        return offset + (bids == bids.max(1, keepdims=True)) * (values - bids)

    return nf.BlackBoxGame(
        actions=[nf.Box(0, upper)] * players,
        payoffs=payoffs,
        sample_state=lambda rng, n: unit * rng.random((n, players)),
        observe=lambda values, player: values[:, player : player + 1],
        batched=True,
    )


@pytest.mark.parametrize(("unit", "upper"), [(1e-3, np.inf), (1, np.inf), (1e4, np.inf), (1, 1000)])
def test_calibration_finds_the_scale_of_actions_and_payoffs(unit, upper):
    player = plan_run(first_price(unit, upper, offset=1e6), Settings(policy="pure")).scales.players[0]
    assert 0.5 < player.window_high[0] / unit < 3
    assert 0.05 < player.payoff_scale / unit < 1


@pytest.mark.parametrize("players", [6, 12, 20])
@pytest.mark.parametrize("seed", range(3))
def test_each_of_many_bidders_gets_a_window_in_which_it_can_win(players, seed):
    scales = plan_run(first_price(players=players), Settings(seed=seed, policy="pure")).scales
    assert all(0.5 < player.window_high[0] < 2 for player in scales.players)


@pytest.mark.parametrize(("unit", "upper"), [(1e-3, np.inf), (1e4, np.inf), (1, 1000)])
def test_a_surrogate_s_first_pass_finds_those_scales_too(unit, upper):
    game = first_price(unit, upper, offset=1e6)
    plan = plan_run(game, Settings())
    played = plan.stages[0].pass_rounds[0].played
    arrays = next(at.arrays for at in LeadingStage(game, plan).checkpoints() if at.round == played)
    player = plan.stages[0].measured_scales(plan.scales, arrays).players[0]
    assert 0.5 < player.window_high[0] / unit < 3
    assert 0.05 < player.payoff_scale / unit < 1


def test_a_small_budget_does_not_narrow_the_range_of_observations():
    for player in plan_run(first_price(), Settings(max_payoffs=10_000)).scales.players:
        assert (*player.observation_low, *player.observation_high) == pytest.approx((0, 1), abs=0.01)


def test_bounds_that_suit_the_game_are_its_window():
    assert plan_run(first_price(upper=2), Settings()).scales.players[0].window_high == (2,)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(st.integers(10_000, 10**8), st.sampled_from(["auto", "pure", "atoms", "network"]))
def test_a_plan_keeps_within_max_payoffs_and_uses_most_of_them(limit, policy):
    game, given = first_price(), Settings(max_payoffs=limit, policy=policy)
    plans = [plan_run(game, given)]
    if plans[0].provisional:
        # The surrogate gives up after its first pass, or not at all.
        first = plans[0].stages[0]
        plans.append(plan_run(game, given, spent=first.scouting + first.passes[0], after=first.kind))
    for plan in plans:
        training = sum(stage.most_plays for stage in plan.stages)
        reviews = sum(round > plan.first_replicated or not plan.sequential for round in plan.milestones)
        evaluation = reviews and plan.review_payoffs * (reviews + 1) + plan.final_payoffs
        assert min(limit / 2, 10**6) < plan.calibration_payoffs + training + evaluation <= limit


def test_milestones_hold_the_start_and_every_stages_end():
    plan = plan_run(first_price(), Settings(iterations=101))
    assert plan.iterations == 101
    assert {0, *plan.stage_ends} <= set(plan.milestones)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sigmaa": 1}, "Did you mean 'sigma'"),
        ({"directions": "0"}, "or per-worker"),
        ({"iterations": True}, "must be a number"),
        ({"policy": "pure", "noise_dim": 2}, "belongs to policy=network"),
        ({"policy": "network", "atoms": 8}, "atoms"),
        ({"policy": "pure", "atoms": 8}, "atoms"),
        ({"max_payoffs": 49}, "too few"),
        ({"max_payoffs": 9999, "policy": "pure"}, "too few"),
        ({"max_payoffs": 20_000, "iterations": 10**6}, "Raise max_payoffs"),
        ({"directions": 2**20, "iterations": 10}, "the limits are"),
        ({"hidden": "1000000,1000000"}, "GiB of memory"),
        ({"evaluator": "milp"}, "milp"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_cause(values, message):
    with pytest.raises(nf.InputError, match=message):
        plan_run(first_price(), parse_settings(values))


def test_landmarks_follow_the_one_combination_that_payoffs_depend_on():
    budgets = np.random.default_rng(0).random((1000, 2))
    budgets[7, 0] = 0  # A single zero must not rule out the logarithm.
    signatures = (budgets[:, :1] / budgets[:, 1:] > np.geomspace(0.1, 10, 100)).astype(float)
    features = find_features(budgets, signatures, 16)
    along, across = np.array(features.projection)
    assert features.log_floor is not None
    assert along[0] == pytest.approx(-along[1], rel=0.05)
    assert np.linalg.norm(across) < 0.05 * np.linalg.norm(along)


def test_few_distinct_observations_get_one_landmark_each():
    features = find_features(np.tile([[0.0], [1.0], [1.0], [3.0]], (50, 1)), None, 8)
    assert (np.abs(features.landmarks) < 100).sum() == 3


@pytest.mark.parametrize("policy", ["auto", "network"])
@pytest.mark.parametrize("blocks", [101, 1000])
def test_a_round_can_be_cut_for_many_workers_within_the_same_budget(policy, blocks):
    plan = plan_run(first_price(), Settings(policy=policy, blocks=blocks))
    assert all(blocks <= stage.blocks <= 2 * blocks for stage in plan.stages if stage is not plan.sequential)
    assert sum(stage.most_plays for stage in plan.stages) <= 2_000_000


@pytest.mark.parametrize(("directions", "cause"), [(4, "into 8 blocks at most"), ("per-worker", "one block for each")])
def test_blocks_that_the_directions_cannot_fill_are_refused(directions, cause):
    with pytest.raises(nf.InputError, match=cause):
        plan_run(first_price(), Settings(directions=directions, blocks=100))
