"""Wide and long tables of reports."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ...cells.table import NO_CELL
from ...errors import InputError, quoted
from ...radio.technology import RSRP_RANGE_DBM
from ...tables.ahead import read_ahead
from ...tables.batches import Batch
from ...tables.headers import neighbour_slots
from ...tables.values import overlong_rows
from .counters import IngestCounters
from .heard_cells import HeardCellTable
from .long_form import gather_reports, pack_rows, report_hashes
from .mentions import CodedLevel, Level, MentionReader
from .reports import Fault, Measurements, Reports, count_faults, enter_faults
from .resolver import CellIndexes, CellResolver, Named

#: The cells and the RSRP in each slot of a table.
Heard: TypeAlias = list[tuple[Named, CodedLevel]]


def _describe(batch: Batch, role: str, slot: str, index: int) -> str:
    labels = {"enb_id": "eNB", "cell": "cell", "pci": "PCI", "rsrp_dbm": "RSRP"}
    columns = {label: column for part, label in labels.items() if (column := f"{role}_{part}{slot}") in batch.frame}
    values = ((label, batch.column(column)[index]) for label, column in columns.items())
    shown = ", ".join(f"{label} {'empty' if value is None else quoted(value)}" for label, value in values)
    return f"{batch.place(index)} ({shown})"


def _take_listed_rsrp(serving: Named, own: Level, heard: Heard) -> None:
    """Gives a serving cell without an RSRP that of the slot that lists it, which then holds no neighbour."""
    lacking = np.flatnonzero(np.isnan(own.dbm) & (serving.fault == 0))
    for named, level in heard:
        if not len(lacking):
            return
        dbm = level.at(lacking).dbm
        found = (named.cell[lacking] == serving.cell[lacking]) & ~np.isnan(dbm)
        listed, lacking = lacking[found], lacking[~found]
        own.dbm[listed], own.unreadable[listed] = dbm[found], False
        named.cell[listed], named.fault[listed] = NO_CELL, Fault.EMPTY


class ReportTable:
    """Turns the batches of one table into reports."""

    def __init__(self, indexes: CellIndexes, counters: IngestCounters) -> None:
        self.indexes, self.cells, self.counters = indexes, indexes.cells, counters
        self.first_row = 0

    def _parse(self, mentions: MentionReader, batch: Batch, slots: list[str]) -> tuple[Measurements, Heard]:
        mentions.begin(batch, slots)
        named = mentions.named(batch)
        level = mentions.level(batch, "serving_rsrp_dbm", named.cell)
        # A neighbour that is not of the serving cell's technology is dropped, whatever its level.
        heard = [
            (
                mentions.named(batch, slot, named.cell),
                mentions.coded_level(batch, f"neighbour_rsrp_dbm{slot}", named.cell),
            )
            for slot in slots
        ]
        if slots != [""]:
            _take_listed_rsrp(named, level, heard)
        # Where most reports do not list their serving cell, its RSRP is in a column that was not recognised.
        if "serving_rsrp_dbm" not in batch.frame and batch.first_row == self.first_row:
            known = level.dbm[named.fault == 0]
            if 2 * np.isnan(known).sum() > len(known):
                hint = batch.layout.hint("columns.serving_rsrp_dbm")
                raise InputError(
                    f"{batch.name}: no column serving_rsrp_dbm, and no slot lists the serving cell; {hint}"
                )
        serving = Measurements.measured(self.cells, *named, level.dbm, level.unreadable)
        malformed = overlong_rows(batch)
        if slots == [""]:
            malformed |= batch.frame["report_id"].is_null().to_numpy() & (serving.fault != Fault.EMPTY)
        serving.fault[malformed], serving.cell[malformed] = Fault.MALFORMED_ROW, NO_CELL
        return serving, heard

    def _note_serving(self, batch: Batch, serving: Measurements, filled: NDArray[Any]) -> None:
        """The rows that are `filled` have something in a neighbour's slot, and so are not blank."""
        serving.fault[filled[serving.fault[filled] == Fault.EMPTY]] = Fault.MISSING_CELL
        serving.note_examples(self.counters, "serving", partial(_describe, batch, "serving", ""))

    def _wide(self, batch: Batch, slots: list[str], serving: Measurements, heard: Heard) -> Reports:
        columns = [(*named, code, level.dbm, level.unreadable, level.padded()) for named, (code, level) in heard]
        cell, loss_db, faults, filled = _core.screen_slots(self.cells, RSRP_RANGE_DBM, serving.cell, columns)
        self._note_serving(batch, serving, filled)
        counts = np.zeros(len(Fault), np.int64)
        for slot, by_fault in zip(slots, faults, strict=True):
            for fault, (count, first_row) in zip(Fault, by_fault, strict=False):
                counts[fault] += count
                if count and fault > Fault.EMPTY and fault.reason("neighbour") not in self.counters.examples:
                    self.counters.examples[fault.reason("neighbour")] = _describe(batch, "neighbour", slot, first_row)
        counts[Fault.NONE] = len(cell) - counts.sum()
        enter_faults(count_faults(serving.fault), counts, self.counters)
        usable = serving.fault == 0 if serving.fault.any() else slice(None)
        starts = np.arange(len(served := serving.cell[usable]) + 1, dtype=np.uint64) * np.uint64(len(slots))
        return Reports(served, serving.loss_db[usable], starts, cell, loss_db)

    def _long(self, mentions: MentionReader, batch: Batch) -> NDArray[Any]:
        serving, [(named, coded)] = self._parse(mentions, batch, [""])
        level = coded.at(slice(None))
        neighbour = Measurements.measured(self.cells, *named, level.dbm, level.unreadable)
        neighbour.clear_padding(level.padded())
        neighbour.keep_to_carrier(self.cells, serving.cell)
        self._note_serving(batch, serving, np.flatnonzero((serving.fault > 0) & (neighbour.fault != Fault.EMPTY)))
        # The neighbours of a dropped report are not counted.
        neighbour.fault[serving.fault > 0] = Fault.EMPTY
        neighbour.note_examples(self.counters, "neighbour", partial(_describe, batch, "neighbour", ""))
        return pack_rows(report_hashes(batch), serving, neighbour)

    def reports(self, batches: Iterable[Batch]) -> Iterator[Reports]:
        rest = iter(batches)
        if (first := next(rest, None)) is None:
            return
        batches, slots = chain([first], rest), neighbour_slots(first.frame.schema)
        self.first_row = first.first_row
        mentions = MentionReader(CellResolver(self.indexes, first.name, self.counters))
        if "is_serving" in first.frame and not slots:
            yield from HeardCellTable(mentions, first.layout).reports(batches)
        elif slots == [""]:
            yield from read_ahead(gather_reports((self._long(mentions, batch) for batch in batches), self.counters))
        else:
            # The two stages enter different things in the counters, so they can run side by side.
            for batch, parsed in read_ahead((batch, self._parse(mentions, batch, slots)) for batch in batches):
                yield self._wide(batch, slots, *parsed)
