"""One game written three ways must play alike, and name the play at fault when it fails."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.playing.deals import Deal
from nashflock_games.playing.factory import simulator_for

SPACES = [nf.Box(0, 1, shape=(2, 2)), nf.Simplex(3)]


def payoffs(state, actions):
    """Works on one play or a batch, in NumPy or JAX."""
    return [state["x"][..., 0] * actions[0][..., 1, 0], state["x"][..., 1] + actions[1][..., 2]]


COMMON = {
    "actions": SPACES,
    "observe": lambda state, player: state["x"][..., : 2 * player],
    "sample_state_given": lambda source, player, seen: {"x": seen},
    "statistics": lambda state, actions: {"first": payoffs(state, actions)[0]},
}
GAMES = {
    "jax": nf.Game(payoffs=payoffs, sample_state=lambda key: {"x": jax.random.uniform(key, (2,))}, **COMMON),
    "plain": nf.BlackBoxGame(payoffs=payoffs, sample_state=lambda rng: {"x": rng.random(2)}, **COMMON),
    "batched": nf.BlackBoxGame(
        payoffs=lambda states, actions: np.stack(payoffs(states, actions), axis=1),
        sample_state=lambda rng, n: {"x": rng.random((n, 2))},
        batched=True,
        **COMMON,
    ),
}


def random_actions(rng, n):
    return [rng.random((n, 4)), rng.dirichlet(np.ones(3), n)]


@pytest.mark.parametrize(("kind", "n"), [("jax", 1), ("jax", 2500), ("plain", 7), ("batched", 7)])
def test_every_kind_deals_observes_and_pays_alike(kind, n):
    simulator, rng = simulator_for(GAMES[kind]), np.random.default_rng(0)
    states, actions = simulator.deal(rng, n), random_actions(rng, n)
    x = simulator.observe(states, 1)
    assert simulator.observation_sizes == [0, 2]
    assert simulator.observe(states, 0).shape == (n, 0)
    assert len(np.unique(x, axis=0)) == n
    expected = np.c_[x[:, 0] * actions[0][:, 2], x[:, 1] + actions[1][:, 2]]
    np.testing.assert_allclose(simulator.payoffs(states, actions), expected, atol=1e-6)
    np.testing.assert_allclose(simulator.statistics(states, actions)["first"], expected[:, 0], atol=1e-6)
    np.testing.assert_array_equal(simulator.observe(simulator.take(states, [n - 1, 0, 0]), 1), x[[n - 1, 0, 0]])
    np.testing.assert_array_equal(simulator.observe(simulator.deal_given(rng, 1, x), 1), x)
    assert simulator.payoffs_used == n


def fragile(state, actions):
    if np.any(actions[0] == 0.625):
        raise ArithmeticError("the grid is down")
    return np.stack(payoffs(state, actions), axis=-1)


def undefined(state, actions):
    return jnp.stack(payoffs(state, actions), axis=-1) / (actions[0][..., 0, :] - 0.625)


@pytest.mark.parametrize(
    ("kind", "broken", "words"),
    [
        ("plain", fragile, ["test_simulators.py", "in fragile", "ArithmeticError: the grid is down"]),
        ("batched", fragile, ["test_simulators.py", "in fragile", "ArithmeticError: the grid is down"]),
        *((kind, undefined, ["inf", "not finite"]) for kind in GAMES),
    ],
)
def test_a_failure_names_the_users_code_and_the_play(kind, broken, words):
    simulator, rng = simulator_for(dataclasses.replace(GAMES[kind], payoffs=broken)), np.random.default_rng(0)
    states, actions = simulator.deal(rng, 9), random_actions(rng, 9)
    actions[0][5] = 0.625
    with pytest.raises(nf.GameError) as caught:
        simulator.payoffs(states, actions)
    for word in (*words, "0.625, 0.625", str(simulator.observe(states, 1)[5].tolist())):
        assert word in str(caught.value)
    assert "nashflock_games" not in str(caught.value)


def test_a_simulator_may_reuse_its_buffer_overwrite_actions_and_mix_arrays_with_numbers():
    buffer = [0, 0]

    def untidy(state, actions):
        buffer[:] = actions[0] * 2 if actions[0] > 0.5 else 0, math.sqrt(actions[1].item())
        actions[1][:] = 0
        return buffer

    simulator = simulator_for(nf.BlackBoxGame([nf.Box(0, 1)] * 2, untidy))
    actions = [np.array([[0.75], [0.25]]), np.array([[0.25], [1]])]
    assert simulator.payoffs(simulator.deal(np.random.default_rng(0), 2), actions).tolist() == [[1.5, 0.5], [0, 1]]
    assert actions[1].tolist() == [[0.25], [1]]


def test_a_jax_state_may_carry_a_key_for_chance_within_the_play():
    game = nf.Game([nf.Box(0, 1)] * 2, lambda key, actions: jax.random.uniform(key, (2,)), lambda key: key)
    simulator = simulator_for(game)
    states = simulator.take(simulator.deal(np.random.default_rng(0), 2), [0, 1, 0])
    first, second, third = simulator.payoffs(states, [np.zeros((3, 1))] * 2).tolist()
    assert first == third != second


@pytest.mark.parametrize(
    "draw",
    [lambda rng: rng.normal(), lambda rng: np.random.normal(), lambda rng: rng.spawn(1)[0].normal()],
    ids=["its generator", "the global one", "a spawned one"],
)
def test_states_are_dealt_again_elsewhere_from_their_origin(draw):
    game = nf.BlackBoxGame(
        [nf.Box(0, 1)],
        lambda state, actions: [0.0],
        lambda rng: (draw(rng), draw(rng)),
        lambda state, player: [state[0]],
        sample_state_given=lambda rng, player, seen: (seen[0], draw(rng)),
    )
    here, elsewhere, rng = simulator_for(game), simulator_for(game), np.random.default_rng([3, 4])
    here.deal(rng, 3)
    for dealt in (here.deal(rng, 5), here.deal_given(rng, 0, np.arange(5.0)[:, None])):
        states = here.take(here.take(dealt, [4, 2, 1]), [1, 1, 0])
        again = elsewhere.take(elsewhere.deal_again(Deal.decoded(states.origin.deal.encoded)), states.origin.rows)
        assert again.values == states.values
        assert len(set(states.values)) == 2
        assert again.seeds.tolist() == states.seeds.tolist()
