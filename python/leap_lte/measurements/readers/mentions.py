"""The columns of a table that make up one mention of a cell: its id or PCI, and its RSRP."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..._typing import Flags, Floats
from ...errors import InputError
from ...radio.technology import LTE, NR, RSRP_RANGE_DBM
from ...tables.batches import Batch
from ...tables.mapping import Layout
from ...tables.report_headers import names_nr
from ...tables.times import span_of_column
from ...tables.values import empty_markers, parse_distinct_numbers
from .reports import Fault, is_padding
from .resolver import CellResolver, Named
from .rsrp_index import NO_MEASUREMENT, index_dbm, offset_note

#: The top of the range that Android reports.
_PLACEHOLDER_DBM = -44


def _numbers(batch: Batch, column: str) -> Floats:
    code, numbers, _ = parse_distinct_numbers(batch, column)
    return numbers.take(code)


def _rsrp_unit(batch: Batch, slots: list[str], may_be_nr: bool) -> str | None:
    """ "dbm" or "index", from the first rows that have an RSRP."""
    columns = [
        name for name in ("serving_rsrp_dbm", *(f"neighbour_rsrp_dbm{slot}" for slot in slots)) if name in batch.frame
    ]
    serving = _numbers(batch, columns[0])
    no_measurement = NO_MEASUREMENT if may_be_nr else np.nan
    serving[serving == no_measurement] = np.nan
    known = serving[~np.isnan(serving) & (serving != -1)]
    if not len(known):
        return None
    typical, place = float(np.median(known)), batch.place(int(np.isnan(serving).argmin()))
    if np.mean(known < 2 * RSRP_RANGE_DBM[0]) > 0.5 and typical >= 10 * RSRP_RANGE_DBM[0]:
        hint = batch.layout.hint("scale.serving_rsrp_dbm = 0.1 and scale.neighbour_rsrp_dbm = 0.1")
        raise InputError(f"{place}: RSRP is about {typical:g}, which looks like tenths of a dBm. If so, {hint}")
    if typical <= 0 or np.mean(known <= RSRP_RANGE_DBM[1]) >= 0.5:
        return "dbm"
    second = _numbers(batch, columns[1]) if columns[1:] else np.full(len(serving), np.nan)
    lead = (serving - second)[(second > 0) & (second != no_measurement)]
    fits_index = np.mean((known <= (NR if may_be_nr else LTE).rsrp_index_range[1]) & (known % 1 == 0)) > 0.99
    # The serving cell is mostly the stronger: an index shows that as a larger number, dBm without a sign as a smaller.
    if fits_index and (lead > 0).sum() >= (lead < 0).sum():
        return "index"
    hint = batch.layout.hint('rsrp = "index", or scale.serving_rsrp_dbm = -1 and scale.neighbour_rsrp_dbm = -1,')
    raise InputError(f"{place}: RSRP is about {typical:g}, which may be an index or dBm without its sign; {hint}")


class Level(NamedTuple):
    """A column of RSRP."""

    dbm: Floats
    unreadable: Flags
    as_written: Floats

    def padded(self) -> Flags:
        return is_padding(self.as_written, self.dbm) & ~self.unreadable


class CodedLevel(NamedTuple):
    """A column of RSRP as each row's position among `values`."""

    code: NDArray[np.uint32]
    values: Level

    def at(self, rows: NDArray[np.intp] | slice) -> Level:
        code = self.code[rows].astype(np.intp)
        return Level(self.values.dbm.take(code), self.values.unreadable.take(code), self.values.as_written.take(code))


class MentionReader:
    """Reads the mentions in the batches of one table. A role is "serving" or "neighbour"."""

    def __init__(self, resolver: CellResolver) -> None:
        self.resolver = resolver
        self.unit: str | None = None
        #: What the names of the serving cell's columns say of its technology.
        self.serving_is_nr: bool | None = None
        #: The last dictionary of ids, which a batch's columns share, and the cells that it names.
        self._dictionary: tuple[pl.Series, bool | None, Named] | None = None

    def begin(self, batch: Batch, slots: list[str]) -> None:
        """Takes the unit of RSRP and the time from a new batch."""
        counters = self.resolver.counters
        self.serving_is_nr = names_nr(batch.header, "serving")
        if self.serving_is_nr:
            self.resolver.require_nr()
        if self.unit is None:
            may_be_nr = self.resolver.indexes.has_nr and self.serving_is_nr is not False
            self.unit = batch.layout.rsrp or _rsrp_unit(batch, slots, may_be_nr)
            if self.unit == "index":
                self._note_index(batch, may_be_nr)
        if "time" in batch.frame and (span := span_of_column(batch.frame["time"])):
            counters.note_times(*span)

    def _note_index(self, batch: Batch, may_be_nr: bool) -> None:
        layout, counters = batch.layout, self.resolver.counters
        if not layout.rsrp and not (self.serving_is_nr or self.resolver.cells.is_nr.all()):
            counters.note(
                f"RSRP was read as an index n, meaning n {layout.rsrp_index_offset_dbm:+g} dBm" + " in LTE" * may_be_nr
            )
        if not layout.rsrp and may_be_nr:
            counters.note(f"SS-RSRP was read as an index n, meaning n {layout.nr_rsrp_index_offset_dbm:+g} dBm in NR")
        if may_be_nr and (note := offset_note(layout)):
            counters.note(note)

    def numbers(self, batch: Batch, *columns: str) -> Floats:
        """The first of these columns that the table has, or else NaN."""
        column = next((name for name in columns if name in batch.frame), None)
        return _numbers(batch, column) if column else np.full(len(batch.frame), np.nan)

    def coded_level(self, batch: Batch, column: str, cell: NDArray[np.uint32] | None) -> CodedLevel:
        """An index is read in the technology of each row's `cell`. Without those it is left as it is."""
        if column not in batch.frame:
            nothing = np.array([np.nan])
            return CodedLevel(np.zeros(len(batch.frame), np.uint32), Level(nothing, np.array([False]), nothing))
        code, values, unreadable = parse_distinct_numbers(batch, column)
        written = CodedLevel(code, Level(values, unreadable, values))
        return written if cell is None else self.in_dbm(written, batch.layout, cell)

    def in_dbm(self, written: CodedLevel, layout: Layout, cell: NDArray[np.uint32]) -> CodedLevel:
        if self.unit != "index":
            return written
        code, (values, unreadable, _) = written
        in_lte = index_dbm(values, layout, is_nr=False)
        if not self.resolver.indexes.has_nr:
            return CodedLevel(code, Level(in_lte, unreadable, values))
        # NR's readings of the values follow LTE's.
        code = code + np.uint32(len(values)) * self.resolver.cells.is_nr.take(cell, mode="clip")
        dbm = np.append(in_lte, index_dbm(values, layout, is_nr=True))
        return CodedLevel(code, Level(dbm, np.tile(unreadable, 2), np.tile(values, 2)))

    def level(self, batch: Batch, column: str, cell: NDArray[np.uint32] | None) -> Level:
        return self.coded_level(batch, column, cell).at(slice(None))

    def by_id(self, batch: Batch, role: str, slot: str = "") -> Named | None:
        """None if the table has no column of ids for this mention."""
        ids, enbs = f"{role}_cell{slot}", f"{role}_enb_id{slot}"
        if ids not in batch.frame:
            return None
        empty, is_nr = empty_markers(batch), names_nr(batch.header, role, slot)
        if enbs in batch.frame:
            return self.resolver.by_id(batch.column(ids), batch.column(enbs), empty, is_nr)
        if (dictionary := batch.dictionaries.get(ids)) is None:
            return self.resolver.by_id(batch.frame[ids], None, empty, is_nr)
        if self._dictionary is None or self._dictionary[0] is not dictionary or self._dictionary[1] != is_nr:
            self._dictionary = dictionary, is_nr, self.resolver.by_id(dictionary, None, empty, is_nr)
        return self._dictionary[2].take(batch.frame[ids].to_numpy())

    def _clear_placeholders(self, batch: Batch, named: Named, pci: Floats) -> None:
        """While a phone adds a cell, it may log a real PCI with no valid id and a fixed RSRP. That names no cell."""
        unmeasured = (named.fault == Fault.MISSING_CELL) & (_numbers(batch, "serving_rsrp_dbm") == _PLACEHOLDER_DBM)
        if (unmeasured & ~np.isnan(pci)).any():
            pci[unmeasured] = np.nan
            self.resolver.counters.note(
                f"reports with no valid cell id and an RSRP of exactly {_PLACEHOLDER_DBM} dBm are phones' "
                "placeholders, and are dropped as missing their serving cell"
            )

    def named(self, batch: Batch, slot: str = "", serving: NDArray[np.uint32] | None = None) -> Named:
        """The serving cells, or given those, the neighbours in a slot."""
        role = "serving" if serving is None else "neighbour"
        by_id = self.by_id(batch, role, slot)
        named = by_id or Named.nothing(len(batch.frame))
        if serving is not None:
            self.resolver.count_matches(named.fault)
        if f"{role}_pci{slot}" in batch.frame and named.fault.any():
            pci = self.numbers(batch, f"{role}_pci{slot}")
            if serving is not None and (zero := pci == 0).any():
                # PCI 0 is a real one, but it also fills slots that have no RSRP.
                pci[zero & self.level(batch, f"neighbour_rsrp_dbm{slot}", serving).padded()] = np.nan
            if serving is None and by_id is not None and "serving_rsrp_dbm" in batch.frame:
                self._clear_placeholders(batch, named, pci)
            earfcn = self.numbers(batch, f"{role}_earfcn{slot}", f"{role}_earfcn")
            self.resolver.by_pci(
                named, pci, earfcn, serving, required=by_id is None, is_nr=names_nr(batch.header, role, slot)
            )
        if serving is None:
            self.resolver.count_matches(named.fault)
        return named
