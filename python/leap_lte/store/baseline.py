"""What the loop has seen of each cell when it published. It only grows, so a slow loss shows like a sudden one."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from sqlalchemy import Connection, select, update

from .._typing import Floats
from ..cells.setting import is_known, settings_of
from ..cells.table import Cells
from ..planning.plan import Plan
from . import cell_tables, periods, plans, schema
from .blobs import pack_table, unpack_table


@dataclass(frozen=True)
class Baseline:
    #: `cell_id`, `had_setting`, `may_lack_setting` (the operator said so) and `most_reports` (in any plan's window).
    table: pl.DataFrame

    def ids(self, flag: str) -> pl.Series:
        return self.table.filter(flag)["cell_id"]

    def most_reports(self, cells: Cells) -> Floats:
        """By row of `cells`; 0 for a new cell."""
        return np.append(self.table["most_reports"].to_numpy(), 0).take(
            Cells(self.table).rows_of(cells.ids), mode="clip"
        )


def _of(cells: Cells, reports: Floats, *, accepted: bool = False) -> pl.DataFrame:
    known = is_known(settings_of(cells))
    return pl.DataFrame(
        {
            "cell_id": cells.ids,
            "had_setting": known,
            "may_lack_setting": ~known & accepted,
            "most_reports": np.nan_to_num(reports),
        }
    )


def _save(connection: Connection, table: pl.DataFrame) -> None:
    connection.execute(update(schema.network).values(baseline=pack_table(table)))


def _stored(connection: Connection) -> pl.DataFrame | None:
    data = connection.scalar(select(schema.network.c.baseline))
    return None if data is None else unpack_table(data)


def load(connection: Connection, period_count: int) -> Baseline:
    """Until one is stored, it is the latest table's cells that are in the last plan or the newest periods."""
    if (table := _stored(connection)) is not None:
        return Baseline(table)
    cells = cell_tables.latest(connection)
    reports = periods.reports_by_cell(connection, periods.window(connection, period_count, 1), cells)
    for last in plans.records(connection, schema.plans.c.published_at.is_not(None), limit=1):
        reports = np.fmax(reports, *plans.load(connection, last).by_row(cells, "reports"))
    return Baseline(_of(cells, reports).filter(pl.col("most_reports") > 0))


def extend(connection: Connection, plan: Plan) -> None:
    """Adds the latest table, and the reports of a plan that is being published."""
    cells, before = cell_tables.latest(connection), _stored(connection)
    table = _of(cells, *plan.by_row(cells, "reports"))
    if before is not None:
        table = pl.concat([before, table]).group_by("cell_id", maintain_order=True).max()
    _save(connection, table)


def reset(connection: Connection, now: float) -> None:
    """Expects no more than the latest table and the newest period have."""
    cells, batches = cell_tables.latest(connection), periods.with_reports(connection)
    future = periods.from_the_future(batches, now)
    newest = periods.weighted([batch for batch in batches if batch.id not in future], 1, 1)
    _save(connection, _of(cells, periods.reports_by_cell(connection, newest, cells), accepted=True))
