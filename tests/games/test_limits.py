"""A game that is too large is refused before it is played, in words that name the limit."""

import jax
import numpy as np
import pytest

import nashflock as nf
from nashflock_games.checking.checker import check
from nashflock_games.loading import catalog

UNIT = nf.Box(0, 1)


def never_played(state, actions):
    pytest.fail("The game was played.")


TOO_LARGE = {
    "players": (lambda: nf.BlackBoxGame([UNIT] * 10_000, never_played), "10,000 players, and the limit is 1,000"),
    "a wide action": (
        lambda: nf.BlackBoxGame([nf.Box(0, 1, shape=(1_000_000,))] * 2, never_played),
        "2,000,000 numbers, and the limit is 20,000",
    ),
    "many actions": (lambda: nf.Game([nf.Simplex(100)] * 201, never_played), "20,100 numbers, and the limit is 20,000"),
    "an action too large to describe": (lambda: nf.Box(0, 1, shape=(10**6, 10**6)), "the limit is 20,000"),
    "a wide observation": (
        lambda: nf.BlackBoxGame([UNIT] * 2, never_played, lambda rng: rng.random(5_001), lambda state, player: state),
        "5,000 for one",
    ),
    "many observations": (
        lambda: nf.BlackBoxGame([UNIT] * 51, never_played, lambda rng: rng.random(1_000), lambda state, player: state),
        "51,000 numbers.*50,000 in all",
    ),
    "state": (
        lambda: nf.Game([UNIT] * 2, never_played, lambda key: jax.random.uniform(key, (10**4, 10**4))),
        "100,000,000 numbers, and the limit for a JAX game is 100,000",
    ),
}


@pytest.mark.parametrize("use", [nf.solve, lambda game: nf.evaluate(game, never_played)], ids=["solve", "evaluate"])
@pytest.mark.parametrize("size", TOO_LARGE)
def test_a_game_past_a_limit_is_refused_unplayed(size, use):
    make, words = TOO_LARGE[size]
    with pytest.raises(nf.InputError, match=words):
        use(make())


@pytest.mark.parametrize(
    ("spaces", "words"), [([UNIT] * 1_000, "1,000 players"), ([nf.Box(0, 1, shape=(10_000,))] * 2, "10,000 numbers")]
)
def test_a_game_at_a_limit_is_accepted_and_warned_of_a_slow_start(spaces, words):
    report = check(nf.BlackBoxGame(spaces, lambda state, actions: np.mean(actions, axis=1)))
    assert report.ok
    (warning,) = report.warnings
    assert words in warning
    assert "may take minutes" in warning


HUGE = """
import nashflock as nf

made = 0


def counted(space):
    global made
    made += 1
    assert made < 100_000, "it was let go on"
    return space


class Counted(list):
    def __iter__(self):
        return map(counted, super().__iter__())


def repeated(players: int):
    return nf.BlackBoxGame(Counted([nf.Box(0, 1)] * players), sum)


def one_by_one(players: int):
    return nf.BlackBoxGame([counted(nf.Simplex(2)) for _ in range(players)], sum)


def wide(players: int):
    return nf.BlackBoxGame([counted(nf.Simplex(10**6)) for _ in range(players)], sum)
"""


@pytest.mark.parametrize("maker", ["repeated", "one_by_one", "wide"])
def test_an_absurd_size_is_refused_before_the_game_is_built(maker, tmp_path):
    (tmp_path / "huge.py").write_text(HUGE)
    with pytest.raises(nf.InputError, match=r"limits? (is|are) 1,000"):
        nf.load_game(f"{tmp_path / 'huge.py'}:{maker}", players=10**6)


@pytest.mark.parametrize(
    ("game", "option"),
    [
        (entry.name, name)
        for entry in catalog.BUILT_IN.values()
        for name, field in entry.model.model_fields.items()
        if field.annotation is int
    ],
)
def test_every_count_of_a_built_in_game_has_a_limit(game, option):
    with pytest.raises(nf.InputError, match=f"{option}=10000000"):
        nf.load_game(game, **{option: 10**7})
