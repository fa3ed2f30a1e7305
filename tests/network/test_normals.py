import jax
import numpy as np
from scipy.special import ndtri

from nashflock_solver.methods.network.normals import quantile, stratified_normal
from nashflock_solver.simulation.keys import as_key, seed_words


def test_the_quantile_is_the_normal_one_out_to_the_furthest_tails():
    parts = np.unique(np.concatenate([np.arange(1000), np.arange(0, 2**22, 97)]))
    words = (parts << 9).astype(np.uint32)
    found = np.asarray(jax.jit(quantile)(np.stack([words, ~words])))
    np.testing.assert_allclose(found[0], ndtri((parts + 0.5) / 2**23), atol=1e-4)
    np.testing.assert_array_equal(found[1], -found[0])


def test_stratified_draws_are_normal_one_by_one_and_even_together():
    draws = np.asarray(jax.jit(lambda words: stratified_normal(as_key(words), (2, 20_000), 64))(seed_words(0)))
    np.testing.assert_allclose(np.cov(draws[:, :, 7]), np.eye(2), atol=0.04)
    assert ((draws > 0).sum(axis=-1) == 32).all()
