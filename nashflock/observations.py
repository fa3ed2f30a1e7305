"""The observations that a user gives, in a file or on the command line. No row is ever left out in silence."""

import logging
import re
import reprlib
from array import array
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nashflock.csv_files import HEAD_ROWS, CsvFile, Row
from nashflock.observation_layout import Layout, counts_from, find_header, find_layout
from nashflock.written_numbers import is_missing, is_number, read_numbers
from nashflock_games.errors import InputError

logger = logging.getLogger("nashflock")

MAX_ROWS = 5_000_000
_SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt|average|mean|all):?", re.I)
_DECIMAL_COMMA = re.compile(r"[-+]?[\d. ]+(,\d+([eE][-+]?\d+)?)?")


class Observations(NamedTuple):
    values: np.ndarray
    # Where the user wrote the row of that number.
    place: Callable[[int], str]


def typed_observations(words: list[str]) -> Observations:
    rows = [[cell.strip() for cell in word.split(",")] for word in words]
    width = len(rows[0])

    def place(row: int) -> str:
        return f"--observation {words[row]}"

    for row, cells in enumerate(rows):
        if len(cells) != width:
            raise InputError(f"{place(row)} has {len(cells)} numbers, but the first observation has {width}.")
    numbers = read_numbers([cell for cells in rows for cell in cells], lambda index: place(index // width))
    return Observations(numbers.reshape(-1, width), place)


def read_observations(
    path: Path, sizes: Collection[int], draws: int = 1, headings: Collection[list[str]] = ()
) -> Observations:
    """`sizes` holds how many numbers an observation may have, and `draws` how many actions are drawn at each.

    `headings` are the game's names for those numbers.
    """
    shared = f" Each gives {draws:,} of the {MAX_ROWS:,} rows that can be written, for its players and samples."
    file = CsvFile(path, MAX_ROWS // draws, remedy=f"Split the file.{shared if draws > 1 else ''}")
    head = [*islice(file.rows(), HEAD_ROWS)]
    if 1 in sizes and file.separator == "," and _is_one_column_with_decimal_commas(head):
        file.separator = ";"
        head = [*islice(file.rows(), HEAD_ROWS)]
    layout = find_layout(path, head, sizes, headings)
    width = len(layout.columns)
    if width not in sizes:
        raise InputError(_misfit(file, layout, sizes))

    lines, cells = array("q"), []
    for row in _data_rows(file, layout):
        lines.append(row.line)
        cells += [row.cells[column] for column in layout.columns]
    if not lines:
        held = f", only the header on line {layout.header_line}" if layout.header_line else ""
        raise InputError(f"{path} holds no observations{held}. Write one on each line.")

    def place(index: int) -> str:
        return f"{path}, line {lines[index // width]}, {layout.title(layout.columns[index % width])}"

    if layout.header_line and cells[0] and not any(map(is_number, cells[:width])):
        fault = "a value is missing" if is_missing(cells[0]) else "this is not a finite number"
        raise InputError(
            f"{place(0)}: {fault} ({reprlib.repr(cells[0])}), or the line holds units or a second header. "
            "Write a plain number, or remove the line. Below a title, leave an empty line."
        )
    numbers = read_numbers(cells, place, semicolons=file.separator == ";")
    _tell_of_guesses(path, head, layout)
    if not layout.header_line and counts_from(0, cells[:width]) and _are_decimals(cells[width : width * HEAD_ROWS]):
        logger.warning(
            "%s, line %d is read as an observation. If it is pandas' numbering of the columns, save with header=False.",
            *(path, lines[0]),
        )
    return Observations(numbers.reshape(-1, width), lambda row: f"{path}, line {lines[row]}")


def _data_rows(file: CsvFile, layout: Layout) -> Iterator[Row]:
    """The rows below the header, each with all its cells. An empty one counts if it stands for missing values."""
    path, width = file.path, len(layout.names)
    has_labels = any(name and column not in layout.columns for column, name in enumerate(layout.names))
    # Since the last row of data: the first blank line, and the first row of empty cells.
    blank = empty = skipped = 0
    started, last = bool(layout.header_line), None
    for line, cells in file.rows():
        if line <= layout.header_line:
            continue
        if cells == [""] and width == 1:
            yield Row(line, cells)  # pandas writes a missing value as "" so that it is not taken for a blank line.
        elif not cells:
            blank = blank or (line if started else 0)
        elif not any(cells):
            empty = empty or line
        else:
            if empty and not has_labels:
                yield Row(empty, [""] * width)
            skipped = skipped or empty or (blank if width == 1 else 0)
            if any(cells[width:]):
                raise InputError(
                    f"{path}, line {line} has {len(cells)} cells, but the table is {width} wide. Write decimals "
                    "with a point, put quotes around a text that holds the separator, and name every column."
                )
            blank = empty = 0
            started, last = True, Row(line, cells + [""] * (width - len(cells)))
            yield last
    if skipped or (empty and not has_labels):
        logger.warning(
            "%s, line %d is empty, and no action is drawn for it or for others like it. "
            "If a value is missing there, fill it in.",
            *(path, skipped or empty),
        )
    if last and (label := next(filter(_SUMMARY.fullmatch, last.cells), None)):
        logger.warning(
            "%s, line %d is labelled %r, and is read as one more observation. Remove it if it sums up the others.",
            *(path, last.line, label),
        )


def _is_one_column_with_decimal_commas(head: list[Row]) -> bool:
    """A spreadsheet that separates with semicolons writes none for a single column. R's row numbers look similar."""
    header = find_header(head)
    if header is None or len(header.cells) != 1:
        return False
    body = [row.cells for row in head if row.line > header.line and row.cells]
    wholes = [cells[0] for cells in body]
    return any(_DECIMAL_COMMA.fullmatch(",".join(cells)) for cells in body if len(cells) == 2) and not (
        counts_from(1, wholes) or any("." in cell for cells in body for cell in cells[1:])
    )


def _are_decimals(cells: list[str]) -> bool:
    return bool(cells) and all(re.search("[.,e]", cell) for cell in cells)


def _tell_of_guesses(path: Path, head: list[Row], layout: Layout) -> None:
    if any(any(row.cells) for row in head if row.line < layout.header_line):
        logger.info("%s: line %d is taken for the header, and the text above it is left.", path, layout.header_line)
    if layout.header_line and len(layout.columns) > 1 and not layout.by_name:
        names = [layout.names[column] for column in layout.columns]
        if not counts_from(0, names):
            logger.info(
                "%s: the columns are read by position, as %s. To choose the order, give them these names.",
                *(path, ", ".join(f"observation_{index} = {name!r}" for index, name in enumerate(names))),
            )
    if layout.guessed:
        logger.info("%s: left out as labels: %s.", path, ", ".join(map(layout.title, layout.guessed[:10])))


def _misfit(file: CsvFile, layout: Layout, sizes: Collection[int]) -> str:
    count = len(layout.columns)
    found = ", ".join(map(layout.title, layout.columns[:10]))
    commas = " Write decimals with a point." if file.separator == "," and not layout.header_line else ""
    return (
        f"{file.path} has {count} number{'s' * (count != 1)} in a row ({found}), but an observation has "
        f"{' or '.join(map(str, sorted(sizes)))}. Head the columns to read observation_0, observation_1 and so on."
        f"{commas}"
    )
