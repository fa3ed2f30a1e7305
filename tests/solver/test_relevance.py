"""Calibration drops a direction of an observation only if best responses do not depend on it."""

import numpy as np
import pytest

import nashflock as nf
from nashflock_games.playing.factory import simulator_for
from nashflock_solver.calibration.calibrate import calibrate
from nashflock_solver.methods.atoms.features import find_features
from support.market_games import electricity


def lengths_of_steps(game, steps, seed):
    """How far each step, in standard deviations of the first player's observations, moves that player's features."""
    _, samples = calibrate(game, simulator_for(game), seed, 10**6, 10**4)
    seen = samples.observations[0]
    features = find_features(seen, samples.signatures, 16)
    warped = seen if features.log_floor is None else np.log(np.maximum(seen, features.log_floor))
    lengths = np.linalg.norm(np.array(steps) * warped.std(0) @ np.array(features.projection).T, axis=1)
    return lengths / lengths.max()


def seeing_two_numbers(payoff, size=1):
    return nf.BlackBoxGame(
        [nf.Box(0, 2, shape=(size,))],
        lambda states, actions: payoff(*states.T, *actions[0].T)[:, None],
        lambda rng, n: rng.random((n, 2)),
        lambda states, player: states,
        batched=True,
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "game",
    [
        electricity,
        seeing_two_numbers(lambda x, y, a: -((a - x - y * y) ** 2) * (1 + 10 * x)),
        seeing_two_numbers(lambda x, y, a, b: -1e6 * (a - x) ** 2 - (b - y) ** 2, size=2),
        seeing_two_numbers(lambda x, y, a: 1e4 * x - (a - 4 * (x - 0.5) * (y - 0.5)) ** 2),
    ],
    ids=["electricity", "a curved ridge", "a term a million times smaller", "a large offset"],
)
def test_both_numbers_are_kept_when_both_matter(game, seed):
    assert lengths_of_steps(game, [[1, 0], [0, 1]], seed).min() > 0.5


@pytest.mark.parametrize("seed", range(2))
def test_a_number_that_only_adds_to_the_payoff_is_dropped(seed):
    game = seeing_two_numbers(lambda x, y, a: 1e4 * y - (a - x) ** 2)
    assert lengths_of_steps(game, [[1, 0], [0, 1]], seed) == pytest.approx([1, 0], abs=0.05)


@pytest.mark.parametrize("seed", range(2))
def test_only_the_ratio_of_blottos_budgets_is_kept(seed):
    game = nf.load_game("blotto-random-budgets")
    assert lengths_of_steps(game, [[1, -1], [1, 1]], seed) == pytest.approx([1, 0], abs=0.1)
