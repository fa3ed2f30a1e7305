"""NashConv over whole strategies, against gaps that are known."""

import numpy as np
import pytest
from move_gaps import cases, holds, is_falsely_close

import nashflock as nf
from nashflock_solver.evaluation.episodes.audit import cells

KNOWN = cases()


def evaluate(name, episodes):
    return nf.evaluate(KNOWN[name].rules.game(black_box=True), KNOWN[name].strategy, max_payoffs=episodes)


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_the_range_holds_the_gap(name):
    found = evaluate(name, 20_000)
    assert holds(KNOWN[name], found)
    assert not is_falsely_close(KNOWN[name], found)
    assert "jointly" not in name or found.low > KNOWN[name].gap / 2


def test_a_gain_that_needs_two_moves_changed_together_is_found_and_shown():
    found = evaluate("a ridge (jointly)", 4000)
    assert found.nashconv == pytest.approx(0.08, abs=0.01)
    assert [own.deviation.action[0] for own in found.players[0].moves] == pytest.approx([0.5, 0.5], abs=0.06)
    assert [row[1] for row in found.by_move()[1]] == ["capacity", "output"]


def test_the_gap_is_laid_to_the_move_that_is_wrong():
    player = evaluate("forward market, no forward sales (jointly)", 4000).players[0]
    assert {own.move: own.share for own in player.moves} == pytest.approx({"forward": 1, "output": 0}, abs=0.02)
    assert (player.deviation.move, player.deviation.action[0]) == ("forward", pytest.approx(0.25, abs=0.03))


def test_a_deviation_cannot_use_what_act_is_not_given():
    """One who could count its turns would earn 1 more."""

    def play(rng, act):
        first, second = (act(0, "aim", [])[0] for _ in range(2))
        return [-2 * first**2 - 2 * (1 - second) ** 2]

    game = nf.BlackBoxSequentialGame(1, {"aim": nf.Box(0, 1)}, play)
    found = nf.evaluate(game, lambda player, move, seen: np.full(len(seen), 0.5), max_payoffs=3000)
    assert found.nashconv < 1e-6
    assert "only what `act` is given" in found.description


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_deviation_is_found_where_chance_is_slight(seed):
    """It is one plan in 300, and there are episodes for fewer if each is played often."""

    def play(rng, act):
        done = np.concatenate([act(0, move, []) for move in "abc"])
        return [(abs(done - [0.8, 0.7, 0.85]).max() < 0.075) - 0.1 * done.sum() * rng.normal(1, 0.01)]

    game = nf.BlackBoxSequentialGame(1, dict.fromkeys("abc", nf.Box(0, 1)), play)
    found = nf.evaluate(game, lambda player, move, seen: np.zeros(len(seen)), max_payoffs=60_000, seed=seed)
    assert found.nashconv == pytest.approx(0.78, abs=0.03)


@pytest.mark.slow
def test_a_far_deviation_that_pays_only_some_types_is_seldom_missed():
    case = KNOWN["a new technique for high types (jointly)"]
    found = [nf.evaluate(case.rules.game(True), case.strategy, max_payoffs=20_000, seed=seed) for seed in range(10)]
    assert sum(own.low > case.gap / 2 for own in found) >= 9


def test_a_margin_that_is_kept_from_a_cliff_counts():
    def play(rng, act):
        rival = rng.uniform(0.5, 1)
        price = act(0, "undercut", [rival])[0]
        return [price * (price <= rival)]

    game = nf.BlackBoxSequentialGame(1, {"undercut": nf.Box(0, 1)}, play)
    found = nf.evaluate(game, lambda player, move, rival: rival - 0.008, max_payoffs=6000)
    assert found.low <= 0.008 <= found.high < 0.05
    assert found.nashconv > 0.002


def test_cells_halve_the_observations_and_keep_equal_ones_together():
    seen = np.column_stack([np.random.default_rng(0).random(64), np.arange(64) % 2])
    assert np.bincount(cells(seen[:, :1], 3)).tolist() == [8] * 8
    assert np.array_equal(cells(seen[:, 1:], 5), seen[:, 1])
