"""Quick sorts give what XLA's do, wherever in a game they stand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.playing.small_sorts import with_quick_sorts
from nashflock_games.playing.traced import TracedPlay
from nashflock_solver.simulation.cost import payoff_cost

USES = {
    "sort": jnp.sort,
    "down the columns": lambda x: jnp.sort(jnp.stack([x, x[::-1], -x], 1), axis=0, descending=True),
    "argsort": lambda x: (jnp.argsort(x), jnp.argsort(x, descending=True), jnp.argsort(x > 0)),
    "top_k": lambda x: jax.lax.top_k(jnp.nan_to_num(x, posinf=np.inf), 2),
    "median": jnp.nanmedian,
    "in a loop": lambda x: jax.lax.fori_loop(0, 2, lambda _, y: jnp.sort(y)[::-1], x),
    "in a branch": lambda x: jax.lax.cond(x[0] > 0, jnp.sort, jnp.negative, x),
    "in a while": lambda x: jax.lax.while_loop(lambda c: c[0] < 1, lambda c: (c[0] + 1, jnp.sort(c[1])), (0, x)),
}


@pytest.mark.parametrize(("name", "size"), [(name, size) for name in USES for size in (5, 12)] + [("sort", 1)])
def test_results_are_equal_with_ties_infinities_and_nan(name, size):
    values = np.random.default_rng(size).choice([-np.inf, -1, 0, 0.5, 2, 3, np.inf, np.nan], (200, size)).astype("f4")
    quick = jax.vmap(lambda row: with_quick_sorts(lambda: USES[name](row))[0])
    jaxpr = str(jax.make_jaxpr(quick)(values))
    assert " sort[" not in jaxpr
    assert " top_k[" not in jaxpr
    found, wanted = jax.jit(quick)(values), jax.jit(jax.vmap(USES[name]))(values)
    jax.tree.map(lambda *pair: np.testing.assert_array_equal(*pair, strict=True), found, wanted)


@pytest.mark.parametrize("use", [jnp.sort, lambda x: jnp.lexsort((x[:3], -x[:3]))])
def test_a_long_sort_and_one_with_two_keys_are_left_alone(use):
    assert not with_quick_sorts(lambda: use(jnp.arange(100.0)))[1]


def scoring(function, size):
    return nf.Game([nf.Box(0, 1, shape=(size,))], lambda _, actions: function(actions[0])[:1])


def test_statistics_that_sort_keep_their_order():
    game = nf.Game([nf.Box(0, 1, shape=(2,))], sum, statistics=lambda _, a: {"z": jnp.sort(a[0])[0], "a": a[0][0]})
    assert list(TracedPlay(game).statistics(None, [jnp.array([0.5, 0.25])]).items()) == [("z", 0.25), ("a", 0.5)]


@pytest.mark.parametrize(
    ("function", "times"),
    [
        (jnp.sort, 100),
        (lambda x: x[x.astype(int)], 10),
        (lambda x: x.at[x.astype(int)].add(1), 10),
        (jnp.cumsum, 10),
        (lambda x: jnp.linalg.solve(x.reshape(8, 8), x[:8]), 50),
    ],
)
def test_what_does_not_vectorise_is_counted_as_dear(function, times):
    assert payoff_cost(scoring(function, 64)) > times * payoff_cost(scoring(jnp.negative, 64))
