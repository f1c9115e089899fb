"""From any source of reports to batches of them, one file at a time."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ...cells.table import Cells
from ...errors import InputError, quoted
from ...tables.archives import Member, list_files
from ...tables.batches import TableSource, is_path, member_batches, table_batches
from ...tables.headers import find_report_columns
from ...tables.mapping import Layout
from .account import Account
from .mro import MroFile
from .pci import PciFinder
from .report_table import ReportTable
from .reports import Reports


def list_sources(reports: TableSource) -> list[TableSource]:
    """One entry per file or table. Folders are opened, and a file that is named twice counts once."""
    sources: dict[object, TableSource] = {}
    for position, source in enumerate(reports if isinstance(reports, list | tuple | set | Iterator) else [reports]):
        if is_path(source):
            sources |= {file.resolve(): file for file in list_files([source])}
        else:
            sources[position] = source
    if not sources:
        raise InputError("no reports were given")
    return list(sources.values())


def source_name(source: TableSource) -> str:
    return str(source) if isinstance(source, Path) else "the reports table"


class ReportReader:
    def __init__(self, cells: Cells, layout: Layout) -> None:
        self.cells, self.layout, self.finder = cells, layout, PciFinder(cells)

    def read(self, source: Member | TableSource, account: Account) -> Iterator[Reports]:
        """The usable reports of one file or in-memory table. Everything read is entered in `account`."""
        account.files_read += 1
        if isinstance(source, Member) and source.kind == "xml":
            return MroFile(source, self.layout, self.cells, self.finder, account).reports()
        recognise = partial(find_report_columns, mapped=self.layout.columns)
        batches = (member_batches if isinstance(source, Member) else table_batches)(source, self.layout, recognise)
        return ReportTable(self.cells, self.finder, account).reports(batches)

    def check_join(self, account: Account, name: str) -> None:
        """Stops a run whose reports are mostly about cells that the table lacks."""
        if account.ids_matched < self.layout.min_matched_share * account.ids_read:
            first = account.examples.get("unknown_serving_cell") or account.examples.get("unknown_neighbour")
            raise InputError(
                f"{name}: only {account.ids_matched / account.ids_read:.0%} of the cell ids match {self.cells.name}, "
                f"whose ids look like {quoted(self.cells.ids[0])}; the first unknown one is at {first}. "
                "Join on the right column, or if the table is meant to cover few of them, "
                f"{self.layout.hint('min_matched_share')}"
            )
