"""The statistics file: a zip of NumPy arrays and one JSON header, with checksums and without pickle."""

import dataclasses
import json
import zipfile
import zlib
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
from .histograms import ARRAY_TYPES, Histograms
from .readers.counters import IngestCounters

#: Version 2 has more keys in its account, which a file of version 1 leaves at their defaults.
FORMAT_VERSION = 2
_HEADER = "leap-statistics.json"
_COLUMN_TYPES = {"String": pl.String, "Float64": pl.Float64, "Int64": pl.Int64, "Boolean": pl.Boolean}
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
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
                np.lib.format.write_array(
                    member, array.astype(np.min_scalar_type(array.max(initial=0)), copy=False), (1, 0)
                )


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(f"{name}.npy") as member:
        start = member.read(10)
        description = member.read(int.from_bytes(start[8:], "little"))
        # The length comes from the member's size, so a damaged description cannot ask for more memory than that.
        stored = next(
            np.dtype(code)
            for code in ("|u1", "<u2", "<u4", "<u8", "")
            if f"'{code}'".encode() in description or not code
        )
        array = np.empty((archive.getinfo(member.name).file_size - member.tell()) // stored.itemsize, ARRAY_TYPES[name])
        for at in range(0, len(array), 1 << 18):
            array[at : at + (1 << 18)] = np.frombuffer(member.read(stored.itemsize << 18), stored)
        return array


def read(source: PathLike | IO[bytes], name: str) -> tuple[Cells, Histograms, IngestCounters, int]:
    try:
        with zipfile.ZipFile(source) as archive:
            packed = sum(member.compress_size for member in archive.infolist())
            if sum(member.file_size for member in archive.infolist()) > max(
                RATIO_GRACE_BYTES, MAX_EXPANSION_RATIO * packed
            ):
                raise ValueError("it expands beyond the limit")
            header = json.loads(archive.read(_HEADER))
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(f"{name}: has format version {header['format_version']}; upgrade leap-lte to read it")
            histograms = Histograms(float(header["bin_db"]), **{key: _read_array(archive, key) for key in ARRAY_TYPES})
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
