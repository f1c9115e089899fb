"""Gathering the rows of a long table into reports, in any row order and in bounded memory."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .counters import IngestCounters
from .reports import Measurements, Reports, screened

#: Past this many rows, they wait in temporary files, split by report.
ROWS_IN_MEMORY = 2_000_000
_PARTS = 64
_MENTION = [("cell", np.uint32), ("loss_db", np.float32), ("fault", np.uint8)]
_ROW = np.dtype([("key", np.uint64), ("serving", _MENTION), ("neighbour", _MENTION)])


def pack_rows(id_hash: NDArray[np.uint64], serving: Measurements, neighbour: Measurements) -> NDArray[Any]:
    rows = np.empty(len(id_hash), _ROW)
    # Report ids often start again in each cell or period, so the serving measurement is part of the key.
    measurement = serving.cell.astype(np.uint64) << np.uint64(32) | serving.loss_db.view(np.uint32)
    rows["key"] = id_hash + measurement * np.uint64(0x9E3779B97F4A7C15)
    for role, measurements in (("serving", serving), ("neighbour", neighbour)):
        for name, _ in _MENTION:
            rows[role][name] = getattr(measurements, name)
    return rows


def _reports(rows: NDArray[Any], counters: IngestCounters) -> Reports:
    order = np.argsort(rows["key"], kind="stable")
    keys = rows["key"][order]
    first = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    serving = Measurements(*(rows["serving"][name][order[first]] for name, _ in _MENTION))
    neighbours = Measurements(*(rows["neighbour"][name][order] for name, _ in _MENTION))
    return screened(serving, neighbours, np.diff(first, append=len(rows)), counters)


def gather_reports(batches: Iterable[NDArray[Any]], counters: IngestCounters) -> Iterator[Reports]:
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
        spilled = (np.fromfile(part, _ROW) for part in parts if part.exists())
        for rows in [np.concatenate(held)] if held else spilled:
            if len(rows):
                yield _reports(rows, counters)
