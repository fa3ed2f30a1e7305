import math

import numpy as np
import pytest

import nashflock as nf
from nashflock.report import views
from nashflock.report.canvas import LEARNED, panel_grid
from nashflock.report.scenes import PlayerSamples
from nashflock_games.playing.probes import interior_actions

N = 2000
NOTHING, CONSTANT = np.zeros((N, 0)), np.ones((N, 1))
VARYING = np.random.default_rng(1).random((N, 2))


def view_of(space, observations, actions=None, known=None):
    actions = interior_actions(space, np.random.default_rng(0), N) if actions is None else actions
    return views.view_for(PlayerSamples("player 0", space, observations, [actions], known, [], None))


def drawn(view):
    axes = panel_grid(1, 1, 2, 2)[1][0][0]
    view.draw(axes, view.scene.stages[-1], LEARNED)
    return axes


@pytest.mark.parametrize(
    ("space", "observations", "kind"),
    [
        (nf.Box(0, 1), NOTHING, views.Density),
        (nf.Box(0, math.inf), CONSTANT, views.Density),
        (nf.Simplex(2), NOTHING, views.Density),
        (nf.Box(-math.inf, math.inf, shape=(2,)), NOTHING, views.Plane),
        (nf.Simplex(3, total=5), NOTHING, views.Corners),
        (nf.Simplex(4), CONSTANT, views.Corners),
        (nf.Box(0, [1, 10, 100]), NOTHING, views.Cube),
        (nf.Box(0, 1, shape=(6, 5)), NOTHING, views.Strips),
        (nf.Box(0, 1), VARYING, views.Curves),
        (nf.Simplex(10), VARYING, views.Curves),
    ],
)
@pytest.mark.parametrize("pure", [False, True])
def test_the_picture_suits_the_space_and_holds_the_strategy(space, observations, kind, pure):
    point = interior_actions(space, np.random.default_rng(0), 1)
    view = view_of(space, observations, np.tile(point, (N, 1)) if pure else None)
    assert type(view) is kind
    axes = drawn(view)
    points = view.place(observations, view.scene.stages[-1])
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    assert ((low <= points) & (points <= high)).all(1).mean() > 0.99


def test_a_density_integrates_to_one():
    [bars] = drawn(view_of(nf.Box(2, 6), NOTHING)).patches
    heights, edges, _ = bars.get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)


def test_the_action_is_drawn_against_the_observation_that_moves_it():
    axes = drawn(view_of(nf.Box(0, 1), VARYING, VARYING[:, 1:] / 2))
    x, y = axes.lines[0].get_data()
    assert axes.get_xlabel() == "observation 1"
    np.testing.assert_allclose(y, x / 2)


def test_only_a_tetrahedron_is_outlined_as_one():
    game, rng = nf.load_game("chopstick"), np.random.default_rng(0)
    corners = views._tetrahedron_around(game.equilibrium(0, NOTHING, rng))
    assert sorted((2 * corners).round().tolist()) == [[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]
    assert views._tetrahedron_around(rng.random((N, 3))) is None
    assert views._tetrahedron_around(rng.dirichlet(np.ones(3), N)) is None


def test_actions_that_differ_by_rounding_are_not_spread_over_the_picture():
    axes = drawn(view_of(nf.Box(0, 1), NOTHING, np.resize([0.5, 0.5000003], (N, 1))))
    assert axes.get_xlim() == pytest.approx((0.45, 0.55), abs=0.01)
