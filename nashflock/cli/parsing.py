"""Turning the command's words into values."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import typer

from nashflock_games.errors import InputError

_WORDS = {"true": True, "false": False, "none": None}
_MAX_DIGITS = 100


def assignments(words: Iterable[str] | None) -> dict[str, Any]:
    return {key: parse_value(text) for key, text in as_typed(words).items()}


def as_typed(words: Iterable[str] | None) -> dict[str, str]:
    """Splits KEY=VALUE words, for a game, which knows its options' types. A repeated key takes its last value."""
    values = {}
    for word in words or ():
        key, equals, text = word.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"{word!r} must have the form KEY=VALUE, with no spaces around the sign: players=3.")
        values[key.strip().replace("-", "_")] = text.strip()
    return values


def fixed_players(words: list[str] | None) -> dict[str, str] | None:
    if wrong := [word for word in words or () if "=" not in word]:
        raise InputError(f"--fixed {wrong[0]} must say whose strategy it is: --fixed 1={wrong[0]}.")
    return dict(word.split("=", 1) for word in words or ()) or None


def parse_value(text: str) -> Any:
    """JSON, true or false, a number, numbers between commas as a list; anything else stays text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        pass
    try:
        numbers = [_number(part) for part in text.split(",")]
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0]


def _number(text: str) -> int | float:
    try:
        return int(text)
    except ValueError:
        return float(text)


def whole_number(text: str | int) -> int:
    """1000, 1e3 or 1000.0. Decimal keeps every digit of a large seed, where a float would round it."""
    with suppress(ArithmeticError, ValueError):
        number = Decimal(text)
        if number.adjusted() < _MAX_DIGITS and number == int(number):
            return int(number)
    raise typer.BadParameter(f"{text!r} is not a whole number of at most {_MAX_DIGITS} digits. Write 1000 or 1e3.")


def redis_url(given: str | None) -> str | None:
    if given is not None or not any(name.startswith("NASHFLOCK_REDIS_URL") for name in os.environ):
        return given
    from nashflock_coordinator.connection import read_secret

    return read_secret("NASHFLOCK_REDIS_URL")


def names_a_pool_run(run: str, redis: str | None) -> str | None:
    """The URL of the pool in which RUN is a name, or None if RUN is a folder."""
    if os.sep in run or (Path(run) / "run.json").exists():
        return None
    url = redis_url(redis)
    if url is None and not Path(run).exists():
        raise InputError(f"{run} is not a run folder: it does not exist. If it names a run in a pool, add --redis URL.")
    return url


def failure_settings(pairs: list[str] | None) -> dict[str, Any]:
    from nashflock_games.running.failures import Tolerance

    given = assignments(pairs)
    if others := given.keys() - set(Tolerance._fields):
        raise InputError(f"Only {', '.join(Tolerance._fields)} can be set here, not {', '.join(sorted(others))}.")
    return given
