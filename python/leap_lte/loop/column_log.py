"""The loop's account of columns, told once per layout however many files have it."""

import logging
from collections.abc import Sequence

from ..cells.column_account import column_account, column_lines
from ..cells.table import Cells
from ..tables.column_use import ColumnUse
from .monitoring import Status, tell


def note_cells(status: Status, cells: Cells) -> None:
    account = column_account(cells)
    del account["reports"]
    if column_lines(account) != column_lines(status.columns | {"reports": []}):
        tell(logging.INFO, "columns", ". ".join(column_lines(account)), **account)
    status.columns |= account


def note_reports(status: Status, layouts: Sequence[ColumnUse]) -> None:
    for use in layouts:
        if use not in (known := status.columns.setdefault("reports", [])):
            known.append(use)
            tell(logging.INFO, "columns", column_lines({"reports": [use]})[0], reports=[use])
            for line in use["warnings"]:
                tell(logging.WARNING, "columns", f"in reports, {line}")
