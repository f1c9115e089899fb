"""Bringing together the rows of each report, in any row order and in bounded memory."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Past this many rows, they wait in temporary files, split by report.
ROWS_IN_MEMORY = 2_000_000
_PARTS = 64


def sorted_parts(batches: Iterable[NDArray[Any]]) -> Iterator[NDArray[Any]]:
    """The rows in parts, each sorted by the hash `key`. Rows of one key share a part and keep their order."""
    with tempfile.TemporaryDirectory(prefix="leap-") as folder:
        parts = [Path(folder, str(part)) for part in range(_PARTS)]
        held: list[NDArray[Any]] = []

        def spill() -> None:
            for rows in held:
                part_of = (rows["key"] >> np.uint64(58)).astype(np.uint8)
                ends = np.cumsum(np.bincount(part_of, minlength=_PARTS))
                for part, piece in zip(
                    parts, np.split(rows[np.argsort(part_of, kind="stable")], ends[:-1]), strict=True
                ):
                    with part.open("ab") as file:
                        piece.tofile(file)
            held.clear()

        for rows in batches:
            held.append(rows)
            if parts[0].exists() or sum(map(len, held)) > ROWS_IN_MEMORY:
                spill()
        spilled = (np.fromfile(part, rows.dtype) for part in parts if part.exists())
        for together in [np.concatenate(held)] if held else spilled:
            if len(together):
                yield together.take(np.argsort(together["key"], kind="stable"))


def starts_group(rows: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each of the sorted rows is the first of its key."""
    return np.concatenate([[True], rows["key"][1:] != rows["key"][:-1]])
