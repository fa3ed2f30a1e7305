"""Simulators that draw random numbers of their own."""

import itertools
import random

import numpy as np
import pytest
from scipy import stats

import nashflock as nf
from nashflock_games.checking.checker import check
from nashflock_games.playing.factory import simulator_for

TWO = [nf.Box(0, 1)] * 2
# Each is uniform on [0, 1]. Both libraries make normal numbers in pairs, and keep the second for the next call.
GLOBAL_DRAWS = {
    "numpy": lambda: np.random.rand(),
    "numpy's normal": lambda: stats.norm.cdf(np.random.randn()),
    "python": lambda: random.random(),
    "python's normal": lambda: stats.norm.cdf(random.gauss(0, 1)),
    "scipy": lambda: stats.uniform.rvs(),
    "both": lambda: (np.random.rand() + random.random()) % 1,
}


def paying(draw, *, batched=False):
    if batched:
        return nf.BlackBoxGame(TWO, lambda _, actions: np.array([[draw(), 0] for _ in actions[0]]), batched=True)
    return nf.BlackBoxGame(TWO, lambda _, actions: [draw(), 0])


def played(simulator, states, action=0.5):
    return simulator.payoffs(states, [np.full((len(states), 1), action)] * 2)[:, 0]


def seed_globals(seed):
    """Leaves a spare normal number in each."""
    np.random.seed(seed)
    random.seed(seed)
    np.random.randn(), random.gauss(0, 1)


def next_global_draws():
    return [np.random.randn(), np.random.rand(), random.gauss(0, 1), random.random()]


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("source", GLOBAL_DRAWS)
def test_each_state_has_its_own_luck_whatever_the_global_generators_held(source, batched):
    results = []
    for seed in (1, 2):
        seed_globals(seed)
        simulator = simulator_for(paying(GLOBAL_DRAWS[source], batched=batched))
        states = simulator.deal(np.random.default_rng(0), 200)
        results.append(played(simulator, states))
    np.testing.assert_array_equal(*results)
    assert stats.kstest(results[0], "uniform").pvalue > 1e-3
    np.testing.assert_array_equal(played(simulator, simulator.take(states, [7, 3, 7]), 0.25), results[0][[7, 3, 7]])
    assert simulator.has_chance


@pytest.mark.parametrize("source", GLOBAL_DRAWS)
def test_the_users_own_streams_go_on_undisturbed(source):
    seed_globals(3)
    expected = next_global_draws()
    seed_globals(3)
    assert check(paying(GLOBAL_DRAWS[source])).ok
    assert next_global_draws() == expected


def test_the_streams_are_restored_after_a_play_that_raises():
    seed_globals(3)
    expected = next_global_draws()
    seed_globals(3)
    assert not check(paying(lambda: {}[np.random.rand() + random.random()])).ok
    assert next_global_draws() == expected


def test_a_result_does_not_depend_on_when_the_first_draw_was_noticed():
    game = nf.BlackBoxGame(TWO, lambda _, actions: [np.random.rand() if actions[0] > 0.9 else 0, 0])
    actions = [np.linspace(0, 1, 600)[:, None]] * 2
    fresh, experienced = simulator_for(game), simulator_for(game)
    played(experienced, experienced.deal(np.random.default_rng(5), 3), action=1)
    first, second = (own.payoffs(own.deal(np.random.default_rng(0), 600), actions) for own in (fresh, experienced))
    np.testing.assert_array_equal(first, second)
    assert len(np.unique(first)) == 61


def test_successive_deals_of_a_game_without_states_have_different_luck():
    simulator, rng = simulator_for(paying(np.random.rand)), np.random.default_rng(0)
    assert len({*played(simulator, simulator.deal(rng, 50)), *played(simulator, simulator.deal(rng, 50))}) == 100


def test_states_observations_and_payoffs_draw_independently_and_statistics_describe_the_play():
    game = nf.BlackBoxGame(
        TWO,
        lambda state, actions: [np.random.rand(), state],
        lambda rng: np.random.rand(),
        lambda state, player: [np.random.rand()],
        statistics=lambda state, actions: {"luck": np.random.rand()},
    )
    report = check(game)
    assert (report.problems, report.warnings) == ([], [])
    simulator = simulator_for(game)
    states, actions = simulator.deal(np.random.default_rng(0), 400), [np.zeros((400, 1))] * 2
    draws = np.hstack([simulator.payoffs(states, actions), simulator.observe(states, 0), simulator.observe(states, 1)])
    np.testing.assert_allclose(np.corrcoef(draws.T), np.eye(4), atol=0.2)
    np.testing.assert_array_equal(simulator.statistics(states, actions)["luck"], draws[:, 0])


def test_a_simulator_that_seeds_numpy_from_its_state_keeps_its_numbers_and_its_batches():
    batches = []

    def payoffs(seeds, actions):
        batches.append(len(seeds))
        return np.array([np.random.seed(seed) or np.random.rand(2) for seed in seeds])

    simulator = simulator_for(nf.BlackBoxGame(TWO, payoffs, lambda rng, n: np.arange(n), batched=True))
    paid = played(simulator, simulator.deal(np.random.default_rng(0), 5))
    assert paid.tolist() == [np.random.RandomState(seed).rand() for seed in range(5)]
    assert set(batches) == {5}


def test_a_batched_simulator_is_told_that_it_is_played_one_play_at_a_time():
    (warning,) = check(paying(np.random.rand, batched=True)).warnings
    assert "one play at a time" in warning


class Plant:
    def __init__(self, generator):
        self.generator = generator

    def fails(self):
        return self.generator.random() < 0.04


def closure_over(generator):
    return lambda: generator.random() < 0.04


UNSEEDED = {
    "a counter": lambda: itertools.count().__next__,
    "a generator in a closure": lambda: closure_over(np.random.default_rng(1)),
    "a generator in an object": lambda: Plant(np.random.RandomState(1)).fails,
    "a generator of Python's": lambda: Plant(random.Random(0)).fails,
    "a new generator each time": lambda: lambda: np.random.default_rng().random() < 0.04,
    "a new one of Python's": lambda: lambda: random.Random().random() < 0.04,
}


@pytest.mark.parametrize("source", UNSEEDED)
def test_a_simulator_that_still_differs_however_rarely_is_accepted_and_told_what_is_lost(source):
    report = check(paying(UNSEEDED[source]()))
    assert report.ok
    (warning,) = report.warnings
    for words in ("not repeatable", "equal digests", "noisier", "`np.random`"):
        assert words in warning


def test_a_generator_that_each_play_seeds_costs_no_more_plays_and_no_warning():
    generator = random.Random(0)

    def payoffs(seed, actions):
        generator.seed(seed)
        return [generator.random(), np.random.default_rng(seed).random()]

    report = check(nf.BlackBoxGame(TWO, payoffs, lambda rng: int(rng.integers(2**31))))
    assert (report.warnings, report.payoffs_used) == ([], 17)


def test_a_sampler_that_ignores_its_generator_is_accepted_with_a_warning():
    own = np.random.default_rng(0)
    report = check(nf.BlackBoxGame(TWO, lambda state, actions: state, lambda rng: own.random(2)))
    assert report.ok
    assert "the same seed dealt different states" in report.warnings[0]
