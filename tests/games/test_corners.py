"""Games that are undefined on the edge of their spaces, and games that forbid actions with minus infinity."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.checking.checker import check
from nashflock_games.playing.factory import simulator_for
from nashflock_solver.core.replica import Replica
from nashflock_solver.core.settings import Settings
from nashflock_solver.planner import plan_run

TWO = [nf.Box(0, 1)] * 2
pytestmark = pytest.mark.filterwarnings("ignore:.*encountered in:RuntimeWarning")


def shares(efforts):
    return [effort / sum(efforts) for effort in efforts]


CONTESTS = {
    "NaN in JAX": nf.Game(TWO, lambda _, actions: shares(actions)),
    "NaN in NumPy": nf.BlackBoxGame(TWO, lambda _, actions: shares(actions)),
    "NaN in a batch": nf.BlackBoxGame(TWO, lambda _, actions: np.hstack(shares(actions)), batched=True),
    "an exception": nf.BlackBoxGame(TWO, lambda _, actions: shares([own.item() for own in actions])),
    "an exception in a batch": nf.BlackBoxGame(
        TWO, lambda _, actions: [shares(row) for row in np.hstack(actions).tolist()], batched=True
    ),
}


@pytest.mark.parametrize("kind", CONTESTS)
def test_only_the_undefined_play_is_moved_inside_and_the_check_warns_of_it(kind):
    simulator = simulator_for(CONTESTS[kind])
    actions = [np.array([[0], [0], [0.25]]), np.array([[1], [0], [0.75]])]
    paid = simulator.payoffs(simulator.deal(np.random.default_rng(0), 3), actions)
    assert paid.tolist() == [[0, 1], [0.5, 0.5], [0.25, 0.75]]
    report = check(CONTESTS[kind])
    assert report.ok
    (warning,) = report.warnings
    assert "corner" in warning
    assert "[[0.0], [0.0]]" in warning


@pytest.mark.parametrize(
    "game",
    [
        nf.Game([nf.Simplex(2)] * 2, lambda _, actions: jnp.log(actions[0])),
        nf.Game([nf.Box(0, 50_000)] * 2, lambda _, actions: jnp.log(50_000 - jnp.concatenate(actions))),
        nf.BlackBoxGame([nf.Box(0, np.inf)] * 2, lambda _, actions: [math.log(own.item()) for own in actions]),
    ],
    ids=["a vertex", "a large bound in 32 bits", "a domain error"],
)
def test_a_logarithm_at_a_bound_does_not_refuse_a_game(game):
    report = check(game)
    assert report.ok
    assert "corner" in report.warnings[0]


@pytest.mark.parametrize(("kind", "numbers"), [(nf.Game, jnp), (nf.BlackBoxGame, np)])
def test_minus_infinity_as_a_constraint_is_refused_with_the_way_to_write_one(kind, numbers):
    def payoffs(_, actions):
        claims = numbers.concatenate(actions)
        return numbers.where(claims.sum() > 1.5, -np.inf, claims)

    (problem,) = check(kind(TWO, payoffs)).problems
    for words in ("-inf", "Minus infinity cannot forbid an action", "Simplex", "finite fine"):
        assert words in problem


def test_an_edge_that_the_corners_miss_is_trained_on_with_the_same_bits_in_blocks_as_in_one_loop():
    def payoffs(_, actions):
        first, second = jnp.concatenate(actions)
        undefined = (first == 0) & (second > 0.1) & (second < 0.9)
        return jnp.where(undefined, jnp.nan, jnp.stack([-first, -((second - 0.5) ** 2)]))

    game = nf.Game(TWO, payoffs)
    plan = plan_run(game, Settings(policy="pure", iterations=60, directions=4, max_payoffs=100_000))
    replica = Replica(game, plan)
    start = replica.snapshot()
    replica.advance(10**6)
    end = replica.digest()
    assert replica.strategy().sample(0, np.zeros((1, 0)), np.random.default_rng(0)).item() < 0.01
    replica.restore(start)
    while not replica.finished:
        blocks = range(plan.shape(replica.round).blocks)
        replica.apply(np.concatenate([replica.probe(block, 1) for block in blocks]))
    assert replica.digest() == end
