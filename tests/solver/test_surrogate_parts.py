"""The surrogate's models, its pool of states, and the bounds that it puts on a model's errors."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.playing.factory import simulator_for
from nashflock_solver.methods.plays.table import EVERYONE, Columns, PlayTable, as_rows
from nashflock_solver.methods.surrogate.comparison import Comparison
from nashflock_solver.methods.surrogate.models.choosing import EXACT, fit_model
from nashflock_solver.methods.surrogate.models.model import Model
from nashflock_solver.methods.surrogate.models.thresholds import find_thresholds
from nashflock_solver.methods.surrogate.pool import Pool
from nashflock_solver.methods.surrogate.residuals import averaged_errors, interpolated_errors, roughness
from nashflock_solver.methods.surrogate.windows import Windows

DUEL = Columns(state=0, observations=(0, 0), actions=(1, 1))
UNIT = np.zeros(2), np.ones(2)


def log_of(payoff, n, seed=0):
    x, y = np.random.default_rng(seed).random((2, n)).astype(np.float32).astype(float)
    return PlayTable(DUEL, as_rows(0, np.full(n, EVERYONE), np.c_[x, y], np.c_[payoff(x, y), payoff(y, x)]))


@pytest.mark.parametrize(
    ("payoff", "n", "kind", "error"),
    [
        (lambda a, b: 1e9 + (a > b) * (1 - a) + (a < b) * (b - a), 200, "polynomial", EXACT),
        (lambda a, b: a * (1 - a - b) - 50 * np.maximum(3 * a + b - 2, 0), 400, "polynomial", EXACT),
        (lambda a, b: a * np.minimum(1 - a + b / 2, 0.7), 400, "polynomial", EXACT),
        (lambda a, b: np.sin(4 * a + b) * np.exp(-a * b), 50, "kernel", 0.003),
        (lambda a, b: (a > 0.6 * b + 0.2) - a, 3000, "network", 0.02),
    ],
)
def test_the_kind_of_model_that_suits_is_chosen_and_is_stored(payoff, n, kind, error):
    model = fit_model(log_of(payoff, n), UNIT, False, 0.5, np.random.default_rng(0)).model
    fresh, stored = log_of(payoff, 500, seed=1), Model.from_arrays(model.to_arrays())
    assert model.kind == kind
    assert abs((stored(fresh.inputs) - fresh.payoffs) / model.spreads).mean() < error
    traced = np.asarray(jax.vmap(model.centred)(fresh.inputs)) + model.means
    assert abs((traced - model(fresh.inputs)) / model.spreads).mean() < 2 * error


def drawn(sample_state):
    game = nf.BlackBoxGame([nf.Box(0, 1)] * 2, lambda *_: 0, sample_state, batched=True)
    columns = Columns(state=3, observations=(0, 0), actions=(1, 1))
    pool = Pool(simulator_for(game), columns, np.random.default_rng(0), 2**14)
    return np.asarray(jax.vmap(pool.draw)(jax.random.split(jax.random.key(0), 40_000)))


def test_independent_numbers_are_drawn_apart_and_dependent_ones_together():
    states = drawn(lambda rng, n: rng.random((n, 3)) @ [[1, 0, 1], [0, 1, 0], [0, 0, 0.1]])
    assert len(np.unique(states, axis=0)) > 39_000
    assert abs(states[:, 2] - states[:, 0]).max() <= 0.1 + 1e-6


def test_a_dependence_that_no_pair_shows_is_kept():
    def sample_state(rng, n):
        coins = rng.integers(2, size=(n, 2))
        return np.c_[coins, coins.sum(1) % 2]

    assert not (drawn(sample_state).sum(1) % 2).any()


def test_the_bounds_on_a_noisy_error_hold_it_nearly_everywhere_and_a_narrow_peak_shows():
    rng, places = np.random.default_rng(0), np.linspace(0, 1, 101)[:, None]
    played = rng.random((4000, 1))
    low, _, high = averaged_errors(played, 0.2 * played[:, 0] + rng.normal(0, 0.5, 4000), places, np.zeros(101))
    assert np.mean((low <= 0.2 * places[:, 0]) & (0.2 * places[:, 0] <= high)) > 0.97
    assert (high - low).max() < 0.25
    peaked = 3.0 * (abs(played[:, 0] - 0.5) < 0.004) + rng.normal(0, 0.1, 4000)
    assert averaged_errors(played, peaked, places, np.zeros(101)).high[50] > 3
    assert averaged_errors(played, peaked, places, 3.0 * (np.arange(101) == 50)).high.max() < 0.6


def test_exact_errors_are_bounded_between_the_plays():
    played, places = np.linspace(0, 1, 21)[:, None], np.linspace(0, 1, 401)[:, None]
    excess = interpolated_errors(played, np.sin(7 * played[:, 0]), places) - np.sin(7 * places[:, 0])
    assert -0.02 < excess.min() <= excess.max() < 0.6


def test_roughness_is_told_from_noise():
    rng = np.random.default_rng(0)
    actions, noise = rng.random((300, 1)).repeat(2, axis=0), rng.normal(0, 1, 600)
    assert roughness(actions, noise + 5 * actions[:, 0]) == 0
    assert roughness(actions, noise + rng.normal(0, 2, 300).repeat(2)) == pytest.approx(2.2, abs=0.4)


def test_a_reserve_price_is_found_as_a_jump_and_a_smooth_payoff_has_none():
    inputs = np.random.default_rng(0).random((900, 4), np.float32)
    values, bids = inputs[:, :2], inputs[:, 2:]
    wins = bids > bids[:, ::-1]

    def found(payoffs):
        return sorted(find_thresholds(inputs, np.arange(4), inputs.astype(float), wins[:, :1], payoffs).tolist())

    assert found(wins * (bids >= 0.45) * (values - bids)) == [[2, pytest.approx(0.45)], [3, pytest.approx(0.45)]]
    assert found(wins * (values - bids) * bids) == []


def test_a_window_follows_a_solution_at_its_edge_and_closes_in_on_one_inside():
    window = np.array([[0.0, 30, 0, 88], [12, 42, 12, 100]])
    low, high = Windows([nf.Box(0, 100)] * 4, window).local(window, np.array([12.0, 30, 6, 100]), np.zeros((0, 4)))
    assert (low.tolist(), high.tolist()) == ([10, 12, 4, 98], [30, 32, 8, 100])


@pytest.mark.parametrize(("worse", "room"), [([3, 3], 2), ([3, 2.5], 9), ([0.5, 0.5], 9)])
def test_only_a_play_further_along_its_line_ends_a_gain_that_leaves_the_window(worse, room):
    seen = SimpleNamespace(spaces=[nf.Box(0, 10, shape=(2,))], window=lambda _: UNIT)
    assert Comparison.room(seen, 0, np.zeros(2), np.ones(2), np.array([worse])) == room
