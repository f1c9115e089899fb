"""From one file or table, of any format, to batches of reports."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial

from ...cells.table import Cells
from ...errors import InputError, quoted
from ...tables.archives import Member
from ...tables.batches import Batches, Table, member_batches, table_batches
from ...tables.column_use import noting_layout
from ...tables.mapping import Layout
from ...tables.report_headers import find_report_columns
from .counters import IngestCounters
from .mro import MroFile
from .report_table import ReportTable
from .reports import Reports
from .resolver import CellIndexes

_UNKNOWN = ("unknown_serving_cell", "unknown_serving_pci", "unknown_neighbour")


class ReportReader:
    def __init__(self, cells: Cells, layout: Layout) -> None:
        self.cells, self.layout, self.indexes = cells, layout, CellIndexes(cells)

    def read(self, source: Member | Table, counters: IngestCounters) -> Iterator[Reports]:
        """The usable reports of one file or in-memory table. Everything read is entered in `counters`."""
        counters.files_read += 1
        if isinstance(source, Member) and source.kind == "xml":
            return MroFile(source, self.layout, self.indexes, counters).reports()
        recognise = partial(find_report_columns, mapped=self.layout.columns)
        if isinstance(source, Member):
            batches = member_batches(source, self.layout, recognise)
        else:
            batches = table_batches(source, self.layout, recognise)
        return self._table_reports(batches, counters)

    def _table_reports(self, batches: Batches, counters: IngestCounters) -> Iterator[Reports]:
        # After an error, no thread may go on reading a stream that the archive's next file shares.
        with closing(batches):
            yield from ReportTable(self.indexes, counters).reports(noting_layout(batches, counters.layouts))

    def check_join(self, counters: IngestCounters, name: str) -> None:
        """Stops a run whose reports are mostly about cells that the table lacks."""
        if counters.ids_matched < self.layout.min_matched_share * counters.ids_read:
            first = next(
                filter(None, map(counters.examples.get, _UNKNOWN)), "a report that was dropped for another reason"
            )
            lacks_nci = self.indexes.has_nr and not {"nci", "gnb_id_bits"} & set(self.cells.table.columns)
            in_nr = "An NCI joins a gNB id and local id only if the table has nci or gnb_id_bits. " * lacks_nci
            raise InputError(
                f"{name}: only {counters.ids_matched / counters.ids_read:.0%} of the cell ids match {self.cells.name}, "
                f"whose ids look like {quoted(self.cells.ids[0])}; the first unknown one is at {first}. {in_nr}"
                f"If that value stands for no cell, {self.layout.hint('empty = [...]')}. "
                "Otherwise join on the right column, or if the table is meant to cover few of them, "
                f"{self.layout.hint('min_matched_share')}"
            )
