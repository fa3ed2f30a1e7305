"""Episodes as functions of their seeds and policies, in plain Python and in JAX."""

import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import nashflock as nf
from nashflock_games.playing.episodes.profile import Profile
from nashflock_games.playing.factory import episodes_for
from nashflock_games.playing.precision import pinned
from nashflock_games.policies import FeaturePolicy, UniformPolicy
from nashflock_games.sequential import Agent
from support.move_games import UNIT

SEEDS = np.array([0, 1, 2, 2**40 + 1, 2**62 - 1, 12345])
KINDS = [nf.BlackBoxSequentialGame, nf.SequentialGame]
both_kinds = pytest.mark.parametrize("kind", KINDS, ids=["plain", "jax"])
SPACES = {
    "box": nf.Box([0, -1], [1, 3]),
    "unbounded": nf.Box([0, -np.inf], np.inf),
    "matrix": nf.Box(0, 1, shape=(2, 2)),
    "simplex": nf.Simplex(3, total=2),
    "discrete": nf.Discrete([0, 1, 5]),
    "product": nf.Product(price=UNIT, shares=nf.Simplex(2), plant=nf.Discrete(3)),
}
A, B = Agent(0, "a"), Agent(1, "a")


def some_policy(space, seen, atoms=1, moving=True, cell=False, seed=0):
    normal, features = np.random.default_rng(seed).normal, 1 + seen + 3
    return FeaturePolicy(
        space,
        center=normal(size=seen),
        scale=np.exp(normal(size=seen)),
        normals=normal(size=(seen, 3)),
        offsets=normal(size=3),
        softness=np.full(3, 0.3),
        places=normal(0.1, 0.2, size=(features if moving else 1, atoms, space.size)),
        logits=normal(0, 0.2, size=(features, atoms)),
        cell=np.full(space.size * cell, 0.1),
    )


def assert_alike(one, other, tolerance=1e-5):
    np.testing.assert_allclose(one.payoffs, other.payoffs, atol=tolerance)
    assert one.decisions.keys() == other.decisions.keys()
    for agent, made in one.decisions.items():
        for column, others in zip(made, other.decisions[agent], strict=True):
            np.testing.assert_allclose(column, others, atol=tolerance)


def in_turns(_, act):
    total = 0.0
    for round in range(3):
        for player in (0, 1):
            total = total + act(player, "a", [round, total])[0]
    return [total, -total], {"half": total / 2}


@pytest.mark.parametrize("name", SPACES)
def test_the_nearest_action_is_in_the_space_and_no_other_is_nearer(name):
    space, rng = SPACES[name], np.random.default_rng(0)
    points = rng.normal(0, 2, (50, space.size))
    nearest, others = space.nearest(points), space.nearest(rng.normal(0, 2, (500, space.size)))
    np.testing.assert_allclose(space.project(nearest), nearest, atol=1e-12)
    np.testing.assert_allclose(jax.jit(space.nearest)(points), nearest, atol=1e-5)
    distances = np.linalg.norm(points[:, None] - others, axis=2).min(1)
    assert (np.linalg.norm(points - nearest, axis=1) <= distances + 1e-12).all()


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("seen", [0, 2])
def test_one_action_is_the_same_as_a_row_of_many(name, seen):
    rng = np.random.default_rng(1)
    for atoms, moving, cell in [(a, m, c) for a in (1, 4) for m in (False, True) for c in (False, True)]:
        policy = some_policy(SPACES[name], seen, atoms, moving, cell)
        observations, uniform = rng.normal(size=(20, seen)), rng.random((20, policy.draws))
        singly = [policy.one(*row) for row in zip(observations.tolist(), uniform.tolist(), strict=True)]
        np.testing.assert_allclose(singly, policy.at(observations, uniform), atol=1e-9)


@pytest.mark.parametrize("values", [[0, 1], [2, 4, 6, 8]])
def test_random_play_takes_each_of_evenly_spaced_choices_as_often(values):
    policy = UniformPolicy.over(nf.Discrete(values))
    actions = policy.at(np.zeros((1200, 0)), (np.arange(1200)[:, None] + 0.5) / 1200)
    assert np.unique(actions, return_counts=True)[1].tolist() == [1200 // len(values)] * len(values)


def test_jax_and_plain_python_play_the_same_episodes_in_every_space():
    def play(_, act):
        total = 0.0
        for index, (name, space) in enumerate(SPACES.items()):
            action = act(index % 2, name, [total, index])
            assert action.shape == space.shape
            total = total / 2 + action.sum()
        return [total, -total], {"half": total / 2}

    mixed = {Agent(i % 2, name): some_policy(own, 2, 3, cell=True) for i, (name, own) in enumerate(SPACES.items())}
    for policies in ({}, mixed):
        plain, traced = (episodes_for(kind(2, SPACES, play)).run(policies, SEEDS, recorded=8) for kind in KINDS)
        assert_alike(plain, traced, 1e-4)
        assert len(set(plain.payoffs[:, 0])) == len(SEEDS)
        for played in (plain, traced):
            np.testing.assert_allclose(played.statistics["half"], played.payoffs[:, 0] / 2)


@both_kinds
def test_a_substitution_changes_one_decision_and_no_other_draw(kind):
    simulator, n = episodes_for(kind(2, {"a": UNIT}, in_turns)), len(SEEDS)
    before = simulator.run({}, SEEDS, recorded=8)
    after = simulator.run({}, SEEDS, simulator.substitution(B, 1, np.full((n, 1), 0.25)), recorded=8)
    assert before.decisions[B].turns.tolist() == [0, 1, 2] * n
    assert before.decisions[B].positions.tolist() == [1, 3, 5] * n
    assert len(np.unique([before.decisions[agent].actions for agent in (A, B)])) == 6 * n
    expected = before.decisions[B].actions.copy()
    shift, expected[1::3] = 0.25 - expected[1::3, 0], 0.25
    np.testing.assert_array_equal(after.decisions[B].actions, expected)
    np.testing.assert_array_equal(after.decisions[A].actions, before.decisions[A].actions)
    seen = after.decisions[A].observations[:, 1] - before.decisions[A].observations[:, 1]
    np.testing.assert_allclose(seen.reshape(n, 3), np.outer(shift, [0, 0, 1]), atol=1e-6)
    np.testing.assert_allclose(after.payoffs[:, 0] - before.payoffs[:, 0], shift, atol=1e-6)
    assert simulator.payoffs_used == 2 * n


@both_kinds
def test_substitutions_may_span_turns_and_be_joined(kind):
    simulator, ones = episodes_for(kind(2, {"a": UNIT}, in_turns)), np.ones((len(SEEDS), 1))
    parts = simulator.substitution(A, 0, ones / 4, last=2), simulator.substitution(B, 0, ones / 2, last=9)
    assert simulator.run({}, SEEDS, np.concatenate(parts, axis=1)).payoffs[:, 0].tolist() == [2.25] * len(SEEDS)


@both_kinds
def test_an_inactive_move_is_not_recorded_and_may_see_anything(kind):
    def play(_, act):
        first = act(0, "a", [])[0]
        return [first, (first > 0.5) * act(1, "a", [0 * first + np.nan], first > 2)[0] + act(1, "b", [], first > 0.5)]

    played = episodes_for(kind(2, {"a": UNIT, "b": UNIT}, play)).run({}, np.arange(40), recorded=4)
    assert list(played.decisions) == [A, Agent(1, "b")]
    assert played.decisions[Agent(1, "b")].episodes.tolist() == np.flatnonzero(played.payoffs[:, 0] > 0.5).tolist()
    assert np.isfinite(played.payoffs).all()


def test_a_skipped_move_leaves_the_draws_of_later_ones_alone():
    def play(_, act):
        first = act(0, "a")[0]
        return [act(1, "a", [first])[0] if first > 0.5 else -1, act(1, "b")[0]]

    simulator = episodes_for(nf.BlackBoxSequentialGame(2, {"a": UNIT, "b": UNIT}, play))
    skipped, made = (simulator.run({}, SEEDS, simulator.substitution(A, 0, np.full((6, 1), x)), 4) for x in (0, 1))
    assert (B in skipped.decisions, B in made.decisions) == (False, True)
    np.testing.assert_array_equal(skipped.payoffs[:, 1], made.payoffs[:, 1])


def test_the_game_cannot_change_what_was_recorded():
    def play(_, act):
        action = act(0, "a", seen := np.ones(1))
        action[:], seen[:] = 7, 7
        return [0.0]

    made = episodes_for(nf.BlackBoxSequentialGame(1, {"a": UNIT}, play)).run({}, SEEDS, recorded=1).decisions[A]
    assert made.actions.max() < 1 == made.observations.max()


def step(act, total, round):
    return total + act(0, "a", [round, total])[0]


def plainly(_, act):
    total = 0.0
    for round in range(3):
        total = step(act, total, round)
    return [total]


def nested(act):
    def outer(total, round):
        inner = jax.jit(lambda total: lax.fori_loop(0, 1, lambda _, total: step(act, total, round), total))
        return lax.cond(round < 3, inner, lambda total: total, total), None

    return lax.scan(outer, 0.0, jnp.arange(5))[0]


FLOWS = {
    "scan": lambda act: lax.scan(lambda total, round: (step(act, total, round), None), 0.0, jnp.arange(3))[0],
    "reverse": lambda act: lax.scan(lambda x, i: (step(act, x, 2 - i),) * 2, 0.0, jnp.arange(3), reverse=True)[1][0],
    "fori_loop": lambda act: lax.fori_loop(0, 3, lambda round, total: step(act, total, round), 0.0),
    "while_loop": lambda act: lax.while_loop(lambda c: c[0] < 3, lambda c: (c[0] + 1, step(act, *c[::-1])), (0, 0.0))[
        1
    ],
    "jit": lambda act: jax.jit(lambda zero: plainly(None, act)[0] + zero)(0.0),
    "checkpoint": lambda act: jax.checkpoint(lambda zero: plainly(None, act)[0] + zero)(0.0),
    "nested": nested,
}


@pytest.mark.parametrize("flow", FLOWS)
def test_act_works_within_loops_and_calls_of_jax(flow):
    policies = {A: some_policy(UNIT, 2, 3, cell=True)}
    traced = episodes_for(nf.SequentialGame(1, {"a": UNIT}, lambda _, act: [FLOWS[flow](act)]))
    plain = episodes_for(nf.BlackBoxSequentialGame(1, {"a": UNIT}, plainly))
    changed = plain.substitution(A, 1, np.full((len(SEEDS), 1), 0.9))
    assert_alike(*(simulator.run(policies, SEEDS, changed, recorded=8) for simulator in (plain, traced)))


def test_act_works_within_branches_and_vmap():
    def branches(act, first):
        return [lambda: 0 * first, lambda: act(1, "a", [first])[0], lambda: act(0, "b", [first])[0] + act(1, "a", 1)[0]]

    def plain(_, act):
        first = act(0, "a")[0]
        second = branches(act, first)[int(3 * first)]() + (act(1, "b")[0] if first > 0.5 else 0)
        return [second, sum(act(1, "c", [item])[0] * item for item in range(3))]

    def traced(_, act):
        first = act(0, "a")[0]
        second = lax.switch((3 * first).astype(int), branches(act, first))
        second += lax.cond(first > 0.5, lambda: act(1, "b")[0], lambda: 0.0)
        return [second, jax.vmap(lambda item: act(1, "c", [item])[0] * item)(jnp.arange(3)).sum()]

    games = (kind(2, dict.fromkeys("abc", UNIT), play) for kind, play in zip(KINDS, (plain, traced), strict=True))
    assert_alike(*(episodes_for(game).run({}, np.arange(30), recorded=8) for game in games))


def test_a_function_that_jax_has_traced_before_acts_in_the_game_at_hand():
    @jax.jit
    def doubled(x):
        return 2 * x

    def play(_, act):
        def move(x):
            return x + doubled(act(0, "a", [x])[0])

        return [jax.jit(move)(jax.jit(move)(0.0))]

    played = episodes_for(nf.SequentialGame(1, {"a": UNIT}, play)).run({}, SEEDS, recorded=2)
    np.testing.assert_allclose(played.payoffs[:, 0], 2 * played.decisions[A].actions.reshape(-1, 2).sum(1), atol=1e-6)


def long_game(kind, rounds):
    def plain(_, act):
        return [sum(act(0, "a", [round])[0] for round in range(rounds))]

    def traced(_, act):
        return [lax.scan(lambda total, round: (total + act(0, "a", [round])[0], None), 0.0, jnp.arange(rounds))[0]]

    return kind(1, {"a": UNIT}, traced if kind is nf.SequentialGame else plain)


def test_the_trace_of_a_scan_does_not_grow_with_its_length():
    def lines(rounds):
        episode = episodes_for(long_game(nf.SequentialGame, rounds)).episode
        trace = jax.make_jaxpr(lambda words: episode.play(lambda _: some_policy(UNIT, 1), words, recorded=4))
        return str(trace(np.zeros(2, np.uint32))).count(" = ")

    assert lines(10) == lines(100) == lines(5000)


@both_kinds
def test_a_long_episode_is_recorded_at_random_with_weights_that_make_up_for_it(kind):
    played = episodes_for(long_game(kind, 20)).run({}, np.arange(800), recorded=4)
    made = played.decisions[A]
    assert (np.bincount(made.episodes) == 4).all()
    assert (made.weights == 5).all()
    np.testing.assert_array_equal(made.observations[:, 0], made.turns)
    assert len(set(zip(made.episodes, made.turns, strict=True))) == 3200
    np.testing.assert_allclose(np.bincount(made.turns, made.weights) / 800, 1, atol=0.25)
    assert made.weights @ made.actions[:, 0] == pytest.approx(played.payoffs.sum(), rel=0.02)


@both_kinds
def test_an_episode_that_is_undefined_at_a_corner_is_played_a_hair_inside(kind):
    def play(_, act):
        efforts = act(0, "a")[0], act(1, "a")[0]
        with np.errstate(invalid="ignore"):
            return [effort / sum(efforts) for effort in efforts]

    simulator, zero = episodes_for(kind(2, {"a": UNIT}, play)), UniformPolicy(UNIT, np.zeros(1), np.zeros(1))
    np.testing.assert_allclose(simulator.run({A: zero, B: zero}, SEEDS).payoffs, 0.5)
    assert "act(1, 'a'" in simulator.singular_play


@both_kinds
def test_an_episode_that_is_undefined_inside_is_the_games_error_and_shows_its_moves(kind):
    game = kind(1, {"a": UNIT}, lambda _, act: [act(0, "a", [3])[0] * np.inf])
    with pytest.raises(nf.GameError, match=r"(?s)finite.*act\(0, 'a', \[3\.?0?\]\) gave"):
        episodes_for(game).run({}, SEEDS)


def test_a_payoff_that_is_not_finite_is_not_blamed_on_a_move_called_finance():
    game = nf.SequentialGame(1, {"finance": UNIT}, lambda _, act: [act(0, "finance", [3])[0] * np.inf])
    with pytest.raises(nf.GameError) as raised:
        episodes_for(game).run({}, SEEDS)
    assert "observation" not in str(raised.value)


def test_global_generators_are_seeded_for_each_episode_and_put_back():
    game = nf.BlackBoxSequentialGame(2, {"a": UNIT}, lambda _, act: [np.random.random() + act(0, "a"), random.random()])
    before = np.random.get_state()[1].copy(), random.getstate()
    first, again = (episodes_for(game).run({}, seeds).payoffs for seeds in (SEEDS, SEEDS[::-1]))
    np.testing.assert_array_equal(first, again[::-1])
    assert len(np.unique(first)) == first.size
    assert (np.random.get_state()[1] == before[0]).all()
    assert random.getstate() == before[1]


def test_a_profile_comes_back_from_its_bytes_with_what_it_shares():
    shared, space = some_policy(UNIT, 2, 3, cell=True), SPACES["product"]
    policies = {
        A: shared,
        B: shared,
        Agent(1, "b\n"): some_policy(space, 0),
        Agent(0, "b\n"): UniformPolicy.over(space),
    }
    decoded = Profile.decoded(Profile(policies, 7).encoded, {"a": UNIT, "b\n": space})
    assert decoded.recorded == 7
    assert decoded.policies[A] is decoded.policies[B]
    assert decoded.encoded == Profile(policies, 7).encoded
    for agent, policy in policies.items():
        own = decoded.policies[agent]
        assert (type(own), own.space) == (type(policy), policy.space)
        np.testing.assert_equal(own.to_arrays(), policy.to_arrays())


def test_in_64_bits_jax_agrees_with_plain_python_to_the_last_digits():
    policies = {A: some_policy(UNIT, 2, 3, cell=True)}
    traced = pinned(nf.SequentialGame(1, {"a": UNIT}, lambda _, act: [nested(act)]), True)
    plain = nf.BlackBoxSequentialGame(1, {"a": UNIT}, plainly)
    one, other = (episodes_for(game).run(policies, SEEDS, recorded=8) for game in (plain, traced))
    np.testing.assert_allclose(one.payoffs, other.payoffs, rtol=1e-12)
