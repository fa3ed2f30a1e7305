import jax
import numpy as np
import pytest
from scipy import stats

from nashflock_solver.simulation.keys import as_key, many_uniform, seed_words, stratified

KEY = as_key(seed_words(7))


def test_stratified_keys_cover_every_coordinate_evenly_through_splits():
    draws = jax.vmap(lambda key: jax.random.uniform(jax.random.split(key)[1], (3,)))(stratified(KEY, 32))
    assert (np.sort((np.asarray(draws) * 32).astype(int), axis=0) == np.arange(32)[:, None]).all()


@pytest.mark.parametrize(
    "draw",
    [
        lambda key: jax.random.uniform(key, (3,)),
        lambda key: jax.random.uniform(stratified(key, 8)[5], (3,)),
        lambda key: many_uniform(key, 3, 8)[:, 5],
    ],
    ids=["plain", "stratified", "many"],
)
def test_one_draw_alone_is_uniform_with_independent_coordinates(draw):
    points = np.asarray(jax.jit(jax.vmap(draw))(jax.random.split(KEY, 20_000)))
    counts = np.histogramdd(points, bins=6, range=[(0, 1)] * 3)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3
