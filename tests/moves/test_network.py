"""The paper's network and Algorithm 1, on episodes."""

import numpy as np
import pytest

import nashflock as nf
from support.move_games import MOVES, UNIT, best, counted, stackelberg, traced_stackelberg

BRIEF = {"policy": "network", "hidden": (4,), "iterations": 4, "directions": 2, "batch": 2, "evaluations": 1}
slow = pytest.mark.slow


@pytest.mark.parametrize("game", [stackelberg(), pytest.param(traced_stackelberg(), marks=slow)], ids=["plain", "jax"])
def test_the_network_improves_and_can_be_used(game, tmp_path):
    settings = BRIEF | {"iterations": 300, "directions": 4, "hidden": (8,), "noise_dim": 0, "learning_rate": 0.01}
    solution = nf.solve(game, max_payoffs=20_000, out=tmp_path / "run", report=False, **settings)
    assert solution.nashconv < solution.history[0].nashconv / 10
    # Without trembles, a reply is a best one only on the path of play.
    seen = [0.15, solution.sample(0, [0.15], n=200, seed=0).mean()]
    assert nf.load(solution.out).sample(1, seen, n=200, seed=0).mean() == pytest.approx((1 - sum(seen)) / 2, abs=0.06)
    assert set(solution.to_frame(points=2, draws=2).move) == set(solution.simulate(2).move) == set(MOVES)


@slow
@pytest.mark.parametrize(
    ("dynamic", "estimator"),
    [
        ("simultaneous", {"momentum": 0.5, "assignment": "random", "stencil": "single-point", "sigma": 0.5}),
        ("extragradient", {"smoothing": "ball", "noise_dim": 0}),
        ("optimistic", {"smoothing": "rademacher", "stencil": "forward", "snapshots": 2}),
        ("consensus", {"sigma": 0.1, "sigma_final": 0.03}),
        ("symplectic", {"assignment": "joint"}),
    ],
)
def test_each_dynamic_and_estimator_climbs_in_both_kinds_of_game(dynamic, estimator):
    def play(_, act):
        led = act(0, "lead", [1.0])[0]
        return [led - 0.5, 0.5 - act(1, "follow", [led])[0]]

    settings = (
        BRIEF
        | {"snapshots": 0}
        | estimator
        | {"dynamic": dynamic, "iterations": 60, "learning_rate": 0.05, "max_payoffs": 7000}
    )
    game, calls = counted(lambda play: nf.BlackBoxSequentialGame(2, MOVES, play), play)
    plain, traced = (nf.solve(own, **settings) for own in (game, nf.SequentialGame(2, MOVES, play)))
    assert plain.payoffs_used == len(calls) <= 7000
    for solution in (plain, traced):
        assert solution.iterations == 60
        before = solution._record.history[0].review.evaluation.payoffs
        assert sum(solution.evaluation.payoffs) > sum(before) + 0.15


def test_a_small_budget_is_kept():
    game, calls = counted(lambda play: nf.BlackBoxSequentialGame(2, MOVES, play), stackelberg().play)
    assert nf.solve(game, policy="network", max_payoffs=1000).payoffs_used == len(calls) <= 1000


@slow
def test_the_papers_recipe_plays_in_every_space_beside_a_fixed_player(tmp_path):
    moves = {
        "lead": UNIT,
        "line": nf.Box(-np.inf, np.inf),
        "split": nf.Simplex(3),
        "both": nf.Product(price=UNIT, plant=nf.Discrete([0, 5])),
    }

    def play(rng, act):
        led = act(0, "lead", [rng.uniform(0, 0.3)])
        return [0.0, -sum((act(1, move, led) ** 2).sum() for move in list(moves)[1:]), 0.0]

    game = nf.BlackBoxSequentialGame(3, moves, play)
    solution = nf.solve(game, preset="paper", iterations=4, fixed={0: best}, max_payoffs=2000, out=tmp_path / "run")
    assert solution.sample(0, [[0.1]]).item() == pytest.approx(0.475, abs=1e-3)
    np.testing.assert_allclose(solution.sample(1, [0.4], move="split", n=9).sum(1), 1)
    assert set(solution.sample(1, [0.4], move="both", n=9)[:, 1]) <= {0, 5}
    assert solution.export(tmp_path / "strategy.npz").exists()


@slow
def test_a_move_that_the_network_never_met_is_owned_up_to():
    def play(_, act):
        aim = act(0, "aim")
        return [-((aim - 0.5) ** 2).sum(), act(1, "reply")[0] if abs(aim - 0.5).max() < 0.25 else 0.0]

    game = nf.BlackBoxSequentialGame(2, {"aim": nf.Box(0, 1, shape=(10,)), "reply": UNIT}, play)
    solution = nf.solve(game, policy="network", noise_dim=0, max_payoffs=6000)
    assert "Player 1 has no strategy at 'reply', and plays at random." in solution.evaluation.caveats
    assert solution.quality != "close"


def test_a_networks_solution_can_be_fixed_and_can_start_the_default():
    network = nf.solve(stackelberg(), max_payoffs=1000, **BRIEF)
    fixed = nf.solve(stackelberg(), fixed={1: network}, max_payoffs=400)
    assert fixed.sample(1, [[0.15, 0.4]], seed=0) == network.sample(1, [[0.15, 0.4]], seed=0)
    started = nf.solve(stackelberg(), start=network, max_payoffs=2000)
    assert started.evaluation.high < 0.1
