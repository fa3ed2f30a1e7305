"""Stratified keys must deal each of JAX's samplers with its own distribution, and separate draws independently."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import random
from scipy import stats

import nashflock as nf
from nashflock_solver.evaluation.plain_play import PlainPlay
from nashflock_solver.simulation.keys import as_key, seed_words, stratified
from nashflock_solver.simulation.stratified_play import StratifiedPlay

PLAYS = 4096
ODDS = np.array([0.5, 0.3, 0.2])
WEIGHTED = stats.rv_discrete(values=(range(3), ODDS))


def each(draw):
    return lambda key, n: jax.vmap(draw)(random.split(key, n))


# Each draws n numbers, and is paired with their distribution.
SAMPLERS = {
    "uniform": (lambda key, n: random.uniform(key, (n,)), stats.uniform()),
    "normal": (lambda key, n: random.normal(key, (n,)), stats.norm()),
    "exponential": (lambda key, n: random.exponential(key, (n,)), stats.expon()),
    "truncated normal": (lambda key, n: random.truncated_normal(key, -1, 2, (n,)), stats.truncnorm(-1, 2)),
    "coin": (lambda key, n: random.randint(key, (n,), 0, 2), stats.randint(0, 2)),
    "three types": (lambda key, n: random.randint(key, (n,), 0, 3), stats.randint(0, 3)),
    "die": (lambda key, n: random.randint(key, (n,), 1, 7), stats.randint(1, 7)),
    "choice": (lambda key, n: random.choice(key, 4, (n,)), stats.randint(0, 4)),
    "weighted choice": (lambda key, n: random.choice(key, 3, (n,), p=ODDS), WEIGHTED),
    "low bits": (lambda key, n: random.bits(key, (n,)) & 3, stats.randint(0, 4)),
    "key's words": (each(lambda key: random.key_data(key)[0] % 4), stats.randint(0, 4)),
    "bernoulli": (lambda key, n: random.bernoulli(key, 0.3, (n,)), stats.bernoulli(0.3)),
    "categorical": (lambda key, n: random.categorical(key, np.log(ODDS), shape=(n,)), WEIGHTED),
    "permutation": (each(lambda key: random.permutation(key, 4)[1]), stats.randint(0, 4)),
    "gamma": (lambda key, n: random.gamma(key, 0.7, (n,)), stats.gamma(0.7)),
    "beta": (lambda key, n: random.beta(key, 2, 5, (n,)), stats.beta(2, 5)),
    "poisson": (lambda key, n: random.poisson(key, 2.5, (n,)), stats.poisson(2.5)),
    "binomial": (lambda key, n: random.binomial(key, 5, 0.4, (n,)), stats.binom(5, 0.4)),
}
# One sampler for each kind of key that a game may be handed.
ONE_OF_EACH_KIND = ["normal", "die", "poisson", "key's words"]


def paying_its_draws(name, *, keeps_key):
    """Four players are paid two draws from each of two keys."""

    def draw(key):
        return jax.vmap(lambda own: SAMPLERS[name][0](own, 2))(random.split(key)).ravel()

    if keeps_key:
        return nf.Game([nf.Box(0, 1)] * 4, lambda key, actions: draw(key), lambda key: key)
    return nf.Game([nf.Box(0, 1)] * 4, lambda draws, actions: draws, draw)


def keys():
    return stratified(as_key(seed_words(1)), PLAYS)


def in_training(game):
    play = StratifiedPlay(game, ())
    return jax.jit(jax.vmap(lambda key: play.payoffs(play.sample_state(key), [jnp.zeros(1)] * 4)))(keys())


def in_evaluation(game):
    play = PlainPlay(game)

    def payoffs(words):
        state = play.deal(words)
        return jnp.stack([play.payoff(player, state, [jnp.zeros(1)] * 4) for player in range(4)])

    return jax.jit(jax.vmap(payoffs))(random.key_data(keys()))


def assert_independent_draws_from(distribution, draws):
    """Compares the counts of each pair of columns, in a grid of quantiles, with what independence would give."""
    edges = np.unique(distribution.ppf([0.1, 0.25, 0.5, 0.75, 0.9]))
    edges = edges[distribution.cdf(edges) < 1]
    shares = np.diff([0, *distribution.cdf(edges), 1])
    cells = np.searchsorted(edges, np.asarray(draws)).T
    for first, second in zip(*np.triu_indices(len(cells), 1), strict=True):
        counts = np.bincount(cells[first] * len(shares) + cells[second], minlength=len(shares) ** 2)
        assert stats.chisquare(counts, PLAYS * np.outer(shares, shares).ravel()).pvalue > 1e-4


@pytest.mark.parametrize("name", SAMPLERS)
def test_every_sampler_is_dealt_right(name):
    assert_independent_draws_from(SAMPLERS[name][1], in_training(paying_its_draws(name, keeps_key=False)))


@pytest.mark.parametrize("dealt", [in_training, in_evaluation])
@pytest.mark.parametrize("name", ONE_OF_EACH_KIND)
def test_a_key_kept_in_the_state_is_dealt_right(name, dealt):
    assert_independent_draws_from(SAMPLERS[name][1], dealt(paying_its_draws(name, keeps_key=True)))


@pytest.mark.parametrize("name", [*ONE_OF_EACH_KIND, "three types"])
def test_samplers_are_dealt_right_in_64_bits(name):
    with jax.enable_x64(True):
        draws = in_training(paying_its_draws(name, keeps_key=False))
    assert draws.dtype == np.float64
    assert_independent_draws_from(SAMPLERS[name][1], draws)


def test_a_conditional_sampler_is_dealt_right_whatever_the_plain_one_draws():
    game = nf.Game(
        [nf.Box(0, 1)] * 4,
        lambda coins, actions: coins,
        lambda key: random.bernoulli(key, 0.5, (4,)),
        lambda coins, player: jnp.ones(1),
        sample_state_given=lambda key, player, seen: random.randint(key, (4,), 0, 2),
    )
    play = StratifiedPlay(game, ())
    draws = jax.jit(jax.vmap(lambda key: play.sample_state_given(key, 0, jnp.ones(1))))(keys())
    assert_independent_draws_from(stats.randint(0, 2), draws)


def test_the_top_and_the_low_bits_of_one_word_are_independent():
    def sample_state(key):
        word = random.bits(key)
        return jnp.stack([word >> 30, word & 3])

    play = StratifiedPlay(nf.Game([nf.Box(0, 1)] * 2, lambda state, actions: state, sample_state), ())
    assert_independent_draws_from(stats.randint(0, 4), jax.jit(jax.vmap(play.sample_state))(keys()))


def test_values_and_discrete_types_are_both_stratified():
    def sample_state(key):
        first, second = random.split(key)
        return random.uniform(first), random.randint(second, (), 0, 4)

    play = StratifiedPlay(nf.Game([nf.Box(0, 1)] * 2, lambda state, actions: state, sample_state), ())
    values, types = jax.jit(jax.vmap(play.sample_state))(keys())
    assert np.sort((np.asarray(values) * PLAYS).astype(int)).tolist() == list(range(PLAYS))
    assert np.bincount(types).tolist() == [PLAYS // 4] * 4
