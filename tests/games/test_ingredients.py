"""A game's digests change with whatever its functions reach, and with nothing else."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy import stats

import nashflock as nf
from nashflock_games.loading.ingredients import ingredients


@dataclasses.dataclass(slots=True)
class Market:
    parts: object

    def payoffs(self, state, actions):
        return self.parts


def game_with(parts):
    return nf.BlackBoxGame([nf.Box(0, 1)], Market(parts).payoffs)


HOLDERS = {
    "a closure": lambda x: lambda: x,
    "a default": lambda x: lambda y=x: y,
    "a partial": lambda x: functools.partial(max, x),
    "a cached function": lambda x: functools.cache(lambda: x),
    "a vectorized function": lambda x: np.vectorize(lambda: x),
    "a long list": lambda x: [[0.0, "a"]] * 100 + [[x]],
    "an array": lambda x: {"costs": np.array([1, x])},
    "a distribution": lambda x: stats.norm(0, x),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_number_counts_wherever_it_is_held(holder):
    before, same, other = (ingredients(game_with(HOLDERS[holder](x))) for x in (1.0, 1.0, 1.5))
    assert not before.changed_in(same, data_only=False)
    assert before.changed_in(other, data_only=False)


def test_a_draw_from_the_global_generator_changes_no_distribution():
    game = game_with(demand := stats.norm())
    before = ingredients(game)
    demand.rvs()
    assert ingredients(game) == before


def test_a_programs_script_counts_without_its_comments(tmp_path):
    game, found = nf.BlackBoxGame([nf.Box(0, 1)], nf.Program(["python", "market.py"], cwd=tmp_path)), []
    for text in ("print(1)", "print(1)  # Pays.", "print(2)"):
        (tmp_path / "market.py").write_text(text)
        found.append(ingredients(game))
    assert found[0] == found[1] != found[2]
