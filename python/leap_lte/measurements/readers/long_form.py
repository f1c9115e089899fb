"""Gathering the rows of a long table into reports."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...tables.batches import Batch
from .counters import IngestCounters
from .grouping import sorted_parts, starts_group
from .reports import Measurements, Reports, screened

_MENTION = [("cell", np.uint32), ("loss_db", np.float32), ("fault", np.uint8)]
_ROW = np.dtype([("key", np.uint64), ("serving", _MENTION), ("neighbour", _MENTION)])
#: The fraction of a second, in a time of day or in a Unix time of any unit.
_PAST_THE_SECOND = r"(:[0-9]{2}:[0-9]{2})[.,][0-9]+|^(1[0-9]{9})(?:[0-9]{3})*(?:[.,][0-9]+)?$"


def report_hashes(batch: Batch) -> NDArray[np.uint64]:
    """Of each row's report id and, to the second, its time. A row without a time has that of the row above."""
    hashes: NDArray[np.uint64] = batch.frame["report_id"].hash().to_numpy()
    if "time" not in batch.frame:
        return hashes
    lengths, times = batch.column("time").rle().struct.unnest()
    seconds = times.cast(pl.String).str.replace(_PAST_THE_SECOND, "${1}${2}").replace("", None)
    time_hashes: NDArray[np.uint64] = np.repeat(seconds.forward_fill().hash(seed=1).to_numpy(), lengths.to_numpy())
    return hashes ^ time_hashes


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
    first = np.flatnonzero(starts_group(rows))
    serving = Measurements(*(rows["serving"][name][first] for name, _ in _MENTION))
    neighbours = Measurements(*(rows["neighbour"][name].copy() for name, _ in _MENTION))
    return screened(serving, neighbours, np.diff(first, append=len(rows)), counters)


def gather_reports(batches: Iterable[NDArray[Any]], counters: IngestCounters) -> Iterator[Reports]:
    return (_reports(rows, counters) for rows in sorted_parts(batches))
