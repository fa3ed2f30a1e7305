"""`games`, `settings` and `check`."""

from typing import Annotated

from nashflock.cli import options as shared
from nashflock.cli.options import argument
from nashflock.cli.output import print_json, stdout_kept_clean, table
from nashflock.cli.parsing import as_typed
from nashflock_games.errors import InputError


def games(
    name: Annotated[str | None, argument("GAME", "Show this game's options.")] = None, as_json: shared.Json = False
) -> None:
    """List the built-in and plug-in games."""
    from dataclasses import asdict

    from nashflock_games.loading import catalog

    entries = catalog.entries()
    chosen = [entry for entry in entries if name in (None, entry.name)]
    if not chosen:
        raise InputError(f"Unknown game {name!r}. The games are: {', '.join(entry.name for entry in entries)}.")
    if as_json:
        listed = [{"name": e.name, "summary": e.summary, "options": list(map(asdict, e.options))} for e in chosen]
        print_json({"games": listed})
    elif name is None:
        print("\n".join(table(("game", "what it is"), [(entry.name, entry.summary) for entry in entries])))
        print("\n`nashflock games GAME` shows a game's options. Your own game goes by file.py:name or module:name.")
    else:
        print(f"{name}: {chosen[0].summary}")
        if rows := [(option.name, option.default, option.description) for option in chosen[0].options]:
            print("\n".join(["", *table(("--option", "default", "meaning"), rows)]))


def settings() -> None:
    """List the solver's settings, for --set, config files and Python."""
    from nashflock_solver.core.setting_parser import policies, setting_models

    rows = []
    schemas = [item for model in setting_models() for item in model.model_json_schema()["properties"].items()]
    for name, schema in schemas:
        words = [word for kind in schema.get("anyOf", [schema]) for word in kind.get("enum", [])]
        words = policies() if name == "policy" else words
        choices = f" [{'|'.join(words)}]" if words else ""
        default = schema.get("default")
        rows.append((name, "" if default is None else default, schema.get("description", "") + choices))
    print("\n".join(table(("--set", "default", "meaning"), rows)))
    print("\nWhere there is no default, the preset decides from the game.")


def check(
    game: Annotated[str, argument("GAME", shared.GAME_HELP)],
    game_options: shared.GameOptions = None,
    as_json: shared.Json = False,
) -> None:
    """Test that a game is well formed, as every solve does first."""
    from dataclasses import asdict

    from nashflock import api

    with stdout_kept_clean():
        report = api.check(game, options=as_typed(game_options))
    if as_json:
        print_json({"ok": report.ok, **{key: own for key, own in asdict(report).items() if key != "known_plays"}})
    elif report.ok:
        print(report)
    if not report.ok:
        raise InputError(str(report))
