"""The one container for checkpoints and strategies: a JSON header and plain arrays in an .npz archive."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from nashflock_games.errors import InputError, NashflockError

FORMAT_VERSION = 1
_HEADER = "header.json"


class CorruptData(NashflockError):
    """Stored arrays are cut short, damaged, or not what was expected."""


def pack(kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    """Equal contents give equal bytes: the archive carries no dates."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps({"kind": kind, "format": FORMAT_VERSION, **header}))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


def unpack(kind: str, data: bytes) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Reads what `pack` wrote, checking each member's CRC."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            header = json.loads(archive.read(_HEADER))
            found, version = header["kind"], int(header["format"])
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
                for name in archive.namelist()
                if name != _HEADER
            }
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError, RuntimeError) as error:
        raise CorruptData(f"The {kind} is damaged or cut short ({error}).") from error
    if found != kind:
        raise CorruptData(f"Expected a {kind}, but found a {found}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"The {kind} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade nashflock."
        )
    return header, arrays
