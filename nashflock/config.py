"""A run as the user asks for it: a TOML file, the command's options and `solve`'s keywords share these names."""

import difflib
import reprlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nashflock.runs.placement import Placement
from nashflock.text_files import read_text
from nashflock.toml_limits import require_within_limits
from nashflock_games.errors import InputError
from nashflock_solver.core.setting_parser import setting_fields

MAX_MEGABYTES = 1
RUN_KEYS = ("game", "options", "fixed", "start", "out", "report", *Placement.model_fields)
_TYPES = {"game": (str, "text in quotes"), "out": (str, "text in quotes"), "report": (bool, "true or false")}
_TYPES |= {"start": (str, "a run folder, in quotes")}
_TYPOGRAPHIC = "\u2018\u2019\u201c\u201d\u201e"


def read_config(path: Path) -> dict[str, Any]:
    text = read_text(path, max_megabytes=MAX_MEGABYTES)
    require_within_limits(path, text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_syntax(path, text, str(error))) from None
    try:
        config = normalise_keys(document)
        _check_types(config)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for key in ("game", "optimizer"):
        if isinstance(config.get(key), str) and ":" in config[key]:
            config[key] = _beside(path, config[key])
    if "start" in config:
        config["start"] = _beside(path, config["start"])
    if "fixed" in config:
        config["fixed"] = {player: _beside(path, source) for player, source in config["fixed"].items()}
    return config


def merge(config: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """What was given directly wins over the file. None means that it was not given."""
    given = {key: value for key, value in normalise_keys(overrides).items() if value is not None}
    if not isinstance(given.get("options", {}), Mapping):
        raise InputError(f"options must be a dictionary of the game's options, not {given['options']!r}.")
    merged = {**config, **given, "options": {**config.get("options", {}), **given.get("options", {})}}
    for one, other in (("workers", "redis"), ("redis", "workers")):
        if one in given and other not in given:
            merged.pop(other, None)
    return merged


def normalise_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """Lets time-limit stand for time_limit, and refuses keys that mean nothing."""
    known = (*RUN_KEYS, *setting_fields())
    normalised: dict[str, Any] = {}
    for written, value in values.items():
        key = written.replace("-", "_")
        if key in normalised:
            raise InputError(f"{key} is given twice, once with a hyphen. Keep one.")
        if key not in known:
            raise InputError(f"Unknown setting {written!r}. {_hint(key, value, known)} Valid: {', '.join(known)}.")
        normalised[key] = value
    return normalised


def _hint(key: str, value: Any, known: tuple[str, ...]) -> str:
    if isinstance(value, dict) and not difflib.get_close_matches(key, ["options"], cutoff=0.75):
        return "Settings stand at the top of the file, under no heading; the game's options go under [options]."
    if close := difflib.get_close_matches(key.lower(), known, n=1):
        return f"Did you mean {close[0]!r}?"
    return "A game's own options go under `options`."


def _check_types(config: Mapping[str, Any]) -> None:
    for key, (kind, description) in _TYPES.items():
        if key in config and not isinstance(config[key], kind):
            raise InputError(f"{key} must be {description}, not {reprlib.repr(config[key])}.")
        if kind is str and not config.get(key, "").isprintable():
            raise InputError(f"{key} = {config[key]!r} holds a control character. Write paths with / in place of \\.")
    if not (isinstance(fixed := config.get("fixed", {}), dict) and all(isinstance(own, str) for own in fixed.values())):
        raise InputError(
            'fixed must be a table: under a line that reads [fixed], write lines such as 1 = "runs/rival".'
        )
    if not isinstance(config.get("options", {}), dict):
        raise InputError("options must be a table: put the game's options under a line that reads [options].")


def _beside(config: Path, name: str) -> str:
    """`file.py:name`, or a run folder, is looked for beside the config file first, and then in the working folder."""
    if name and (config.parent / name / "run.json").is_file():
        return str(config.parent / name)
    file, _, attribute = name.rpartition(":")
    if file.endswith(".py") and (config.parent / file).is_file():
        return f"{config.parent / file}:{attribute}"
    return name


def _explain_syntax(path: Path, text: str, error: str) -> str:
    _, found, place = error.rpartition("(at line ")
    lines = text.split("\n") if found else text.rstrip().split("\n")
    line = lines[int(place.split(",")[0]) - 1 if found else -1].strip(" \t")
    key, equals, value = line.partition("=")
    if any(mark in line for mark in _TYPOGRAPHIC):
        hint = 'Replace the typographic quotes with plain ones (").'
    elif line.startswith("```"):
        hint = "Remove the lines of backticks, which belong to the page that this was copied from."
    elif unseen := next((c for c in line if not c.isprintable() and c != "\t"), None):
        hint = f"The line holds an invisible character, U+{ord(unseen):04X}. Type the line again."
    elif "\\" in value:
        hint = "A backslash starts an escape inside double quotes: write paths with /, or in single quotes."
    elif "," in value and value.strip(" 0123456789.,-") == "":
        hint = "A comma in a number is ambiguous: write 0.5, 10000, or a list as [1, 2]."
    elif "overwrite" in error or "twice" in error:
        hint = "It is given twice. Keep one."
    else:
        hint = 'Write each line as key = value, with text in quotes: game = "blotto".'
    # A Redis URL may hold a password.
    shown = f"{key}{equals} ..." if "@" in value else line[:200]
    return f"{path} is not valid TOML: {error}.\n    {shown}\n{hint}"
