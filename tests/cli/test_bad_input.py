"""Bad input exits 2 with one message that names the cause, and leaves nothing behind."""

from pathlib import Path

import pytest

from support.command import nashflock

HEADER = "import jax\nimport jax.numpy as jnp\nimport numpy as np\nimport nashflock as nf\n"
TWO = "[nf.Box(0, 1), nf.Box(0, 1)]"


def refusal(*words):
    result = nashflock(*words, status=2)
    assert result.out == ""
    assert result.err.count("Error") >= 1
    assert not Path("runs").exists()
    return result.err


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("solve", ["Name a game"]),
        ("solve bloto", ["Did you mean 'blotto'?", "visibility"]),
        ("solve blotto --option player=3", ["player", "players", "battlefields"]),
        ("solve blotto --option players=1", ["players"]),
        ("solve blotto --option players", ["KEY=VALUE"]),
        ("solve blotto --set sigam=1", ["Did you mean 'sigma'?", "noise_dim"]),
        ("solve blotto --set sigma=-1", ["sigma", "greater than 0"]),
        ("solve blotto --set policy=mixed", ["'atoms'", "'network'"]),
        ("solve blotto --preset best", ["'auto' or 'paper'"]),
        ("solve blotto --iterations 0", ["iterations", "greater than or equal to 1"]),
        ("solve blotto --target nan", ["target", "finite"]),
        ("solve blotto --seed -1", ["seed"]),
        ("solve blotto --workers 0", ["workers", "greater than or equal to 1"]),
        ("solve blotto --workers 99999", ["1024"]),
        ("solve blotto --workers 2 --backend slurm", ["'local' or 'ray'"]),
        ("solve blotto --backend ray", ["--workers"]),
        ("solve blotto --detach", ["--redis"]),
        ("solve blotto --workers 2 --redis redis://127.0.0.1:1", ["one of the two"]),
        ("solve blotto --redis localhost", ["not a Redis URL"]),
        ("solve blotto --set hidden=1000000,1000000 --set policy=network", ["GiB", "this machine has"]),
        ("solve blotto --config missing.toml", ["missing.toml cannot be read"]),
        ("solve missing.py:game", ["missing.py"]),
        ("games bloto", ["blotto"]),
        ("status nowhere", ["nowhere is not a run folder"]),
        ("status", ["--redis"]),
        ("resume .", ["no run.json"]),
        ("sample nowhere --format xml", ["csv, json"]),
        ("worker", ["NASHFLOCK_REDIS_URL"]),
    ],
)
def test_a_wrong_command(command, expected):
    message = refusal(*command.split())
    assert "Traceback" not in message
    assert [text for text in expected if text not in message] == []


BROKEN_GAMES = {
    "syntax": ("game = (", ["SyntaxError", "game.py"]),
    "import": ("import not_installed", ["not_installed"]),
    "no such name": (f"gaem = nf.Game({TWO}, lambda s, a: jnp.zeros(2))", ["gaem"]),
    "not a game": ("game = 3", ["not a Game"]),
    "shape": (f"game = nf.Game({TWO}, lambda s, a: jnp.zeros(3))", ["payoffs", "(2,)"]),
    "minus infinity": (
        f"game = nf.Game({TWO}, lambda s, a: jnp.where(sum(a) > 1.99, -jnp.inf, jnp.concatenate(a)))",
        ["corner", "-inf", "constraint"],
    ),
    "tracing": (
        f"game = nf.Game({TWO}, lambda s, a: jnp.ones(2) if a[0][0] > a[1][0] else jnp.zeros(2))",
        ["BlackBoxGame", "game.py"],
    ),
    "raises": (f"game = nf.BlackBoxGame({TWO}, lambda s, a: 1 / 0)", ["ZeroDivisionError", "game.py"]),
    "changed state": (
        f"game = nf.BlackBoxGame({TWO}, lambda s, a: [s.pop(), 0], lambda rng: list(range(9)))",
        ["not repeatable", "change the state"],
    ),
    "asymmetric": (
        f"game = nf.BlackBoxGame({TWO}, lambda s, a: [a[0][0], 2 * a[1][0]], symmetric=True)",
        ["symmetric=True"],
    ),
    "conditional sampler": (
        f"game = nf.BlackBoxGame({TWO}, lambda s, a: s, lambda rng: rng.random(2), lambda s, i: s[i : i + 1],"
        " sample_state_given=lambda rng, i, seen: rng.random(2))",
        ["sample_state_given", "observe"],
    ),
    "missing program": (f"game = nf.BlackBoxGame({TWO}, nf.Program(['./no-such-simulator']))", ["no-such-simulator"]),
}


@pytest.mark.parametrize("command", ["check", "solve"])
@pytest.mark.parametrize("kind", BROKEN_GAMES)
def test_a_broken_game(kind, command):
    source, expected = BROKEN_GAMES[kind]
    Path("game.py").write_text(HEADER + source + "\n")
    message = refusal(command, "game.py:game")
    assert [text for text in expected if text not in message] == []


@pytest.mark.parametrize(
    ("contents", "expected"),
    [
        (b'game = "blotto"\niteratoins = 5', "Did you mean 'iterations'?"),
        (b'game = "blotto"\n[settings]\nseed = 1', "under no heading"),
        (b'game = "blotto"\nplayers = 3', "under `options`"),
        (b'game = "blotto"\noptions = 3', "[options]"),
        (b"game = blotto", "text in quotes"),
        (b"game = 3", "text in quotes"),
        (b"seed = 1", "Name a game"),
        (b'game = "blotto"\nseed = 1\nseed = 2\n', "given twice"),
        (b'game = "blotto"\ntime-limit = 1\ntime_limit = 2', "given twice"),
        (b'game = "blotto"\ntarget = 0,01\n', "comma in a number"),
        (b'game = "C:\\Users\\game.py:game"', "backslash"),
        (b'game = "games\\new.py:game"', "control character"),
        ("game = \u201cblotto\u201d".encode(), "typographic quotes"),
        ('game\u00a0= "blotto"'.encode(), "U+00A0"),
        ('game = "blotto"\n# caf\u00e9\n'.encode("cp1252"), "line 2: byte 0xe9"),
        (b"PK\x03\x04\x00\x00", "not plain text"),
        (b"#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_config_file(contents, expected):
    Path("run.toml").write_bytes(contents)
    assert expected in refusal("solve", "--config", "run.toml")


def test_a_folder_with_anything_in_it_is_left_alone(undisturbed):
    assert "never overwritten" in refusal("solve", "blotto", "--out", undisturbed["out"])
    Path("thesis.tex").write_text("years of work")
    assert "not an empty folder" in refusal("solve", "blotto", "--out", ".")
    assert "not an empty folder" in refusal("solve", "blotto", "--out", "thesis.tex")
    assert [path.name for path in Path().iterdir()] == ["thesis.tex"]
