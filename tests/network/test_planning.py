import pytest

from nashflock_games.errors import InputError
from nashflock_games.spaces import Simplex
from nashflock_solver.core.setting_parser import parse_settings
from nashflock_solver.core.settings import MAX_BLOCKS
from nashflock_solver.methods.network.planning import plan_network
from support.network import plain_scales


def plan(budget=None, black_box=False, **settings):
    scales = plain_scales([Simplex(3)] * 2, symmetric=True, black_box=black_box)
    return plan_network(parse_settings(settings), scales, budget)


def test_the_paper_preset_is_the_papers_plan():
    stage = plan(preset="paper")
    assert (stage.hidden, stage.shared, stage.normalised, stage.snapshots) == ((10, 10), False, False, 0)
    assert (stage.smoothing, stage.stencil, stage.sigma, stage.sigma_final) == ("gaussian", "central", 0.01, 0.01)
    assert (stage.blocks, stage.width, stage.payoffs_per_block) == (2, 1, 2)
    assert (stage.dynamic, stage.optimizer, stage.momentum) == ("simultaneous", "sgd", None)
    assert (stage.learning_rate, stage.final_rate) == (1e-6, 1)


def test_a_users_sigma_and_learning_rate_are_not_annealed():
    stage = plan(sigma=0.2, learning_rate=0.1)
    assert (stage.sigma, stage.sigma_final, stage.final_rate) == (0.2, 0.2, 1)


@pytest.mark.parametrize("black_box", [False, True])
@pytest.mark.parametrize("directions", [1, 7, 96, 10_007, 2**17])
def test_blocks_hold_exactly_the_directions_asked_for(directions, black_box):
    stage = plan(preset="paper", directions=directions, batch=8, black_box=black_box)
    assert stage.blocks * stage.width == 2 * directions
    assert stage.blocks <= MAX_BLOCKS


def test_iterations_are_cut_to_the_budget():
    assert plan(budget=1003, preset="paper").iterations == 250
    assert plan(budget=1003, preset="paper", dynamic="extragradient").iterations == 125
    with pytest.raises(InputError, match="One iteration takes 4 plays"):
        plan(budget=3, preset="paper")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"atoms": 8}, "atoms does not apply"),
        ({"beta": 0.5}, "beta does not apply"),
        ({"directions": "per-worker", "assignment": "joint"}, "sends one scalar"),
        ({"optimizer": "adamm"}, "Valid optimizers: .*adam,.*sgd"),
        ({"optimizer": "apply_updates"}, "Unknown optimizer"),
        ({"optimizer": "adagrad", "momentum": 0.5}, "adagrad has no momentum"),
    ],
)
def test_settings_that_cannot_apply_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        plan(**settings)
