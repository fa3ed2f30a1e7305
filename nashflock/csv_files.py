"""The rows of a CSV file that a user wrote, whatever its separator."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from nashflock.text_files import read_text
from nashflock.written_numbers import is_number
from nashflock_games.errors import InputError

MAX_MEGABYTES = 100
MAX_LINE_LENGTH = 100_000
# How many rows are enough to tell a file's layout.
HEAD_ROWS = 200
# Where two fit alike, the earlier is taken: the commas in a file with semicolons are decimal marks.
_SEPARATORS = ";\t|, "
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_STATED_SEPARATOR = re.compile(r'(?:```.*\n)?"?sep=(.)', re.IGNORECASE)
# A comment, the fence around a table that was copied from Markdown, or Excel's statement of the separator.
_NOT_A_ROW = re.compile(r'\s*(#\s|```|"?sep=.)', re.IGNORECASE)


class Row(NamedTuple):
    line: int
    # A blank line has no cells. Its cells are empty if it has separators or quotes.
    cells: list[str]


class CsvFile:
    """Holds the text alone, and splits it as it is read."""

    def __init__(self, path: Path, max_rows: int, remedy: str) -> None:
        self.path = path
        # A wrong guess at a code page garbles labels, but no digit.
        self._text = read_text(path, max_megabytes=MAX_MEGABYTES, code_page="cp1252")
        if (lines := self._text.count("\n")) > max_rows + HEAD_ROWS:
            raise InputError(f"{path} has {lines:,} lines, more than the limit of {max_rows:,} rows. {remedy}")
        stated = _STATED_SEPARATOR.match(self._text)
        self.separator = stated[1] if stated else max(_SEPARATORS, key=self._fit)

    def rows(self, separator: str | None = None) -> Iterator[Row]:
        """Each row with the line on which it starts."""
        separator = separator or self.separator
        padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
        start, blank = 0, False

        def lines() -> Iterator[str]:
            nonlocal start, blank
            for number, match in enumerate(_LINE.finditer(self._text), 1):
                line = match[0]
                if len(line) > MAX_LINE_LENGTH:
                    raise InputError(
                        f"{self.path}, line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters. "
                        "Write one row on each line."
                    )
                if not start:
                    if _NOT_A_ROW.match(line):
                        continue
                    start, blank = number, not line.strip(" \n\xa0")
                yield padding.sub('"', line) if '" ' in line and separator != " " else line

        try:
            # Unless it is strict, the reader lets a stray quote swallow the rows below it.
            for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True):
                yield Row(start, [] if blank else [cell.strip() for cell in cells])
                start = 0
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {start} is not valid CSV ({error}). Close each quote, and double one inside a text."
            ) from None

    def _fit(self, separator: str) -> tuple[int, int, bool]:
        """How many of the first rows it cuts a number out of, and how many it cuts at all."""
        head: list[list[str]] = []
        with suppress(InputError):
            head.extend(row.cells for row in islice(self.rows(separator), HEAD_ROWS))
        cut = [cells for cells in head if len(cells) > 1]
        if separator == " ":
            # Spaces also stand in labels and between thousands.
            cut = [cells for cells in cut if all(is_number(c) and "," not in c for c in cells if c) and cells[1]]
        numeric = sum(any(map(is_number, cells)) for cells in cut)
        return numeric, len(cut), separator == "," and not numeric
