"""The statistics file: a zip of NumPy arrays and one JSON header, with checksums and without pickle."""

import dataclasses
import json
import os
import struct
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .. import _core
from ..cells.table import Cells
from ..errors import InputError
from ..files import PathLike
from ..tables.archives import MAX_EXPANSION_RATIO, RATIO_GRACE_BYTES
from .histograms import ARRAY_TYPES, Histograms, narrowest
from .readers.counters import IngestCounters

#: Versions 2 and 3 each have more keys in the account, which an older file leaves at their defaults.
#: Version 3 also has the array `sample_depth`.
FORMAT_VERSION = 3
_HEADER = "leap-statistics.json"
#: Few enough to be still in the cache when their checksum is taken.
_VALUES_PER_READ = 1 << 17
_COLUMN_TYPES = {"String": pl.String, "Float64": pl.Float64, "Int64": pl.Int64, "Boolean": pl.Boolean}
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    OSError,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
)


def is_statistics_file(path: object) -> bool:
    """The header is the first member, so its name is at a fixed place, even in a file that was cut short."""
    try:
        if not isinstance(path, Path) or not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(64)
    except OSError:
        return False
    return head.startswith(b"PK") and head[30:].startswith(_HEADER.encode())


def encode_table(table: pl.DataFrame) -> dict[str, Any]:
    return {column.name: {"type": str(column.dtype), "values": column.to_list()} for column in table}


def decode_table(columns: dict[str, Any]) -> pl.DataFrame:
    return pl.DataFrame(
        [pl.Series(name, column["values"], _COLUMN_TYPES[column["type"]]) for name, column in columns.items()]
    )


def write(
    file: IO[bytes], cells: Cells, histograms: Histograms, counters: IngestCounters, counts_per_report: int
) -> None:
    header = {
        "format_version": FORMAT_VERSION,
        "bin_db": histograms.bin_db,
        "counts_per_report": counts_per_report,
        "account": dataclasses.asdict(counters),
        "cells": encode_table(cells.table),
        "cell_columns": cells.columns,
    }
    with zipfile.ZipFile(file, "w") as archive:
        # A bare ZipInfo has a fixed date, so equal statistics give equal files.
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
        for name, array in histograms.arrays().items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, narrowest(array), (1, 0))


def _stored_type(description: bytes) -> np.dtype[Any]:
    for code in ("|u1", "<u2", "<u4", "<u8"):
        if f"'{code}'".encode() in description:
            return np.dtype(code)
    raise ValueError("an array is not of whole numbers")


class _BareMember:
    """A member that is not compressed, read past `zipfile`, whose copies and checksum take several times as long."""

    def __init__(self, descriptor: int, member: zipfile.ZipInfo) -> None:
        name_bytes, extra_bytes = struct.unpack("<26xHH", os.pread(descriptor, 30, member.header_offset))
        self._at = member.header_offset + 30 + name_bytes + extra_bytes
        self._descriptor, self._member, self._end, self._checksum = descriptor, member, self._at + member.file_size, 0

    def readinto(self, room: Any) -> int:
        filled = room[: os.preadv(self._descriptor, [room[: self._end - self._at]], self._at)]
        self._at, self._checksum = self._at + len(filled), _core.crc32(filled, self._checksum)
        if self._at == self._end and self._checksum != self._member.CRC:
            raise ValueError(f"bad checksum of {self._member.filename}")
        return len(filled)


def _read_array(descriptor: int, archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    def fill(room: NDArray[Any]) -> NDArray[Any]:
        if source.readinto(room.view(np.uint8)) != room.nbytes:
            raise EOFError(f"{member.filename} is cut short")
        return room

    with archive.open(member := archive.getinfo(f"{name}.npy")) as opened:
        bare = member.compress_type == zipfile.ZIP_STORED and hasattr(os, "preadv")
        source: Any = _BareMember(descriptor, member) if bare else opened
        description_bytes = int(fill(np.empty(5, "<u2"))[-1])
        stored = _stored_type(fill(np.empty(description_bytes, np.uint8)).tobytes())
        # The length comes from the member's size, so a damaged description cannot ask for more memory than that.
        length, rest = divmod(member.file_size - 10 - description_bytes, stored.itemsize)
        if rest:
            raise EOFError(f"{member.filename} is cut short")
        array, narrow = np.empty(length, ARRAY_TYPES[name]), np.empty(min(length, _VALUES_PER_READ), stored)
        for at in range(0, length, _VALUES_PER_READ):
            part = array[at : at + _VALUES_PER_READ]
            if stored == array.dtype:
                fill(part)
            else:
                part[:] = fill(narrow[: len(part)])
        return array


def read(path: PathLike, name: str) -> tuple[Cells, Histograms, IngestCounters, int]:
    try:
        with Path(path).open("rb") as file, zipfile.ZipFile(file) as archive:
            packed = sum(member.compress_size for member in archive.infolist())
            if sum(member.file_size for member in archive.infolist()) > max(
                RATIO_GRACE_BYTES, MAX_EXPANSION_RATIO * packed
            ):
                raise ValueError("it expands beyond the limit")
            header = json.loads(archive.read(_HEADER))
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(f"{name}: has format version {header['format_version']}; upgrade leap-lte to read it")
            with ThreadPoolExecutor(2) as pool:
                names = [name for name in ARRAY_TYPES if name != "sample_depth" or header["format_version"] >= 3]
                arrays = pool.map(partial(_read_array, file.fileno(), archive), names)
                histograms = Histograms(float(header["bin_db"]), **dict(zip(names, arrays, strict=True)))
        _core.validate(histograms)
        cells, unit = (
            Cells(decode_table(header["cells"]), f"the cell table in {name}", header.get("cell_columns")),
            int(header["counts_per_report"]),
        )
        if not len(cells) == cells.ids.drop_nulls().n_unique() == len(histograms.serving_start) - 1 or unit < 1:
            raise ValueError("its cell table does not match its histograms")
        return cells, histograms, IngestCounters(**header["account"]), unit
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except (*_DAMAGE, OverflowError, MemoryError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{name}: is damaged, or is not a statistics file ({error})") from error
