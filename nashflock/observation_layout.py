"""Which row of a table is its header, and which of its columns hold observations."""

import re
from collections.abc import Collection
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from nashflock.csv_files import Row
from nashflock.written_numbers import is_missing, is_number
from nashflock_games.errors import InputError

# Without a number, the word often heads a column that only counts the rows.
_OBSERVATION = re.compile(r"observation[\W_]*(\d{1,9})(?:\s*[(\[].*[)\]])?", re.I)
_UNNAMED = re.compile(r"|unnamed: [\d.]+", re.I)
_LABEL = re.compile(r"#|index|row|n[or]\.?|(.*[\W_])?id|notes?|remarks?|comments?", re.I)
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d{2,4}")
# $5, 25%, 3 kg, about 0.5: a value that is badly written, and so neither a name nor a label.
_NEARLY_A_NUMBER = re.compile(r"[^\w(\[]*\d[\d.,]*(\s[^\W\d]{1,3}|\W*)|[^\d(\[]*\d+[.,]\d+\D*|[-+]?inf(inity)?", re.I)


class Layout(NamedTuple):
    # Rows up to this line are titles and the header.
    header_line: int
    # One for each column, and empty where it has none.
    names: list[str]
    # Those that hold observations, in the order of an observation's numbers.
    columns: list[int]
    # Those that were passed over for their looks, which the user should hear of.
    guessed: list[int]
    by_name: bool = False

    def title(self, column: int) -> str:
        return f"column {self.names[column][:40]!r}" if self.names[column] else f"column {column + 1}"


def find_layout(path: Path, head: list[Row], sizes: Collection[int], headings: Collection[list[str]] = ()) -> Layout:
    """`head` is the table's first rows, and `sizes` how many numbers an observation may have."""
    header = find_header(head)
    line = header.line if header else 0
    body = [row.cells for row in head if row.line > line and any(row.cells)]
    if not (header or body):
        raise InputError(f"{path} holds no observations. Write one on each line.")
    names = header.cells if header else [""] * len(body[0])
    if named := _named_columns(path, line, names) or _headed_columns(names, headings):
        return Layout(line, names, named, [], by_name=True)

    cells = [[row[column] if column < len(row) else "" for row in body] for column in range(len(names))]
    # pandas writes its index first, under no name.
    index = len([*takewhile(_UNNAMED.fullmatch, names)]) if header else 0
    present = [column for column in range(index, len(names)) if names[column] or any(cells[column])]
    labels = [column for column in present if _is_text(cells[column])]
    if labels or len(present) not in sizes:
        labels = [column for column in present if column in labels or _LABEL.fullmatch(names[column])]
    values = [column for column in present if column not in labels]
    if not header and len(values) not in sizes and values[:1] == [0] and _is_bare_index([cells[c] for c in values]):
        values = values[1:]
    # The later choices lead to an error that names the cell at fault.
    for columns in (values, present, [*range(index, len(names))]):
        if len(columns) in sizes:
            if header and (unnamed := [column for column in columns if not names[column]]):
                raise InputError(
                    f"{path}, line {line}, column {unnamed[0] + 1}: the cell is empty, so a value or the column's "
                    "name is missing. Fill it in, or remove the line if it is a title."
                )
            return Layout(line, names, columns, [column for column in present if column not in columns])
    return Layout(line, names, values or present, [])


def find_header(head: list[Row]) -> Row | None:
    """A row that names observations, or else the first row of the table proper, if that holds no value.

    Rows of text below it count as data, since a first value that is not a number must not pass for a header.
    """
    for row in takewhile(lambda row: not _holds_only_values(row), head):
        if any(map(_OBSERVATION.fullmatch, row.cells)) and not any(map(is_number, row.cells)):
            return row
    above = [*takewhile(lambda row: not any(map(_is_value, row.cells)), head)]
    if len(above) < len(head) and _is_pandas_numbering(head[len(above)].cells):
        return head[len(above)]
    header, after_gap = None, True
    for row in above:
        filled = sum(map(bool, row.cells))
        if filled and (after_gap or header is None or filled > sum(map(bool, header.cells))):
            header = row
        after_gap = not filled
    return header


def _is_value(cell: str) -> bool:
    nearly = _NEARLY_A_NUMBER.fullmatch(cell[:100]) and not (_UNNAMED.fullmatch(cell) or _DOTTED_DATE.fullmatch(cell))
    return bool(cell and (is_number(cell) or is_missing(cell) or nearly))


def _holds_only_values(row: Row) -> bool:
    return any(row.cells) and all(is_number(cell) for cell in row.cells if cell)


def _is_text(cells: list[str]) -> bool:
    written = [cell for cell in cells if not is_missing(cell)]
    return bool(written) and not any(map(_is_value, written))


def counts_from(first: int, cells: list[str]) -> bool:
    return bool(cells) and cells == [str(first + step) for step in range(len(cells))]


def _is_pandas_numbering(cells: list[str]) -> bool:
    """The header of a frame whose columns have no names: ,0,1"""
    return not cells[0] and counts_from(0, cells[1:])


def _is_bare_index(columns: list[list[str]]) -> bool:
    """Without decimal marks of their own, the rows 0,25 and 1,5 could as well have decimal commas."""
    first, *others = columns
    return len(first) > 1 and counts_from(0, first) and any(re.search("[.,]", "".join(cells)) for cells in others)


def _headed_columns(names: list[str], headings: Collection[list[str]]) -> list[int]:
    """The columns that have the game's own names, once each, for all that some player observes."""
    written = [name.casefold().removeprefix("'") for name in names]
    wanted = ([name.strip().casefold() for name in own] for own in sorted(headings, key=len, reverse=True))
    found = next((own for own in wanted if all(written.count(name) == 1 for name in own)), [])
    return list(map(written.index, found))


def _named_columns(path: Path, line: int, names: list[str]) -> list[int]:
    matches = ((_OBSERVATION.fullmatch(name), column) for column, name in enumerate(names))
    found = sorted((int(match[1]), column) for match, column in matches if match)
    numbers = [str(number) for number, _ in found]
    if found and not (counts_from(0, numbers) or counts_from(1, numbers)):
        raise InputError(
            f"{path}, line {line}: the observation columns are numbered {', '.join(numbers)}. "
            "Name them observation_0, observation_1 and so on, each once."
        )
    return [column for _, column in found]
