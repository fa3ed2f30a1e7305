"""Limits on the shape of a TOML file. Python's parser has none: a key's cost grows with the square of its parts."""

import re
from pathlib import Path

from nashflock_games.errors import InputError

MAX_DEPTH = 16
MAX_WORD_LENGTH = 200
MAX_TEXT_LENGTH = 10_000

# A text that is never closed ends with its line or the file, so that nothing is scanned twice.
_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*)
    |(?P<text>"{3}(?:\\.|[^"\\]|"(?!""))*+"{0,5}|'{3}(?:[^']|'(?!''))*+'{0,5}|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*'?)
    |(?P<word>[\w-]+)
    |[][{}.,=\n]""",
    re.VERBOSE | re.DOTALL,
)


def require_within_limits(path: Path, text: str) -> None:
    """Raises InputError, with the line. Faults of syntax are left to the parser."""
    depth = dots = 0
    for token in _TOKEN.finditer(text):
        mark = token[0]
        depth += (mark in ("[", "{")) - (mark in ("]", "}"))
        if token.lastgroup is None:
            dots = dots + 1 if mark == "." else 0
        if dots >= MAX_DEPTH:
            fault = f"a key has more than the limit of {MAX_DEPTH} dotted parts. A setting's name has one."
        elif depth > MAX_DEPTH:
            fault = f"brackets are nested deeper than the limit of {MAX_DEPTH}. Close them, or flatten the value."
        elif token.lastgroup == "word" and len(mark) > MAX_WORD_LENGTH:
            fault = f"a key or number is longer than the limit of {MAX_WORD_LENGTH} characters. Shorten it."
        elif token.lastgroup == "text" and len(mark) > MAX_TEXT_LENGTH:
            fault = f"a text is longer than the limit of {MAX_TEXT_LENGTH:,} characters. Close it, or shorten it."
        else:
            continue
        line = text.count("\n", 0, token.start()) + 1
        raise InputError(f"{path}, line {line}: {fault}")
