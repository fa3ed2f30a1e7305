"""The one place that turns a file which a user wrote into text."""

import codecs
from pathlib import Path

from nashflock_games.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Files that are often given in place of the text that they were made from.
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
}


def read_text(path: Path, *, max_megabytes: int, code_page: str | None = None) -> str:
    """Follows a byte-order mark and evens out line ends.

    A legacy code page cannot be known. It is refused, unless the caller can live with a guess and names one.
    """
    limit = max_megabytes * 10**6
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {max_megabytes} MB. If it is the right file, split it.")
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path} is {kind}, not plain text. Save its contents as text in UTF-8.")
    text = _decoded(path, data, code_page)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line} holds a NUL character, so it is not plain text. Save it as UTF-8.")
    # Ctrl-Z ends files that were joined with DOS's `copy`.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(path: Path, data: bytes, code_page: str | None) -> str:
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if code_page and encoding == "utf-8":
            return data.removeprefix(codecs.BOM_UTF8).decode(code_page, errors="replace")
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}, so the file may be in a "
            "legacy code page such as Windows-1252. Save it as UTF-8."
        ) from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte of its first character, which in these files is ASCII.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
