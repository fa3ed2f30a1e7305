"""What a few plays on a line say of a sharp peak between them."""

import numpy as np
import pytest

from nashflock_solver.methods.surrogate.peaks import gain_at_kink, stake_between_fines

# The strategy, its repeat in another rounding, two plays beside it, a ladder, no action and twice the action.
PLAYED = np.array([1, 1 + 1e-7, 0.99, 1.01, 1.4, 0.6, 1.16, 0.84, 1.28, 0.72, 0, 2])


def gains_of(payoff, played=PLAYED):
    return payoff(played) - payoff(1.0)


@pytest.mark.parametrize("kink", [0.993, 0.999, 1.002, 1.008])
@pytest.mark.parametrize(("below", "above"), [(30, 30), (1, 200), (200, 1)])
def test_a_kink_between_two_plays_is_found_exactly(kink, below, above):
    def payoff(x):
        return np.minimum(below * (x - kink), above * (kink - x))

    gains = gains_of(payoff)
    assert gain_at_kink(PLAYED, gains, residuals=gains) == pytest.approx(-payoff(1.0))


def test_a_round_peak_is_allowed_little_and_nothing_if_the_model_has_it():
    gains = gains_of(lambda x: -((x - 1) ** 2))
    assert 0 < gain_at_kink(PLAYED, gains, residuals=gains) < 1e-4
    assert gain_at_kink(PLAYED, gains, residuals=np.zeros_like(gains)) == 0


@pytest.mark.parametrize("plays", [1, 2, 3, 4])
def test_too_few_plays_show_no_kink(plays):
    played = PLAYED[:plays]
    gains = gains_of(lambda x: -abs(x - 1), played)
    assert gain_at_kink(played, gains, gains) == 0
    assert stake_between_fines(played, gains, 0) == np.inf


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("fine", [20, 1000])
@pytest.mark.parametrize("worth", [lambda x: -3 * (x - 0.8) ** 2, lambda x: 3 * x], ids=["curved", "straight"])
def test_a_fine_on_both_sides_is_not_at_stake(worth, fine, side):
    gains = gains_of(lambda x: worth(x) - fine * abs(x - 1.003))
    assert stake_between_fines(side * PLAYED, gains, 0) == pytest.approx(6, rel=0.02)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x: -((x - 1) ** 2),
        lambda x: -np.hypot(0.2, x - 1),
        lambda x: np.log(x + 0.2) - x / 1.2,
        lambda x: x - x**2 / 100 - 100 * np.maximum(x - 1, 0),
        lambda x: x,
    ],
    ids=["quadratic", "straightening", "logarithmic", "capped", "no peak"],
)
def test_any_other_payoff_keeps_its_stake(payoff):
    assert stake_between_fines(PLAYED, gains_of(payoff), 0) == np.inf
