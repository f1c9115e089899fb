"""Wide and long tables of reports."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..._typing import Flags, Floats
from ...cells.table import NO_CELL, Cells
from ...errors import InputError, quoted
from ...radio.technology import RSRP_INDEX_RANGE, RSRP_RANGE_DBM
from ...tables.ahead import read_ahead
from ...tables.batches import Batch
from ...tables.headers import neighbour_slots
from ...tables.values import empty_markers, overlong_rows, parse_numbers, trimmed, without_float_tail
from .counters import IngestCounters
from .long_form import gather_reports, pack_rows
from .pci import PciFinder
from .reports import Fault, Faults, Measurements, Reports, screened
from .times import span_of_column


def _rsrp_unit(batch: Batch, slots: list[str]) -> str | None:
    """ "dbm" or "index", from the first rows that have an RSRP."""
    serving = parse_numbers(batch, "serving_rsrp_dbm")[0]
    known = serving[~np.isnan(serving)]
    if not len(known):
        return None
    typical, place = float(np.median(known)), batch.place(int(np.isnan(serving).argmin()))
    if np.mean(known < 2 * RSRP_RANGE_DBM[0]) > 0.5 and typical >= 10 * RSRP_RANGE_DBM[0]:
        hint = batch.layout.hint("scale.serving_rsrp_dbm = 0.1 and scale.neighbour_rsrp_dbm = 0.1")
        raise InputError(f"{place}: RSRP is about {typical:g}, which looks like tenths of a dBm. If so, {hint}")
    if typical <= 0 or np.mean(known <= RSRP_RANGE_DBM[1]) >= 0.5:
        return "dbm"
    lead = serving - (parse_numbers(batch, f"neighbour_rsrp_dbm{slots[0]}")[0] if slots else np.nan)
    fits_index = np.mean((known <= RSRP_INDEX_RANGE[1]) & (known % 1 == 0)) > 0.99
    # The serving cell is mostly the stronger: an index shows that as a larger number, dBm without a sign as a smaller.
    if fits_index and (lead > 0).sum() >= (lead < 0).sum():
        return "index"
    hint = batch.layout.hint('rsrp = "index", or scale.serving_rsrp_dbm = -1 and scale.neighbour_rsrp_dbm = -1,')
    raise InputError(f"{place}: RSRP is about {typical:g}, which may be an index or dBm without its sign; {hint}")


class ReportTable:
    """Turns the batches of one table into reports."""

    def __init__(self, cells: Cells, finder: PciFinder, counters: IngestCounters) -> None:
        self.cells, self.finder, self.counters = cells, finder, counters
        self.unit: str | None = None

    def _by_id(self, batch: Batch, column: str) -> tuple[NDArray[np.uint32], Faults]:
        ids = batch.frame[column]
        ids = trimmed(ids) if ids.dtype.is_float() else ids.cast(pl.String)
        cell = self.cells.rows_of(ids)
        fault = (cell == NO_CELL) * np.uint8(Fault.MISSING_CELL)
        if np.count_nonzero(fault) > ids.null_count():
            rows = np.flatnonzero(ids.is_not_null().to_numpy() & (cell == NO_CELL))
            text = trimmed(ids.gather(rows))
            whole = without_float_tail(text)
            cell[rows] = np.where((exact := self.cells.rows_of(text)) != NO_CELL, exact, self.cells.rows_of(whole))
            empty = whole.fill_null("").str.to_lowercase().is_in(empty_markers(batch)).to_numpy()
            fault[rows] = np.select(
                [cell[rows] != NO_CELL, empty], [Fault.NONE, Fault.MISSING_CELL], Fault.UNKNOWN_CELL
            )
        matched = len(fault) - int(np.count_nonzero(fault))
        self.counters.ids_matched += matched
        self.counters.ids_read += matched + int(np.count_nonzero(fault == Fault.UNKNOWN_CELL))
        return cell, fault

    def _by_pci(self, batch: Batch, slot: str, serving: NDArray[np.uint32]) -> tuple[NDArray[np.uint32], Faults]:
        foreign: Flags = np.zeros(len(serving), bool)
        if column := next(
            (name for name in (f"neighbour_earfcn{slot}", "neighbour_earfcn") if name in batch.frame), None
        ):
            earfcn = parse_numbers(batch, column)[0]
            if self.cells.carrier.max() >= 0:
                foreign = (earfcn >= 0) & (earfcn != self.cells.carrier.take(serving, mode="clip"))
            elif np.nanmin(earfcn, initial=np.inf) < np.nanmax(earfcn, initial=-np.inf):
                raise InputError(f"{self.cells.name}: has no column earfcn, and {batch.name} mixes carriers")
        return self.finder.find(serving, parse_numbers(batch, f"neighbour_pci{slot}")[0], foreign)

    def _rsrp_dbm(self, batch: Batch, column: str) -> tuple[Floats, Flags]:
        values, unreadable = parse_numbers(batch, column)
        if self.unit == "index":
            values = np.where(values > RSRP_INDEX_RANGE[1], 0, values + batch.layout.rsrp_index_offset_dbm)
        return values, unreadable

    def _mentions(self, batch: Batch, role: str, slot: str = "", serving: Measurements | None = None) -> Measurements:
        name, rsrp = f"{role}_cell{slot}", f"{role}_rsrp_dbm{slot}"
        if serving is not None and name not in batch.frame:
            name, (cell, fault) = f"neighbour_pci{slot}", self._by_pci(batch, slot, serving.cell)
        else:
            cell, fault = self._by_id(batch, name)
        rsrp_dbm, unreadable = self._rsrp_dbm(batch, rsrp)
        if unreadable.any():
            Measurements(cell, np.empty(0, np.float32), fault).mark(unreadable, Fault.UNREADABLE_RSRP)
        measurements = Measurements.measured(self.cells, cell, fault, rsrp_dbm)
        if serving is None:
            malformed = overlong_rows(batch)
            if neighbour_slots(batch.frame.schema) == [""]:
                malformed |= batch.frame["report_id"].is_null().to_numpy() & (fault != Fault.EMPTY)
            fault[malformed], cell[malformed] = Fault.MALFORMED_ROW, NO_CELL
        else:
            measurements.keep_to_carrier(self.cells, serving.cell)
            if serving.fault.any():
                # A row that has neighbours is not blank, and the neighbours of a dropped report are not counted.
                serving.fault[(serving.fault == Fault.EMPTY) & (fault != Fault.EMPTY)] = Fault.MISSING_CELL
                fault[serving.fault > 0] = Fault.EMPTY

        def describe(index: int) -> str:
            named, level = (
                quoted(value) if value is not None else "empty" for value in batch.frame.select(name, rsrp).row(index)
            )
            return f"{batch.place(index)} ({'PCI' if 'pci' in name else 'cell'} {named}, RSRP {level})"

        measurements.note_examples(self.counters, role, describe)
        return measurements

    def _parse(self, batch: Batch, slots: list[str]) -> tuple[Measurements, list[Measurements]]:
        if self.unit is None:
            self.unit = batch.layout.rsrp or _rsrp_unit(batch, slots)
            if self.unit == "index" and not batch.layout.rsrp:
                self.counters.notes.append(
                    f"RSRP was read as an index n, meaning n {batch.layout.rsrp_index_offset_dbm:+g} dBm"
                )
        if "time" in batch.frame and (span := span_of_column(batch.frame["time"])):
            self.counters.note_times(*span)
        serving = self._mentions(batch, "serving")
        return serving, [self._mentions(batch, "neighbour", slot, serving) for slot in slots]

    def _wide(self, batch: Batch, slots: list[str]) -> Reports:
        serving, columns = self._parse(batch, slots)

        def by_report(name: str) -> NDArray[Any]:
            parts = [getattr(column, name) for column in columns]
            return np.stack(parts, axis=1).ravel() if parts else getattr(serving, name)[:0]

        neighbours = Measurements(by_report("cell"), by_report("loss_db"), by_report("fault"))
        return screened(serving, neighbours, np.full(len(batch.frame), len(slots)), self.counters)

    def _long(self, batch: Batch) -> NDArray[Any]:
        serving, (neighbour,) = self._parse(batch, [""])
        return pack_rows(batch.frame["report_id"].hash().to_numpy(), serving, neighbour)

    def reports(self, batches: Iterable[Batch]) -> Iterator[Reports]:
        rest = read_ahead(batches)
        if (first := next(rest, None)) is None:
            return
        slots = neighbour_slots(first.frame.schema)
        if slots == [""]:
            yield from gather_reports(map(self._long, chain([first], rest)), self.counters)
        else:
            yield from (self._wide(batch, slots) for batch in chain([first], rest))
