"""The columns of a table that make up one mention of a cell: its id or PCI, and its RSRP."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..._typing import Flags, Floats
from ...errors import InputError
from ...radio.technology import RSRP_INDEX_RANGE, RSRP_RANGE_DBM
from ...tables.batches import Batch
from ...tables.values import empty_markers, parse_distinct_numbers
from .reports import is_padding
from .resolver import CellResolver, Named
from .times import span_of_column


def _numbers(batch: Batch, column: str) -> Floats:
    code, numbers, _ = parse_distinct_numbers(batch, column)
    return numbers.take(code)


def _rsrp_unit(batch: Batch, slots: list[str]) -> str | None:
    """ "dbm" or "index", from the first rows that have an RSRP."""
    columns = [
        name for name in ("serving_rsrp_dbm", *(f"neighbour_rsrp_dbm{slot}" for slot in slots)) if name in batch.frame
    ]
    serving = _numbers(batch, columns[0])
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
    lead = (serving - second)[second > 0]
    fits_index = np.mean((known <= RSRP_INDEX_RANGE[1]) & (known % 1 == 0)) > 0.99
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
        #: The last dictionary of ids, which a batch's columns share, and the cells that it names.
        self._dictionary: tuple[pl.Series, Named] | None = None

    def begin(self, batch: Batch, slots: list[str]) -> None:
        """Takes the unit of RSRP and the time from a new batch."""
        counters = self.resolver.counters
        if self.unit is None:
            self.unit = batch.layout.rsrp or _rsrp_unit(batch, slots)
            if self.unit == "index" and not batch.layout.rsrp:
                counters.note(f"RSRP was read as an index n, meaning n {batch.layout.rsrp_index_offset_dbm:+g} dBm")
        if "time" in batch.frame and (span := span_of_column(batch.frame["time"])):
            counters.note_times(*span)

    def numbers(self, batch: Batch, *columns: str) -> Floats:
        """The first of these columns that the table has, or else NaN."""
        column = next((name for name in columns if name in batch.frame), None)
        return _numbers(batch, column) if column else np.full(len(batch.frame), np.nan)

    def coded_level(self, batch: Batch, column: str) -> CodedLevel:
        if column not in batch.frame:
            nothing = np.array([np.nan])
            return CodedLevel(np.zeros(len(batch.frame), np.uint32), Level(nothing, np.array([False]), nothing))
        code, values, unreadable = parse_distinct_numbers(batch, column)
        if self.unit != "index":
            return CodedLevel(code, Level(values, unreadable, values))
        dbm = np.where(values > RSRP_INDEX_RANGE[1], 0, values + batch.layout.rsrp_index_offset_dbm)
        return CodedLevel(code, Level(dbm, unreadable, values))

    def level(self, batch: Batch, column: str) -> Level:
        return self.coded_level(batch, column).at(slice(None))

    def by_id(self, batch: Batch, role: str, slot: str = "") -> Named | None:
        """None if the table has no column of ids for this mention."""
        ids, enbs = f"{role}_cell{slot}", f"{role}_enb_id{slot}"
        if ids not in batch.frame:
            return None
        if enbs in batch.frame:
            return self.resolver.by_id(batch.column(ids), batch.column(enbs), empty_markers(batch))
        if (dictionary := batch.dictionaries.get(ids)) is None:
            return self.resolver.by_id(batch.frame[ids], None, empty_markers(batch))
        if self._dictionary is None or self._dictionary[0] is not dictionary:
            self._dictionary = dictionary, self.resolver.by_id(dictionary, None, empty_markers(batch))
        return self._dictionary[1].take(batch.frame[ids].to_numpy())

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
                pci[zero & self.level(batch, f"neighbour_rsrp_dbm{slot}").padded()] = np.nan
            earfcn = self.numbers(batch, f"{role}_earfcn{slot}", f"{role}_earfcn")
            self.resolver.by_pci(named, pci, earfcn, serving, required=by_id is None)
        if serving is None:
            self.resolver.count_matches(named.fault)
        return named
