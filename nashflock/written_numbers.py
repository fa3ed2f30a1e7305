"""Numbers as people and spreadsheets write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, (3) and 3-."""

import logging
import math
import re
import reprlib
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from nashflock_games.errors import InputError

logger = logging.getLogger("nashflock")

# What pandas, R, Stata, SQL and people write for no value. A spreadsheet's errors all begin with #.
_MISSING = re.compile(
    r"|[-\u2013\u2014.?]+|[-+]?nan|<?n[/.]?a\.?>?|nat|null|none|nil|missing|unknown|tbd|\\n|#(n/?a|nv|#+|\S+[!?])", re.I
)
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
# Strategies compute in 32 bits.
_LARGEST = float(np.finfo(np.float32).max)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    return any(_read(cell, mark) is not None for mark in _FORMS)


def read_numbers(cells: Sequence[str], place: Callable[[int], str], *, semicolons: bool = False) -> np.ndarray:
    """All cells share one decimal mark. `place` says where a cell stands, and `semicolons` that they part the cells."""
    with suppress(ValueError):
        numbers = np.fromiter(map(float, cells), float, len(cells))
        if (abs(numbers) <= _LARGEST).all():
            if semicolons and any("." in cell for cell in cells):
                _decimal_mark(cells, place, semicolons)
            return numbers
    mark = _decimal_mark(cells, place, semicolons)
    numbers = np.empty(len(cells))
    for index, cell in enumerate(cells):
        number = _read(cell, mark)
        if number is None or abs(number) > _LARGEST:
            raise InputError(f"{place(index)}: {_fault(cell, mark)}")
        numbers[index] = number
    return numbers


def _read(cell: str, mark: str) -> float | None:
    if not cell.isascii():
        if any(unicodedata.category(character) == "No" for character in cell):
            return None  # Normalised, a superscript would pass for one more digit.
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if negative := _NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    if not _FORMS[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))


def _decimal_mark(cells: Sequence[str], place: Callable[[int], str], semicolons: bool) -> str:
    """The first cell that can be read in only one way settles it."""
    doubtful = None
    for index, cell in enumerate(cells):
        if "." in cell or "," in cell:
            marks = [mark for mark in _FORMS if _read(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and (doubtful is None or ("," in cell and "," not in cells[doubtful])):
                doubtful = index
    if doubtful is None:
        return "."
    cell = cells[doubtful]
    mark, other = ",." if "," in cell else ".,"
    readings = f"{place(doubtful)}: {cell!r} may be {_read(cell, mark):g} or {_read(cell, other):g}."
    if semicolons and not any(other in cell for cell in cells):
        logger.warning("%s It is read as the first. If that is wrong, save without thousands separators.", readings)
    elif mark == ",":
        raise InputError(f"{readings} Save the numbers with a decimal point and no thousands separators.")
    return mark


def _fault(cell: str, mark: str) -> str:
    shown = reprlib.repr(cell)
    if is_missing(cell):
        missing = f"a value is missing ({shown})" if cell else "a value is missing (the cell is empty)"
        return f"{missing}. Fill it in, or remove the row."
    if (number := _read(cell, mark)) is not None and math.isfinite(number):
        return f"{shown} is larger than the limit of {_LARGEST:.2g}. Use the game's own units."
    if number is None and is_number(cell):
        return f"{shown} does not fit the decimal mark of the other numbers ({mark!r}). Write them all alike."
    return f"{shown} is not a finite number. Write it plainly, with no unit or sign of currency: 1234.5."
