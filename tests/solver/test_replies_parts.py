"""The pieces of averaged replies: jumps, cells and nodes, functions of the observation, and logit strategies."""

import numpy as np
import pytest
from known_statistics import auction

import nashflock as nf
from nashflock_games.playing.factory import simulator_for
from nashflock_solver.calibration.jumps import find_jumps
from nashflock_solver.methods.replies.lines import Line, interpolated
from nashflock_solver.methods.replies.purifying import purified
from nashflock_solver.strategies.basis import Basis
from nashflock_solver.strategies.logit import Logit, softmax


def jumps_of(game, budget, seed=0):
    simulator = simulator_for(game)
    found = find_jumps(simulator, np.random.default_rng(seed), [(s.lower, s.upper) for s in game.actions], budget)
    assert simulator.payoffs_used <= budget
    return found


@pytest.mark.parametrize("rule", ["first", "second", "all-pay"])
@pytest.mark.parametrize("bidders", [2, 12])
def test_every_bidder_finds_the_reserve_itself(rule, bidders):
    found = jumps_of(auction(bidders, rule, reserve=0.375), 10_000)
    assert found == {player: [(0, 0.374999, 0.375)] for player in range(bidders)}


@pytest.mark.parametrize("reserve", [0.1, 0.3, 0.7, 1 / 3, 0.5**0.5, 0.95])
def test_no_rounding_takes_a_side_of_a_jump_across_it(reserve):
    [(_, *sides)] = jumps_of(auction(2, "first", reserve=reserve), 10_000)[0]
    for below, above in (sides, np.float32(sides).tolist(), [float(f"{side:.7g}") for side in sides]):
        assert reserve - 2e-6 < below < reserve <= above < reserve + 2e-6


def test_a_fee_for_any_action_at_all_is_a_jump_at_the_bound():
    def payoffs(_, actions):
        return (efforts := np.hstack(actions)) * (1 - efforts) - 0.1 * (efforts > 0)

    assert jumps_of(nf.BlackBoxGame([nf.Box(0, 1)] * 2, payoffs, batched=True), 10_000)[1] == [(0, 0, 1e-7)]


@pytest.mark.parametrize("seed", range(5))
def test_a_rival_s_bid_and_a_kink_are_no_jumps(seed):
    kinked = nf.BlackBoxGame([nf.Box(0, 1)] * 2, lambda _, actions: -abs(np.hstack(actions) - 0.4), batched=True)
    for game in (auction(3, "first"), auction(3, "all-pay"), kinked):
        assert not any(jumps_of(game, 10_000, seed).values())


def test_cells_cover_each_segment_and_have_one_of_no_width_at_each_end():
    line = Line.even([0, 0.4, 0.41, 1], 50)
    lows, highs = line.cells
    assert (highs - lows).sum() == pytest.approx(0.99)
    assert (lows[1:] >= highs[:-1]).all()
    assert lows[lows == highs].tolist() == [0, 0.4, 0.41, 1]


def test_cells_and_nodes_gather_where_the_strategy_plays_but_leave_no_part_out():
    line = Line.even([0, 1], 100)
    weights = 1.0 * (abs(line.centres - 0.7) < 0.03)
    finer, nodes = line.refined(weights / weights.sum(), 100, line.segments), line.nodes(weights, 20, 0.5)
    assert (abs(finer.centres - 0.7) < 0.05).mean() > 0.5
    assert np.diff(finer.cells, axis=0).sum() == pytest.approx(1)
    assert len(nodes) == 20
    assert (abs(nodes - 0.7) < 0.05).sum() >= 10
    assert nodes[[0, -1]].tolist() == [0, 1]


def test_interpolation_is_exact_for_a_multilinear_function():
    points, at = [np.array([0, 0.3, 1]), np.array([0.0, 2])], [np.linspace(0, 1, 7), np.linspace(0, 2, 5)]
    known, wanted = (np.multiply.outer(1 + x, 3 - y).ravel() for x, y in (points, at))
    assert interpolated(known[None], points, at)[0] == pytest.approx(wanted)


def test_a_basis_fits_any_function_of_a_few_types_and_repeats_no_function():
    types = np.random.default_rng(0).choice([1.0, 2, 7, 50], (500, 1))
    seen = np.hstack([types, 2 * types, np.ones((500, 1))])
    features = Basis.of(seen, 30)(seen)
    assert features.shape[1] == np.linalg.matrix_rank(features) == 4


def test_a_finer_basis_fits_a_curve_better():
    seen = np.random.default_rng(0).lognormal(size=(2000, 1))
    errors = [np.linalg.lstsq(Basis.of(seen, most)(seen), np.sqrt(seen))[1].item() for most in (2, 5, 17)]
    assert errors[2] < errors[1] / 3 < errors[0] / 9


def test_a_logit_strategy_draws_cells_by_their_odds_and_evenly_within_them():
    cells = [np.array([[0, 0, 0.5], [0, 0.5, 1]])]
    strategy, quantiles = (
        Logit(nf.Box(0, 1), Basis(), cells, np.log([[0.2, 0.2, 0.6]])),
        np.array([0.1, 0.3, 0.55, 0.85]),
    )
    assert strategy.at(np.zeros((4, 0)), quantiles[None])[:, 0] == pytest.approx([0, 0.25, 0.625, 0.875])


def test_purifying_sharpens_each_type_s_choice_and_keeps_how_often_each_action_is_played():
    types, actions = np.linspace(0, 1, 1000), np.linspace(0, 1, 20)
    features, logits = np.column_stack([np.ones(1000), types]), 30 * np.array([-(actions**2), 2 * actions])
    before, after = (softmax(features @ own) for own in (logits, purified(logits, features)))
    assert after.mean(0) == pytest.approx(before.mean(0), abs=0.004)
    assert after.max(1).mean() > 0.7 > 0.25 > before.max(1).mean()
