"""The rows that a spreadsheet has around its data: units under the header, and totals.

They are emptied and not removed, so that the other rows keep their numbers.
"""

import re

import polars as pl

from .batches import Batch
from .values import EMPTY_WORDS, trimmed

_TOTAL = "(grand |sub-? ?)?totals?|gesamt(ergebnis|summe)?|total g[eé]n[eé]ral|合计|总计|小计|汇总"
#: These may also be a site's code, so they count only at the end of a table.
_LAST = re.compile(f"({_TOTAL}|sum|summe|average|avg|mean|平均值?):?")
_NAMING_COLUMNS = ("cell_id", "cell_name")


def _blank(batch: Batch, rows: list[int], what: str) -> None:
    more = f", like {len(rows) - 1:,} more" if rows[1:] else ""
    batch.doubt(f"{batch.row(rows[0])} holds {what}{more}, and is not a cell")
    batch.frame = batch.frame.select(pl.when(~pl.int_range(pl.len()).is_in(rows)).then(pl.all()).name.keep())


def blank_units(batch: Batch) -> None:
    """Moves a first row without a cell and without a digit to `batch.units`."""
    first = {column.name: str(column[0]).strip() for column in batch.frame if column[0] is not None}
    units = {column: unit for column, unit in first.items() if unit.lower() not in EMPTY_WORDS}
    is_named = first.get("cell_id", "") not in ("", "-") or "cell_name" in units
    if units and not is_named and not re.search("[0-9]", "".join(units.values())):
        batch.units = units
        _blank(batch, [0], "units")


def blank_totals(batch: Batch) -> None:
    """Totals stand at the end. Counters may also have them among the rows, after each cell or interval."""
    rows: set[int] = set()
    for column in (column for column in _NAMING_COLUMNS if batch.frame.schema.get(column) == pl.String):
        names = batch.frame[column]
        start = max(0, len(names) - 1000)
        last = trimmed(names[start:]).str.to_lowercase()
        for at in last.is_not_null().arg_true()[1:].reverse():
            if not _LAST.fullmatch(last[at]):
                break
            rows.add(start + at)
        if batch.layout.section == "counters":
            distinct = names.unique().drop_nulls()
            totals = distinct.filter(distinct.str.contains(rf"(?i)^\s*({_TOTAL}):?\s*$|\S (grand )?total$"))
            if 0 < len(totals) < len(distinct):
                rows.update(names.is_in(totals.implode()).arg_true())
    if rows:
        _blank(batch, sorted(rows), "totals")
