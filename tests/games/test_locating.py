"""A game made in a script or a notebook must reach another process as the same game, or say what to move."""

import linecache
import shutil
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import nashflock as nf
from nashflock_games.loading.load import load_game, load_object, locate, reference_to
from nashflock_games.playing.factory import simulator_for

IMPORTS = """
import ctypes, dataclasses, enum, functools, math, os.path, sys, typing
import numpy as np
import nashflock as nf
"""
TWO = "[nf.Box(0, 1), nf.Box(-math.inf, 1)]"

PORTABLE = {
    "globals and recursion": f"""
RATES = {{"low": np.array([[1.5, 2]], np.float32), "top": math.inf}}
def power(x, n): return 1 if n == 0 else x * power(x, n - 1)
def payoffs(state, actions): return [power(a.item(), 3) * RATES["low"][0, i] for i, a in enumerate(actions)]
game = nf.BlackBoxGame({TWO}, payoffs)
RATES["low"] *= 2
""",
    "lambdas on one line": f"""
game = nf.BlackBoxGame({TWO}, lambda s, a: s * np.concatenate(a), lambda rng: rng.random(2), lambda s, i: s[i] + 1)
""",
    "constant lambdas on one line": f"""
costs = [lambda q: 0.1, lambda q: 0.3 * q, lambda q: 2, (lambda: lambda q: 0.7)()]
game = nf.BlackBoxGame({TWO}, lambda s, a: np.array([cost(a[0][0]) for cost in costs]).reshape(2, 2) @ [1, 10])
""",
    "closures in a loop": f"""
def main():
    for tax in (0.1, 0.7):
        def payoffs(state, actions, bonus=tax * 2, *, f=np.sin):
            return [f(actions[0][0]) - tax, bonus]
        made = nf.BlackBoxGame({TWO}, functools.partial(payoffs, f=np.cos))
    return made
if __name__ == "__main__":
    game = main()
""",
    "classes": f"""
class Mode(enum.Enum):
    CALM = 2
class Weather(typing.NamedTuple):
    wind: float
@dataclasses.dataclass(frozen=True)
class Market:
    cap: float
    mode: Mode = Mode.CALM
    def payoffs(self, weather, actions): return [self.cap * weather.wind, level(self.mode.value) * actions[1][0]]
@functools.lru_cache(maxsize=None)
def level(x): return x + market.cap
market = Market(3.5)
game = nf.BlackBoxGame({TWO}, market.payoffs, lambda rng: Weather(rng.random()))
""",
    "jax": f"""
import jax, jax.numpy as jnp
WEIGHTS = jnp.arange(2.0) + 1
@jax.jit
def scale(x): return WEIGHTS * x
game = nf.Game({TWO}, jax.jit(lambda s, a: scale(jnp.concatenate(a))))
""",
    "a changed built-in": """
game = dataclasses.replace(nf.load_game("tullock"), name="mine")
""",
}
C_LIBRARY = f"""
libc = ctypes.CDLL(None)
def payoffs(state, actions): return [libc.abs(-SIZE), actions[0][0]]
SIZE = {{size}}
game = nf.BlackBoxGame({TWO}, payoffs)
"""


@pytest.fixture
def run_as_main(tmp_path, monkeypatch):
    """Runs source as Python runs a script, or as IPython runs a cell, and gives its `game`."""

    def run(source, where):
        source, main = IMPORTS + source, ModuleType("__main__")
        monkeypatch.setitem(sys.modules, "__main__", main)
        monkeypatch.setattr(sys, "path", list(sys.path))
        filename = str(tmp_path / "script.py") if where == "script" else f"<{where}-{tmp_path.name}>"
        if where == "script":
            main.__file__ = filename
            (tmp_path / "script.py").write_text(source)
        elif where == "notebook":
            monkeypatch.setitem(linecache.cache, filename, (len(source), None, source.splitlines(True), filename))
        exec(compile(source, filename, "exec"), vars(main))
        return main.game

    return run


def behaviour(game):
    simulator, rng = simulator_for(game), np.random.default_rng(0)
    states = simulator.deal(rng, 4)
    payoffs = simulator.payoffs(states, list(rng.random((2, 4, 1))))
    return game.actions, payoffs.tolist(), simulator.observe(states, 1).tolist()


@pytest.mark.parametrize("where", ["script", "notebook"])
@pytest.mark.parametrize("style", PORTABLE)
def test_a_game_is_written_out_as_it_stands_and_without_the_scripts_other_work(style, where, run_as_main, capsys):
    game = run_as_main(PORTABLE[style] + "print('expensive work')", where)
    capsys.readouterr()
    reference = reference_to(game)
    assert behaviour(load_game(reference.name)[0]) == behaviour(game)
    assert reference_to(game) == reference
    assert capsys.readouterr() == ("", "")


def test_lambdas_on_one_line_are_told_apart_without_their_columns(run_as_main):
    """As Python before 3.12.5 compiles a constant lambda, and as any does under `-X no_debug_ranges`."""
    game = run_as_main(PORTABLE["constant lambdas on one line"], "notebook")
    for cost in sys.modules["__main__"].costs:
        cost.__code__ = cost.__code__.replace(co_linetable=b"")
    assert behaviour(load_game(reference_to(game).name)[0]) == behaviour(game)


def test_a_game_that_an_earlier_release_wrote_out_still_loads(run_as_main, tmp_path):
    stored = shutil.copy(Path(__file__).with_name("exported_format_1.txt"), tmp_path / "stored.py")
    assert behaviour(load_game(f"{stored}:game")[0]) == behaviour(run_as_main(PORTABLE["classes"], "script"))


def test_a_variant_of_the_scripts_own_game_still_finds_the_original_and_its_file(run_as_main):
    source = PORTABLE["lambdas on one line"] + (
        "def taxed(s, a): return game.payoffs(s, a) - len(__file__)\n"
        "variant = dataclasses.replace(game, payoffs=taxed)\n"
    )
    run_as_main(source, "script")
    variant = sys.modules["__main__"].variant
    assert behaviour(load_game(reference_to(variant).name)[0]) == behaviour(variant)


def test_spaces_are_written_out_as_they_are(run_as_main):
    spaces = "[nf.Box(0, 1, ()), nf.Box(-math.inf, [[1, 2], [3, 4]]), nf.Simplex(3, 2.5)]"
    game = run_as_main(f"game = nf.BlackBoxGame({spaces}, max)", "notebook")
    assert load_game(reference_to(game).name)[0].actions == game.actions


def test_a_script_that_cannot_be_written_out_is_loaded_from_its_own_file(run_as_main):
    game = run_as_main(C_LIBRARY.format(size=7), "script")
    reference = reference_to(game)
    assert reference.name.endswith("script.py:game")
    assert behaviour(load_game(reference.name)[0]) == behaviour(game)


@pytest.mark.parametrize(
    ("source", "where", "cause"),
    [
        (C_LIBRARY.format(size=7), "notebook", "in `libc`, it uses an object of type ctypes.CDLL"),
        (C_LIBRARY.format(size="len(sys.argv)"), "script", "`libc`"),
        (C_LIBRARY.format(size=7) + "for SIZE in (1, 2): pass", "script", "`libc`"),
        (PORTABLE["lambdas on one line"], "prompt", "has not kept the source"),
    ],
    ids=["notebook", "command line", "changing value", "no source"],
)
def test_otherwise_the_error_says_what_to_move(source, where, cause, run_as_main):
    with pytest.raises(nf.InputError, match=f"{cause}.*Move the game.*from my_game import game"):
        reference_to(run_as_main(source, where))


def test_a_standing_pool_needs_the_game_named_in_a_file(run_as_main):
    source = PORTABLE["lambdas on one line"]
    assert reference_to(run_as_main(source, "script"), pool=True).name.endswith("script.py:game")
    with pytest.raises(nf.InputError, match=r"--game my_game\.py:game"):
        reference_to(run_as_main(source, "notebook"), pool=True)


def test_an_imported_game_is_named_by_its_own_file(run_as_main, tmp_path, monkeypatch):
    (tmp_path / "my_own_game.py").write_text(IMPORTS + PORTABLE["lambdas on one line"])
    monkeypatch.syspath_prepend(tmp_path)
    game = run_as_main("from my_own_game import game", "notebook")
    assert reference_to(game, pool=True).name == f"{tmp_path / 'my_own_game.py'}:game"


def test_an_optax_optimizer_travels_too(run_as_main):
    source = "import optax\ngame = optax.chain(optax.clip(1.0), optax.adam(optax.linear_schedule(0.1, 0, 10)))"
    optimizer, gradient = run_as_main(source, "notebook"), np.float32([3, -0.5])
    copy = load_object(locate(optimizer).name)
    np.testing.assert_array_equal(*(each.update(gradient, each.init(gradient))[0] for each in (optimizer, copy)))
