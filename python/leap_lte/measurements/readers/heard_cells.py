"""Tables with one row per heard cell and a flag on the serving one, as phones log them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..._typing import Flags
from ...cells.table import NO_CELL
from ...tables.batches import Batch
from ...tables.mapping import Layout
from ...tables.values import overlong_rows, parse_flags, trimmed
from .grouping import sorted_parts, starts_group
from .mentions import CodedLevel, Level, MentionReader
from .reports import Fault, Measurements, Reports, screened
from .resolver import Named

_ROW = np.dtype(
    [
        ("key", np.uint64),
        ("row", np.int64),
        ("serves", np.bool_),
        ("cell", np.uint32),
        ("fault", np.uint8),
        ("pci", np.float32),
        ("earfcn", np.float32),
        ("rsrp_as_written", np.float64),
        ("rsrp_unreadable", np.bool_),
    ]
)
#: A column of roles may stand in for the flag.
_ROLES = {"^(serving|primary|pcell).*": "true", "^(neighbou?r|secondary|scell|detected).*": "false"}


def _serves(batch: Batch) -> Flags:
    words = trimmed(batch.frame["is_serving"]).str.to_lowercase()
    for pattern, flag in _ROLES.items():
        words = words.str.replace(pattern, flag)
    return parse_flags(replace(batch, frame=pl.DataFrame({"is_serving": words})), "is_serving")


def _report_of(rows: NDArray[Any]) -> NDArray[np.int64]:
    """Numbers the reports. An id that comes again later in the file, each time with a serving row, starts a new one."""
    new_key = starts_group(rows)
    new_run = new_key | (np.diff(rows["row"], prepend=0) != 1)
    run_serves = np.logical_or.reduceat(rows["serves"], np.flatnonzero(new_run))
    every_run_serves = np.logical_and.reduceat(run_serves, np.flatnonzero(new_key[new_run]))
    new_report: Flags = new_key | (new_run & every_run_serves[np.cumsum(new_key) - 1])
    return np.cumsum(new_report, dtype=np.int64) - 1


class HeardCellTable:
    def __init__(self, mentions: MentionReader, layout: Layout) -> None:
        self.layout = layout
        self.mentions, self.resolver, self.counters = mentions, mentions.resolver, mentions.resolver.counters
        self.has_ids = self.has_pcis = False

    def _pack(self, batch: Batch) -> NDArray[Any]:
        self.mentions.begin(batch, [])
        self.has_ids, self.has_pcis = "serving_cell" in batch.frame, "serving_pci" in batch.frame
        # Reports of several phones can share a time, so the time ties rows together only where nothing else does.
        tie = batch.frame["report_id" if "report_id" in batch.frame else "time"]
        rows, level = np.empty(len(tie), _ROW), self.mentions.level(batch, "serving_rsrp_dbm", None)
        rows["key"], rows["row"] = tie.hash().to_numpy(), batch.first_row + np.arange(len(tie))
        rows["serves"] = _serves(batch)
        rows["cell"], rows["fault"] = self.mentions.by_id(batch, "serving") or Named.nothing(len(tie))
        for name in ("pci", "earfcn"):
            rows[name] = self.mentions.numbers(batch, f"serving_{name}")
        rows["rsrp_as_written"], rows["rsrp_unreadable"] = level.as_written, level.unreadable
        blank = (rows["fault"] == Fault.MISSING_CELL) & np.isnan(rows["pci"]) & np.isnan(level.dbm) & ~rows["serves"]
        untied = tie.is_null().to_numpy()
        malformed = overlong_rows(batch) | untied
        rows["cell"][malformed], rows["fault"][malformed] = NO_CELL, Fault.MALFORMED_ROW
        # A row that belongs to no report is dropped as one of its own.
        rows["key"][untied], rows["serves"][untied] = rows["row"][untied], True
        kept: NDArray[Any] = rows[~(blank & untied)]
        return kept

    def _measured(self, rows: NDArray[Any], serving: NDArray[np.uint32] | None = None) -> Measurements:
        named = Named(rows["cell"].copy(), rows["fault"].copy())
        if self.has_pcis:
            pci, earfcn = rows["pci"].astype(np.float64), rows["earfcn"].astype(np.float64)
            self.resolver.by_pci(
                named, pci, earfcn, serving, required=not self.has_ids, is_nr=self.mentions.serving_is_nr
            )
        self.resolver.count_matches(named.fault if serving is None else rows["fault"])
        values = np.ascontiguousarray(rows["rsrp_as_written"])
        written = CodedLevel(np.arange(len(rows), dtype=np.uint32), Level(values, rows["rsrp_unreadable"], values))
        coded = self.mentions.in_dbm(written, self.layout, named.cell if serving is None else serving)
        level = coded.at(slice(None)) if coded.code is not written.code else coded.values
        measured = Measurements.measured(self.resolver.cells, *named, level.dbm, level.unreadable)
        if serving is not None:
            measured.clear_padding(level.padded())
        return measured

    def _note_examples(self, measurements: Measurements, role: str, rows: NDArray[Any]) -> None:
        # The rows are in the order of their keys, and the example is to be the first in the file.
        order = np.argsort(rows["row"])
        in_order = replace(measurements, fault=measurements.fault[order])
        in_order.note_examples(
            self.counters, role, lambda at: f"{self.resolver.file_name}, row {rows['row'][order[at]]}"
        )

    def _reports(self, rows: NDArray[Any]) -> Reports:
        report, serves = _report_of(rows), rows["serves"]
        flagged, count = self._measured(rows[serves]), int(report[-1]) + 1
        # A report's first serving row counts. Further ones may only repeat it.
        with_serving, first = np.unique(report[serves], return_index=True)
        cell, fault = Named.nothing(count)
        serving = Measurements(cell, np.zeros(count, np.float32), fault)
        for name in ("cell", "loss_db", "fault"):
            getattr(serving, name)[with_serving] = getattr(flagged, name)[first]
        own = report[serves]
        rivals = own[(flagged.cell != serving.cell[own]) | (flagged.loss_db != serving.loss_db[own])]
        serving.mark(np.isin(np.arange(count), rivals), Fault.SEVERAL_SERVING)

        others, served_by = rows[~serves], serving.cell[report[~serves]]
        neighbours = self._measured(others, served_by)
        neighbours.keep_to_carrier(self.resolver.cells, served_by)
        neighbours.fault[served_by == NO_CELL] = Fault.EMPTY
        heads = np.flatnonzero(np.diff(report, prepend=-1))
        heads[with_serving] = np.flatnonzero(serves)[first]
        self._note_examples(serving, "serving", rows[heads])
        self._note_examples(neighbours, "neighbour", others)
        return screened(serving, neighbours, np.bincount(report[~serves], minlength=count), self.counters)

    def reports(self, batches: Iterable[Batch]) -> Iterator[Reports]:
        return map(self._reports, sorted_parts(map(self._pack, batches)))
