import numpy as np
import optax
import pytest

from nashflock_games.errors import InputError
from nashflock_solver.methods.network.optimizers import (
    check_optimizer,
    named_optimizer,
    optimizer_factories,
    with_plain_state,
)
from support.network import bare_replica, position
from support.network_games import B, Q, bilinear, quadratic

JACOBIAN = np.array([Q[0, 0], Q[0, 1], Q[1, 2]])
RATE, BETA = 0.25, 0.5


def xi(x):
    return JACOBIAN @ x + np.array([B[0, 0], B[0, 1], B[1, 2]])


# The paper's update rules, from x and the x before it. Its look-ahead is beta * RATE.
FIELDS = {
    "extragradient": lambda x, before: xi(x + BETA * RATE * xi(x)),
    "optimistic": lambda x, before: xi(x) + BETA * (xi(x) - xi(before)),
    "consensus": lambda x, before: xi(x) - BETA * xi(x) @ JACOBIAN,
    "symplectic": lambda x, before: xi(x) - BETA * xi(x) @ (JACOBIAN - JACOBIAN.T) / 2,
}


@pytest.mark.parametrize(
    ("dynamic", "assignment"), [*((dynamic, "rotate") for dynamic in FIELDS), ("symplectic", "joint")]
)
def test_mean_step_is_the_papers_formula(dynamic, assignment):
    settings = {"directions": 2**17, "sigma": 0.5, "learning_rate": RATE, "beta": BETA, "iterations": 2}
    replica = bare_replica(quadratic, dynamic=dynamic, assignment=assignment, **settings)
    x = before = np.zeros(3)
    for _ in range(2):
        expected = FIELDS[dynamic](x, before)
        replica.advance(replica.plan.stages[0].phases)
        x, before = position(replica), x
        np.testing.assert_allclose((x - before) / RATE, expected, atol=0.02 * np.linalg.norm(expected) + 0.03)


def path_on_bilinear(**settings):
    """The offsets from the equilibrium at every tenth of 400 iterations."""
    replica = bare_replica(bilinear, directions=16, sigma=0.1, learning_rate=0.2, iterations=400, **settings)
    path = []
    while not replica.finished:
        path.append(position(replica) - 1)
        replica.advance(replica.plan.rounds // 40)
    return np.array(path)


def test_simultaneous_gradient_spirals_outward_on_a_bilinear_game():
    path = path_on_bilinear()
    turns = np.unwrap(np.arctan2(*path.T)) / (2 * np.pi)
    assert abs(turns[-1] - turns[0]) > 10
    assert (np.diff(np.linalg.norm(path, axis=1)[::8]) > 0).all()
    assert np.linalg.norm(path[-1]) > 100


@pytest.mark.parametrize(
    ("dynamic", "beta"), [("extragradient", 2), ("optimistic", 1.5), ("consensus", 0.5), ("symplectic", 0.5)]
)
def test_the_other_dynamics_converge_on_it(dynamic, beta):
    assert np.linalg.norm(path_on_bilinear(dynamic=dynamic, beta=beta)[-1]) < 0.01


def test_an_optimizer_object_matches_its_name():
    named = bare_replica(quadratic, optimizer="rmsprop", learning_rate=0.1, momentum=0.3)
    given = bare_replica(quadratic, optax.rmsprop(0.1, momentum=0.3))
    named.advance(5)
    given.advance(5)
    assert position(named).all()
    assert named.digest() == given.digest()


def test_an_optimizer_that_holds_a_random_key_survives_a_checkpoint():
    replica = bare_replica(quadratic, optimizer="noisy_sgd", learning_rate=0.01)
    replica.advance(3)
    checkpoint = replica.snapshot()
    replica.advance(3)
    digest = replica.digest()
    replica.restore(checkpoint)
    replica.advance(3)
    assert replica.digest() == digest


def test_an_optimizer_that_needs_the_objective_is_refused():
    with pytest.raises(InputError, match="cannot step from a pseudogradient alone"):
        bare_replica(quadratic, optax.lbfgs())


@pytest.mark.filterwarnings("ignore:`optimistic_adam` is deprecated")
def test_every_optimizer_on_offer_can_step():
    assert {"sgd", "adam", "rmsprop", "lion"} < set(optimizer_factories())
    for name in optimizer_factories():
        check_optimizer(with_plain_state(named_optimizer(name, 0.1, None)), 5)
