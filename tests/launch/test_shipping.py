import shutil
import sys

from nashflock.launch.local import import_path
from nashflock.launch.shipping import SourceBundle
from nashflock_games.loading.importing import load_object
from nashflock_games.loading.load import identify, same_source


def test_a_game_travels_with_what_it_imports_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    package = tmp_path / "here" / "shipped_market"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "rules.py").write_text("import shipped_costs\nPRICE = shipped_costs.COST + 1\n")
    (package.parent / "shipped_costs.py").write_text("COST = 2\n")
    (package / "private_notes.py").write_text("PASSWORD = 'not for other hosts'\n")
    (package / "game.py").write_text("from .rules import PRICE\r\ngame = PRICE\r\n", encoding="utf-16")
    reference = identify(f"{package / 'game.py'}:game")
    bundle = SourceBundle.pack(reference.name)
    assert bundle.unpack(tmp_path / "there") == reference.name

    shutil.rmtree(tmp_path / "here")
    name = bundle.unpack(tmp_path / "there")
    assert same_source(identify(name), reference)
    assert load_object(name) == 3
    assert list(tmp_path.rglob("private_notes.py")) == []


def test_an_installed_game_travels_as_its_name(tmp_path):
    assert SourceBundle.pack("blotto").unpack(tmp_path) == "blotto"


def test_workers_get_a_scripts_import_path_but_not_the_games_folder_ahead_of_the_libraries(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(tmp_path / "src"), f"{sys.prefix}/lib", str(tmp_path / "games")])
    assert import_path(["blotto", f"{tmp_path}/games/market.py:game"]) == str(tmp_path / "src")
