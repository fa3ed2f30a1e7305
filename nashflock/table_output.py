"""Rows as a CSV file in which users' text stays text, or as a pandas DataFrame."""

import csv
import io
import json
import math
import re
from collections.abc import Container, Iterable, Sequence
from types import ModuleType
from typing import Any

from nashflock_games.errors import InputError

# What a spreadsheet would run as a formula, also after blanks and in full-width forms.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    text = value if isinstance(value, str) else json.dumps(value)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def as_csv(rows: Iterable[Sequence[Any]]) -> bytes:
    """Text is always quoted, so that a spreadsheet that splits at semicolons cannot start a formula within it."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def text_cell(text: str | int) -> str:
    """For a line that is joined by hand. Only what needs quotes gets them."""
    return str(text) if re.fullmatch(r"\w+", str(text)) else as_csv([[text]]).decode().removesuffix("\n")


def unused(name: str, taken: Container[str]) -> str:
    """A statistic's column, which must not replace another."""
    return unused(f"statistic_{name}", taken) if name in taken else name


def require_pandas() -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise InputError("A DataFrame needs pandas, which is not installed: pip install pandas") from None
    return pandas
