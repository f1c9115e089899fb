"""Wide and long tables of reports."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...cells.table import NO_CELL
from ...errors import InputError, quoted
from ...tables.ahead import read_ahead
from ...tables.batches import Batch
from ...tables.headers import neighbour_slots
from ...tables.values import overlong_rows
from .counters import IngestCounters
from .heard_cells import HeardCellTable
from .long_form import gather_reports, pack_rows
from .mentions import Level, MentionReader
from .reports import Fault, Measurements, Reports, screened
from .resolver import CellIndexes, CellResolver, Named


def _describe(batch: Batch, role: str, slot: str, index: int) -> str:
    labels = {"enb_id": "eNB", "cell": "cell", "pci": "PCI", "rsrp_dbm": "RSRP"}
    row = batch.frame.row(index, named=True)
    values = ((label, row[column]) for part, label in labels.items() if (column := f"{role}_{part}{slot}") in row)
    shown = ", ".join(f"{label} {'empty' if value is None else quoted(value)}" for label, value in values)
    return f"{batch.place(index)} ({shown})"


def _take_listed_rsrp(serving: Named, own: Level, heard: list[tuple[Named, Level]]) -> None:
    """Gives a serving cell without an RSRP that of the slot that lists it, which then holds no neighbour."""
    lacking = np.isnan(own.dbm)
    for named, level in heard:
        listed = lacking & (named.cell == serving.cell) & (serving.fault == 0) & ~np.isnan(level.dbm)
        own.dbm[listed], own.unreadable[listed], lacking[listed] = level.dbm[listed], False, False
        named.cell[listed], named.fault[listed] = NO_CELL, Fault.EMPTY


class ReportTable:
    """Turns the batches of one table into reports."""

    def __init__(self, indexes: CellIndexes, counters: IngestCounters) -> None:
        self.indexes, self.cells, self.counters = indexes, indexes.cells, counters
        self.first_row = 0

    def _parse(
        self, mentions: MentionReader, batch: Batch, slots: list[str]
    ) -> tuple[Measurements, list[Measurements]]:
        mentions.begin(batch, slots)
        named, level = mentions.named(batch), mentions.level(batch, "serving_rsrp_dbm")
        heard: Iterable[tuple[Named, Level]] = (
            (mentions.named(batch, slot, named.cell), mentions.level(batch, f"neighbour_rsrp_dbm{slot}"))
            for slot in slots
        )
        if slots != [""] and np.isnan(level.dbm).any():
            _take_listed_rsrp(named, level, heard := list(heard))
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
        columns = [self._neighbours(serving, *slot) for slot in heard]
        serving.note_examples(self.counters, "serving", partial(_describe, batch, "serving", ""))
        for slot, column in zip(slots, columns, strict=True):
            column.note_examples(self.counters, "neighbour", partial(_describe, batch, "neighbour", slot))
        return serving, columns

    def _neighbours(self, serving: Measurements, named: Named, level: Level) -> Measurements:
        neighbours = Measurements.measured(self.cells, *named, level.dbm, level.unreadable)
        if neighbours.fault.max(initial=0) > Fault.EMPTY:
            neighbours.clear_padding(level.padded())
        neighbours.keep_to_carrier(self.cells, serving.cell)
        if serving.fault.any():
            # A row that has neighbours is not blank, and the neighbours of a dropped report are not counted.
            serving.fault[(serving.fault == Fault.EMPTY) & (neighbours.fault != Fault.EMPTY)] = Fault.MISSING_CELL
            neighbours.fault[serving.fault > 0] = Fault.EMPTY
        return neighbours

    def _wide(self, mentions: MentionReader, batch: Batch, slots: list[str]) -> Reports:
        serving, columns = self._parse(mentions, batch, slots)

        def by_report(name: str) -> NDArray[Any]:
            parts = [getattr(column, name) for column in columns]
            return np.stack(parts, axis=1).ravel() if parts else getattr(serving, name)[:0]

        neighbours = Measurements(by_report("cell"), by_report("loss_db"), by_report("fault"))
        return screened(serving, neighbours, np.full(len(batch.frame), len(slots)), self.counters)

    def _long(self, mentions: MentionReader, batch: Batch) -> NDArray[Any]:
        serving, (neighbour,) = self._parse(mentions, batch, [""])
        return pack_rows(batch.frame["report_id"].hash().to_numpy(), serving, neighbour)

    def reports(self, batches: Iterable[Batch]) -> Iterator[Reports]:
        rest = read_ahead(batches)
        if (first := next(rest, None)) is None:
            return
        batches, slots = chain([first], rest), neighbour_slots(first.frame.schema)
        self.first_row = first.first_row
        mentions = MentionReader(CellResolver(self.indexes, first.name, self.counters))
        if "is_serving" in first.frame and not slots:
            yield from HeardCellTable(mentions).reports(batches)
        elif slots == [""]:
            yield from gather_reports((self._long(mentions, batch) for batch in batches), self.counters)
        else:
            yield from (self._wide(mentions, batch, slots) for batch in batches)
