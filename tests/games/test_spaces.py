import json
import math
import subprocess
import sys

import numpy as np
import pytest

import nashflock as nf
from nashflock_games.spaces import space_from_json

UNIT = nf.Box(0, 1)
MIXED = nf.Product(plant=nf.Discrete([5, 0.1, 2]), output=nf.Box(0, math.inf), mix=nf.Simplex(3), on=nf.Discrete(2))
DISCRETE = [nf.Discrete(1), nf.Discrete(np.linspace(0, 1, 50)), MIXED, nf.Product(inner=MIXED, **{"self": UNIT})]


@pytest.mark.parametrize(
    "space",
    [UNIT, nf.Box(-math.inf, [[1, 2], [3, math.inf]]), nf.Box(0, 1, shape=()), nf.Simplex(4, total=2.5), *DISCRETE],
)
def test_a_space_survives_strict_json(space):
    copy = space_from_json(json.loads(json.dumps(space.to_json(), allow_nan=False)))
    assert (copy, hash(copy)) == (space, hash(space))


def test_a_box_takes_its_shape_from_its_bounds():
    box = nf.Box(0, [1, 2, 3])
    assert (box.shape, box.lower.tolist(), box.upper.tolist()) == ((3,), [0, 0, 0], [1, 2, 3])
    assert nf.Box(0, 1, shape=3) == nf.Box([0, 0, 0], 1) != box


def test_tidying_undoes_the_rounding_of_float32():
    assert nf.Box(0, 0.1).tidy(np.float32([[0.1]])).item() == 0.1
    assert nf.Simplex(3).tidy(np.float32([[1, 1, 1]]) / 3).sum() == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("space", [UNIT, nf.Box([-math.inf, 2], [math.inf, 3]), nf.Simplex(4, total=2.5), *DISCRETE])
def test_a_space_projects_samples_and_covers_within_itself(space):
    rng, window = np.random.default_rng(0), space.window(np.ones(space.size))
    points, resolution = 5 * rng.standard_normal((20, space.size)), space.grid_resolution(200)
    grid = space.grid(resolution, window)
    assert len(grid) == space.grid_size(resolution) <= 200
    for actions in (
        grid,
        space.project(points),
        space.project_with(space.projection_bounds, points[0])[None],
        space.held_between(grid, space.inner_bounds(1e-3)),
        space.sample(rng, 20, window),
        space.sample_corners(rng, 20, window, np.array([False, True])),
        space.spread(rng.random((20, space.dimensions)), *window),
        space.extremes(window),
    ):
        assert space.contains(actions)
    if space.discrete.any():
        return
    middle = grid.mean(0)
    assert space.contains(middle + space.tangent(points / 1000))
    assert space.contains(middle + space.balanced(points / 1000, np.arange(space.size) == 0))


def test_a_product_joins_its_parts_in_order_and_numbers_its_choices():
    assert MIXED.number_names == ("plant", "output", "mix_0", "mix_1", "mix_2", "on")
    assert MIXED.tidy(np.float32([0.1, 7, 1, 1, 2, 0.9])).tolist() == [0.1, 7, 0.25, 0.25, 0.5, 1]
    actions = MIXED.from_choice(np.arange(6), np.full(3, 0.5))
    assert actions[:, MIXED.discrete].tolist() == [[plant, on] for plant in (0.1, 2, 5) for on in (0, 1)]
    assert MIXED.choice_of(actions).tolist() == list(range(6))


def test_spaces_keep_the_module_that_exported_games_name_and_need_no_jax():
    assert nf.Box.__module__ == nf.Simplex.__module__ == "nashflock_games.spaces"
    subprocess.run(
        [sys.executable, "-c", "import sys, nashflock_games.spaces; sys.exit('jax' in sys.modules)"], check=True
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nf.Box(1, 0), "low < high"),
        (lambda: nf.Box(0, math.nan), "low < high"),
        (lambda: nf.Box("low", 1), "must be numbers"),
        (lambda: nf.Box([0, 0], [1, 1, 1]), "do not fit"),
        (lambda: nf.Box(0, 1, shape=(0,)), "positive integers"),
        (lambda: nf.Discrete(0), "a count of 1 or more"),
        (lambda: nf.Discrete(2.5), "a count of 1 or more"),
        (lambda: nf.Discrete(["in", "out"]), "number them"),
        (lambda: nf.Discrete([1, 1 + 1e-9]), "must differ"),
        (lambda: nf.Discrete([1, math.nan]), "finite"),
        (lambda: nf.Discrete(10**12), "up to 10,000"),
        (lambda: nf.Product(UNIT, UNIT), "named spaces"),
        (lambda: nf.Product(price=(0, 1)), "named spaces"),
        (lambda: nf.Simplex(1), "at least 2"),
        (lambda: nf.Simplex(3, total=0), "positive, finite"),
        (lambda: nf.Game(UNIT, max), "one Box or Simplex per player"),
        (lambda: nf.Game([UNIT], None), "`payoffs` must be a function"),
        (lambda: nf.Game([UNIT], max, observe=max), "no `sample_state`"),
        (lambda: nf.Game([UNIT], max, max, sample_state_given=max), "no `observe`"),
        (lambda: nf.BlackBoxGame([UNIT, nf.Box(0, 2)], max, symmetric=True), "action spaces differ"),
    ],
)
def test_a_malformed_declaration_is_refused_at_once(make, message):
    with pytest.raises(nf.InputError, match=message):
        make()
