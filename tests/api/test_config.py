import pytest

from nashflock.cli.parsing import assignments
from nashflock.config import merge, read_config
from nashflock_games.errors import InputError

CLEAN = 'game = "blotto"  # caf\u00e9\ntime-limit = 2.5\n\n[options]\nplayers = 3\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", "utf-8"), ("\ufeff", "utf-8"), ("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be"), ("", "utf-16-le")],
)
def test_a_file_saved_on_windows_reads_as_a_clean_one(tmp_path, mark, encoding, line_end):
    path = tmp_path / "run.toml"
    path.write_bytes((mark + CLEAN.replace("\n", line_end)).encode(encoding))
    assert read_config(path) == {"game": "blotto", "time_limit": 2.5, "options": {"players": 3}}


def test_an_empty_start_is_not_taken_for_the_config_files_own_folder(tmp_path):
    (tmp_path / "run.json").touch()
    (tmp_path / "settings.toml").write_text('start = ""\n')
    assert read_config(tmp_path / "settings.toml")["start"] == ""


def test_a_games_file_is_found_beside_the_config_file(tmp_path):
    (tmp_path / "market.py").touch()
    (tmp_path / "run.toml").write_text('game = "market.py:game"')
    assert read_config(tmp_path / "run.toml")["game"] == f"{tmp_path}/market.py:game"


OVERGROWN = {
    "a dotted key": ("k." * 20_000 + "k = 1", "16 dotted parts"),
    "quoted parts": ('"k" . ' * 20_000 + "k = 1", "16 dotted parts"),
    "a dotted heading": ("[" + "k." * 20_000 + "k]", "16 dotted parts"),
    "a key in an inline table": ("k = {" + "k." * 20_000 + "k = 1}", "16 dotted parts"),
    "lists": ("k = " + "[" * 20_000 + "]" * 20_000, "nested deeper"),
    "tables": ("k = " + "{k = " * 300 + "1" + "}" * 300, "nested deeper"),
    "a decimal number": ("k = " + "9" * 5000, "200 characters"),
    "a hexadecimal number": ("k = 0x" + "f" * 50_000, "200 characters"),
    "a key": ("k" * 900_000 + " = 1", "200 characters"),
    "a text that is never closed": ('k = """' + '\\"' * 400_000, "10,000 characters"),
}


@pytest.mark.parametrize(("line", "limit"), OVERGROWN.values(), ids=OVERGROWN)
def test_a_file_past_a_limit_is_refused_with_the_line(tmp_path, line, limit):
    (tmp_path / "run.toml").write_text(f"[options]\n{line}\n")
    with pytest.raises(InputError, match=f"line 2: .*{limit}"):
        read_config(tmp_path / "run.toml")


def test_dots_and_brackets_in_texts_comments_and_lists_count_for_no_limit(tmp_path):
    noise = ".[{" * 50
    texts = [f'"\\"{noise}"', f"'{noise}'", f'"""\n"{noise}""""', f"'''\n'{noise}'''"]
    matrix = [[0.5] * 40] * 40
    (tmp_path / "run.toml").write_text(f"# it's {noise}\n[options]\ntexts = [{', '.join(texts)}]\nmatrix = {matrix}")
    expected = {"texts": [f'"{noise}', noise, f'"{noise}"', f"'{noise}"], "matrix": matrix}
    assert read_config(tmp_path / "run.toml") == {"options": expected}


def test_what_is_given_directly_wins_over_the_file():
    file = {"seed": 1, "target": 0.1, "workers": 4, "options": {"players": 3, "price": 2}}
    given = {"seed": 0, "target": None, "redis": "redis://pool", "options": {"price": 1}}
    expected = {"seed": 0, "target": 0.1, "redis": "redis://pool", "options": {"players": 3, "price": 1}}
    assert merge(file, given) == expected


def test_typed_values():
    words = ["a=1", "b=.5", "c=True", "noise-dim=1e3", "e=10,10", "f=per-worker", "g=x=y", "h=[[1,2]]"]
    expected = {"a": 1, "b": 0.5, "c": True, "noise_dim": 1000, "e": [10, 10], "f": "per-worker", "g": "x=y"}
    assert assignments(words) == {**expected, "h": [[1, 2]]}
