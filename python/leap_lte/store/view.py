"""Several reads of a store that must agree with each other."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection

from .._typing import Floats
from ..cells.table import Cells
from ..counters.feeds import Feeds
from ..planning.belief import LEARNT_COLUMN
from ..planning.plan import Plan
from . import baseline, cell_tables, counter_days, outcomes, periods, plans, references, running, schema
from .baseline import Baseline
from .current_window import CurrentWindow, current_window
from .outcomes import Measured
from .periods import Input
from .plans import Record


class StoreView:
    """The store as it is within one read transaction, whatever others write meanwhile. `Store.view` opens one."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def cells(self) -> Cells:
        """The latest cell table, with the settings that run, their references, and those of older measurements."""
        table = cell_tables.latest(self._connection)
        cells = references.with_references(self._connection, running.cells(self._connection, table))
        return counter_days.with_load(self._connection, running.with_earlier_settings(self._connection, table, cells))

    def bin_db(self) -> float | None:
        """The width of the store's bins; None until it holds reports."""
        return periods.stored_bin_db(self._connection)

    def counters_until(self) -> datetime | None:
        """The local time of the newest counters that plans take their load from."""
        return counter_days.newest_time(self._connection)

    def counter_feeds(self) -> Feeds:
        return counter_days.feeds(self._connection)

    def window(self, period_count: int, decay: float) -> list[Input]:
        """The batches of reports in the newest periods, with their weights."""
        return periods.window(self._connection, period_count, decay)

    def current_window(self, cells: Cells, period_count: int, decay: float, now: float, gap_s: float) -> CurrentWindow:
        """The same without batches from the future, from before a gap over `gap_s`, or counted under other powers."""
        return current_window(self._connection, cells, period_count, decay, now, gap_s)

    def latest_table(self) -> Cells | None:
        """The latest cell table as it was given, if there is one."""
        return cell_tables.latest(self._connection) if cell_tables.has_latest(self._connection) else None

    def baseline(self, period_count: int) -> Baseline:
        return baseline.load(self._connection, period_count)

    def reports_by_cell(self, inputs: Sequence[Input], cells: Cells) -> Floats:
        """How many reports of `inputs` each of `cells` served, unweighted."""
        return periods.reports_by_cell(self._connection, inputs, cells)

    def last_published(self) -> Record | None:
        found = plans.records(self._connection, schema.plans.c.published_at.is_not(None), limit=1)
        return found[0] if found else None

    def plan(self, record: Record) -> Plan:
        return plans.load(self._connection, record)

    def cells_of(self, record: Record) -> Cells:
        """The cell table that a plan was made from."""
        return cell_tables.load(self._connection, record.cell_table)

    def was_made_from(self, record: Record, cells: Cells) -> bool:
        """What was learnt of the equipment is the plan's own addition to the table."""
        if cell_tables.digest_of(cells) == record.cell_table:
            return True
        planned = self.cells_of(record).table
        return LEARNT_COLUMN in planned and planned.drop(LEARNT_COLUMN).equals(cells.table)

    def measured(self) -> dict[int, Measured]:
        """By plan, what the counters showed after it was loaded."""
        return outcomes.measured(self._connection)
