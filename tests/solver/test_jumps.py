"""What a few plays on a line say of a jump between them."""

import numpy as np
import pytest

import nashflock as nf
from nashflock_solver.methods.surrogate.jumps import has_ladder, hidden_gain, ladder

LINE, PEAK = nf.Box(0, 4), np.ones(1)
# Each peaks at 1.
PAYOFFS = {
    "quadratic": lambda x: -((x - 1) ** 2),
    "logarithmic": lambda x: np.log(x + 0.2) - x / 1.2,
    "contest": lambda x: 4 * x / (x + 1) - x,
}


def stake_of(payoff):
    return min(payoff(1.0) - payoff(np.array([0.0, 2.0])))


def most_gain(payoff, stake, rungs):
    played = np.vstack([PEAK, ladder(LINE, PEAK, rungs)])
    gains = payoff(played[:, 0]) - payoff(1.0)
    return max(gains.max(), hidden_gain(LINE, played, gains, stake))


@pytest.mark.parametrize("payoff", PAYOFFS.values(), ids=PAYOFFS)
def test_a_whole_ladder_clears_a_smooth_peak_and_two_rungs_do_not(payoff):
    stake = stake_of(payoff)
    assert most_gain(payoff, stake, rungs=8) == 0
    assert most_gain(payoff, stake, rungs=2) > 0.05 * stake


def test_a_fine_beside_the_peak_is_no_jump():
    assert most_gain(lambda x: x - x**2 / 5 - 100 * np.maximum(x - 1, 0), stake=0.8, rungs=8) == 0


@pytest.mark.parametrize("rungs", [0, 2, 8])
@pytest.mark.parametrize("place", [-0.18, 0.17, 0.3])
@pytest.mark.parametrize("payoff", PAYOFFS.values(), ids=PAYOFFS)
def test_a_jump_that_no_play_gains_from_is_allowed_for(payoff, place, rungs):
    stake = stake_of(payoff)
    height = payoff(1.0) - payoff(1 + place) + 0.02 * stake

    def jumping(x):
        return payoff(x) + height * ((x - 1) / place >= 1)

    assert most_gain(jumping, stake, rungs) >= 0.02 * stake


def test_a_ladder_keeps_to_the_side_that_a_bound_leaves():
    assert ladder(LINE, np.array([4.0]), 3)[:, 0] == pytest.approx([2.4, 3.36, 2.88])
    assert not has_ladder(LINE, np.zeros(1))
    assert not has_ladder(nf.Discrete(5), np.array([2.0]))
