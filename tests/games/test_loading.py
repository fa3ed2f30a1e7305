import codecs
import subprocess
import sys

import pytest

import nashflock as nf
from nashflock_games.loading import catalog
from nashflock_games.loading.load import identify, load_game, reference_to, same_source

GAME = """import nashflock as nf

def payoffs(state, actions):
    return [1, 2]

def make(players: int = 2, label="café", tops: list[float] = [1.0], scale=1):
    return nf.BlackBoxGame([nf.Box(0, tops[-1] * scale)] * players, payoffs, name=label)

game = make()
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "market.py").write_text(GAME, encoding="utf-8")
    return tmp_path


@pytest.mark.parametrize("name", ["market.py:game", "./market.py:make", "market:game"])
def test_a_reference_holds_from_any_working_folder(name, folder, monkeypatch):
    game, reference = load_game(name)
    assert reference_to(game) == reference
    monkeypatch.chdir(folder.parent)
    assert load_game(reference.name)[1] == reference


def test_options_reach_a_factory_as_the_types_that_it_declares():
    game, reference = load_game("market.py:make", {"players": "3", "label": "007", "tops": "1,2.5", "scale": "2"})
    assert (game.name, game.actions) == ("007", (nf.Box(0, 5),) * 3)
    assert load_game(reference.name, reference.options)[0].actions == game.actions
    assert load_game("market.py:make", {"tops": "4"})[0].actions[0] == nf.Box(0, 4)


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + GAME.encode(),
        GAME.replace("\n", "\r\n").encode(),
        GAME.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + GAME.encode("utf-16-be"),
    ],
    ids=["bom", "crlf", "utf-16", "utf-16-be"],
)
def test_a_copy_saved_on_windows_elsewhere_is_the_same_game(data, folder):
    (folder / "copy of market.py").write_bytes(data)
    game, reference = load_game("copy of market.py:game")
    assert game.name == "café"
    assert same_source(reference, identify("market.py:game"))
    assert not same_source(reference, identify("market.py:make"))


def test_the_hash_follows_the_files_that_a_game_imports(folder):
    package = folder / "grid_model"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "limits.py").write_text("CAP = 3")
    (package / "main.py").write_text(f"from . import limits\n{GAME}game = make(limits.CAP)", encoding="utf-8")
    game, before = load_game("grid_model.main:game")
    assert game.players == 3
    (package / "unused.py").write_text("CAP = 5")
    assert identify("grid_model/main.py:game") == before
    (package / "limits.py").write_text("CAP = 4")
    assert not same_source(identify("grid_model.main:game"), before)


def test_an_edited_file_is_loaded_afresh(folder):
    assert load_game("market.py:game")[0].players == 2
    (folder / "market.py").write_text(GAME.replace("make()", "make(4)"), encoding="utf-8")
    assert load_game("market.py:game")[0].players == 4


def test_a_script_without_a_main_guard_is_read_only_up_to_its_solve(folder, capsys):
    script = (
        f"{GAME}print('hello')\ntry:\n    nf.solve(game, out='run')\nexcept Exception:\n    pass\nopen('after', 'w')"
    )
    (folder / "script.py").write_text(script, encoding="utf-8")
    assert load_game("script.py:game")[0].players == 2
    assert not (folder / "run").exists()
    assert not (folder / "after").exists()
    assert capsys.readouterr().out == ""


def test_an_installed_package_can_plug_in_a_game_but_not_replace_one(folder):
    site = folder / "site-packages"
    (site / "markets-1.0.dist-info").mkdir(parents=True)
    (site / "markets-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: markets\nVersion: 1.0\n")
    points = "[nashflock.games]\nbazaar = plugged_markets:make\nblotto = plugged_markets:make\n"
    (site / "markets-1.0.dist-info/entry_points.txt").write_text(points)
    (site / "plugged_markets.py").write_text(GAME, encoding="utf-8")
    sys.path.append(str(site))
    game, reference = load_game("bazaar", {"players": "5"})
    assert (game.players, reference.name) == (5, "bazaar")
    assert load_game("plugged_markets:game")[1].name == "plugged_markets:game"
    assert [entry.name for entry in catalog.entries()] == [*catalog.BUILT_IN, "bazaar"]
    assert load_game("blotto")[0].actions[0] == nf.Simplex(3)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("bloto", {}, "Did you mean 'blotto'.*visibility"),
        ("blotto", {"player": 3}, "Did you mean 'players'.*battlefields"),
        ("blotto", {"players": "1"}, "2 to 100"),
        ("blotto", {"players": "2.5"}, "integer"),
        ("blotto", {"budgets": "1,2,3"}, "3 entries for 2 players"),
        ("blotto", {"budgets": "1,nan"}, "finite"),
        ("blotto", {"values": "[[1,2],[1,2]]"}, "2 entries for 3 battlefields"),
        ("auction-private-values", {"price": 3}, "1 to 2"),
        ("auction-private-values", {"price": 2, "all_pay": True}, "Drop one"),
        ("auction-private-values", {"low": 1}, "low must be below high"),
        ("auction-private-values", {"std": 0.1}, "only with distribution=normal"),
        ("auction-private-values", {"distribution": "normal", "mean": 9}, "almost no values"),
        ("auction-private-values", {"distribution": "uniform,pareto"}, "'uniform', 'normal' or 'power'"),
        ("market.py", {}, r"market\.py:NAME"),
        ("market.py:", {}, "names no object"),
        ("absent.py:game", {}, "no file"),
        ("absent.module:game", {}, "no module 'absent.module'"),
        ("market.ipynb/:game", {}, "not a Python file"),
        ("market.py:gmae", {}, "Did you mean 'game'.*Its games are: game"),
        ("market.py:nf", {}, "not a Game"),
        ("market.py:payoffs", {}, "needs state, actions"),
        ("market.py:game", {"players": 3}, "finished game"),
        ("market.py:make", {"playres": 3}, "Did you mean 'players'"),
        ("market.py:make", {"players": "many"}, "must be int"),
        ("market.py:make", {"scale": object()}, "numbers, text"),
        ("market.py:make", {"tops": "[]"}, r"market\.py.*in make.*IndexError"),
    ],
)
def test_a_bad_name_or_option_is_explained(name, options, message):
    with pytest.raises(nf.InputError, match=f"(?s){message}"):
        load_game(name, options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"def game(:", r"broken\.py.*line 1.*SyntaxError"),
        (b"x = 1\nimport not_installed", r"broken\.py.*line 2.*not_installed"),
        (b"raise SystemExit(0)", "SystemExit"),
        (b"if __name__ == '__main__':\n    game = 1", "outside `if __name__"),
        (b"def game():\n    pass", "returned None"),
        (GAME.encode("cp1252"), "Save it as UTF-8"),
        (b"g\0a\0m\0e\0", "UTF-16 without"),
    ],
)
def test_a_broken_file_is_explained(data, message, folder):
    (folder / "broken.py").write_bytes(data)
    with pytest.raises(nf.InputError, match=f"(?s){message}"):
        load_game("broken.py:game")


def test_listing_games_and_playing_a_black_box_need_no_jax():
    script = (
        "import sys; from nashflock_games.checking import checker; "
        "from nashflock_games.loading import catalog, load; catalog.entries(); "
        "assert checker.check(load.load_game('market.py:game')[0]).ok; sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
