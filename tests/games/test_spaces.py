import json
import math

import numpy as np
import pytest

import nashflock as nf
from nashflock_games.spaces import space_from_json

UNIT = nf.Box(0, 1)


@pytest.mark.parametrize(
    "space", [UNIT, nf.Box(-math.inf, [[1, 2], [3, math.inf]]), nf.Box(0, 1, shape=()), nf.Simplex(4, total=2.5)]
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


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nf.Box(1, 0), "low < high"),
        (lambda: nf.Box(0, math.nan), "low < high"),
        (lambda: nf.Box("low", 1), "must be numbers"),
        (lambda: nf.Box([0, 0], [1, 1, 1]), "do not fit"),
        (lambda: nf.Box(0, 1, shape=(0,)), "positive integers"),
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
