"""A run folder's ledgers: the plays of unfinished work, in files that only grow. Each entry has a length and a CRC."""

import re
import struct
import time
import zlib
from collections.abc import Iterable
from pathlib import Path

from nashflock_solver.storage.files import storage_error

_MAGIC = b"nashflock ledger 1\n"
_FRAME = struct.Struct("<II")
_NAME = re.compile(r"[a-z]+(-[0-9]+){1,2}")
_FLUSH_SECONDS = 0.01


def is_ledger_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


class LedgerFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder / "ledgers"
        self._mended: set[str] = set()

    def names(self) -> list[str]:
        return sorted(path.stem for path in self._folder.glob("*.log") if is_ledger_name(path.stem))

    def read(self, name: str) -> list[bytes]:
        """Up to the first entry that is cut short or damaged."""
        try:
            data = self._path(name).read_bytes()
        except FileNotFoundError:
            return []
        entries, start = [], len(_MAGIC)
        while data.startswith(_MAGIC) and start + _FRAME.size <= len(data):
            size, checksum = _FRAME.unpack_from(data, start)
            entry = data[start + _FRAME.size : start + _FRAME.size + size]
            if not entry or zlib.crc32(entry) != checksum:
                break
            entries.append(entry)
            start += _FRAME.size + size
        return entries

    def read_all(self) -> dict[str, list[bytes]]:
        return {name: self.read(name) for name in self.names()}

    def append(self, name: str, entries: Iterable[bytes]) -> None:
        if not (frames := b"".join(_FRAME.pack(len(entry), zlib.crc32(entry)) + entry for entry in entries)):
            return
        path = self._path(name)
        try:
            self._folder.mkdir(exist_ok=True)
            with path.open("ab") as file:
                if name not in self._mended:
                    sound = sum(_FRAME.size + len(entry) for entry in self.read(name))
                    file.truncate(sound and len(_MAGIC) + sound)
                    file.write(b"" if sound else _MAGIC)
                self._mended.discard(name)
                file.write(frames)
            self._mended.add(name)
        except OSError as error:
            raise storage_error(path, error) from error

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            self._path(name).unlink(missing_ok=True)
            self._mended.discard(name)

    def _path(self, name: str) -> Path:
        if not is_ledger_name(name):
            raise ValueError(f"{name!r} is not the name of a ledger.")
        return self._folder / f"{name}.log"


class LedgerWriter:
    """Gathers the entries of quick plays for a moment, since a write for each would cost more than they do."""

    def __init__(self, files: LedgerFiles) -> None:
        self._files = files
        self._unwritten: dict[str, list[bytes]] = {}
        self._next_flush = 0.0

    def append(self, name: str, entry: bytes) -> None:
        self._unwritten.setdefault(name, []).append(entry)
        if time.monotonic() >= self._next_flush:
            self.flush()

    def flush(self) -> None:
        unwritten, self._unwritten = self._unwritten, {}
        for name, entries in unwritten.items():
            self._files.append(name, entries)
        self._next_flush = time.monotonic() + _FLUSH_SECONDS
