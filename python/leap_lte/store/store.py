"""What can be done with a store, each operation all or nothing."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from numbers import Integral, Real
from typing import Any

import polars as pl

from ..cells.reader import CellSource, read_cells
from ..cells.table import Cells
from ..config import check_number
from ..errors import InputError
from ..exporting.change_file import Export, export
from ..files import PathLike
from ..measurements.counting import Job, ReportCallback
from ..measurements.ingestion import count_files
from ..measurements.sources import ReportSource, list_sources
from ..measurements.statistics import Statistics
from ..planning.plan import Plan
from ..planning.solver import IterationCallback, Solver
from ..settings import DEFAULT_BIN_DB, Settings, check_bin_db
from ..tables.batches import TableSource
from ..tables.mapping import Mapping, MappingSource
from . import cell_tables, periods, plans
from .database import Database
from .ingestion import IngestResult, ingest_once
from .periods import Input
from .plans import Draft
from .view import StoreView

DEFAULT_ADDRESS = "leap.db"
DEFAULT_PERIOD_S = 900
DEFAULT_WINDOW = 4


def period_start(seconds: float, period_s: float) -> int:
    return int(seconds // period_s * period_s)


class Store:
    """`address` is an SQLite file, or a URL of SQLite or PostgreSQL. The tables are made or migrated on first use.

    A database that cannot be reached raises `UnavailableError`, and every method is all or nothing. Where a method
    takes a plan's id, None means the newest plan.
    """

    def __init__(
        self, address: PathLike = DEFAULT_ADDRESS, *, create: bool = True, clock: Callable[[], float] = time.time
    ) -> None:
        self.database, self.clock = Database(address, create), clock

    def __repr__(self) -> str:
        return f"<Store: {self.database.name}>"

    def set_cells(self, cells: CellSource, *, mapping: MappingSource = None) -> None:
        """Makes this the latest cell table. A published plan whose changes it shows is marked as applied."""
        cells = read_cells(cells, mapping=mapping)
        with self.database.writing() as connection:
            if cell_tables.set_latest(connection, cells):
                plans.notice_applied(connection, cells, self.clock())

    def cells(self) -> Cells:
        """The latest cell table, with the settings that the network runs."""
        with self.database.reading() as connection:
            return cell_tables.running(connection)

    def ingest(
        self,
        reports: ReportSource,
        cells: CellSource | None = None,
        *,
        measured_at: datetime | float | None = None,
        period_s: float = DEFAULT_PERIOD_S,
        bin_db: float | None = None,
        mapping: MappingSource = None,
        strict: bool = False,
        threads: int = 0,
        scheduler: str | None = None,
        progress: ReportCallback | None = None,
    ) -> IngestResult:
        """Adds reports to the period that holds `measured_at`, or now. A file with known content is not counted again.

        The other arguments are those of `leap_lte.ingest`. A file that cannot be used is left out whole, and named in
        the account. `cells` becomes the latest table unless no file could be used.
        """
        check_number("period_s", period_s, Real, 1, 10**9)
        mapping, now, sources = Mapping.of(mapping), self.clock(), list_sources(reports)
        seconds = (
            measured_at.timestamp()
            if isinstance(measured_at, datetime)
            else now
            if measured_at is None
            else measured_at
        )
        table = None if cells is None else read_cells(cells, mapping=mapping)
        with self.database.reading() as connection:
            stored_db, table = periods.stored_bin_db(connection), table or cell_tables.latest(connection)
        if stored_db is not None and bin_db not in (None, stored_db):
            raise InputError(
                f"database {self.database.name}: has bins of {stored_db:g} dB, not {bin_db:g}; "
                "other bins need a new store"
            )
        job = Job(
            table,
            mapping.reports,
            stored_db or check_bin_db(DEFAULT_BIN_DB if bin_db is None else bin_db),
            strict,
            validate_each=True,
        )
        times = {"period_start": period_start(seconds, period_s), "measured_at": seconds, "ingested_at": now}
        result = ingest_once(
            self.database, job, sources, lambda files: count_files(job, files, threads, scheduler, progress), times
        )
        if cells is not None and (result.duplicates or result.statistics.account.files_read):
            self.set_cells(table)
        return result

    def statistics(self, window: int = DEFAULT_WINDOW, decay: float = 1.0, *, threads: int = 0) -> Statistics:
        """The newest `window` periods that have reports, each counting `decay` times as much as the one after it."""
        with self.database.reading() as connection:
            return periods.add_up(
                connection, periods.window(connection, window, decay), cell_tables.running(connection), threads
            )

    @contextmanager
    def view(self) -> Iterator[StoreView]:
        """A context in which all reads see the same state of the store, whatever others write meanwhile."""
        with self.database.reading() as connection:
            yield StoreView(connection)

    def _solve(
        self,
        inputs: list[Input],
        cells: Cells,
        settings: Settings,
        start: Plan | TableSource | None,
        state: pl.DataFrame | None,
        progress: IterationCallback | None,
    ) -> Draft:
        with self.database.reading() as connection:
            statistics = periods.add_up(connection, inputs, cells, settings.threads)
        solver = Solver(statistics, settings, start=start)
        if state is not None:
            solver.state = state
        before = solver.state
        return Draft(solver.solve(progress=progress), cells, inputs, before, solver.state)

    def draft(
        self,
        settings: Settings,
        window: int,
        decay: float,
        start: Plan | TableSource | None = None,
        progress: IterationCallback | None = None,
    ) -> Draft:
        """The first half of `optimize`: a plan that `keep` has yet to store."""
        with self.database.reading() as connection:
            inputs = periods.window(connection, window, decay)
            if not inputs:
                raise InputError(f"database {self.database.name}: holds no reports; leap ingest --db adds some")
            cells, last = cell_tables.running(connection), plans.records(connection, limit=1)
            state = plans.table_of(connection, last[0].id, "state_after") if last and start is None else None
        return self._solve(inputs, cells, settings, start, state, progress)

    def keep(self, draft: Draft) -> Plan:
        with self.database.writing() as connection:
            return plans.save(connection, draft, self.clock())

    def optimize(
        self,
        settings: Settings | None = None,
        *,
        window: int = DEFAULT_WINDOW,
        decay: float = 1.0,
        start: Plan | TableSource | None = None,
        progress: IterationCallback | None = None,
        **options: Any,
    ) -> Plan:
        """Plans for `statistics(window, decay)`, warm from the newest plan or `start`, and stores the plan."""
        return self.keep(self.draft(Settings.of(settings, **options), window, decay, start, progress))

    def plans(self, limit: int | None = None) -> list[dict[str, Any]]:
        """Each plan's times, figures, settings and inputs, the newest first."""
        with self.database.reading() as connection:
            return [found.described() for found in plans.records(connection, limit=limit)]

    def describe(self, plan_id: int | None = None) -> dict[str, Any]:
        with self.database.reading() as connection:
            return plans.record(connection, plan_id).described()

    def plan(self, plan_id: int | None = None) -> Plan:
        with self.database.reading() as connection:
            return plans.load(connection, plans.record(connection, plan_id))

    def recompute(self, plan_id: int | None = None, *, progress: IterationCallback | None = None) -> Plan:
        """Solves again from the plan's own statistics, cells, settings and start. Nothing is stored."""
        with self.database.reading() as connection:
            found = plans.record(connection, plan_id)
            cells, state = (
                cell_tables.load(connection, found.cell_table),
                plans.table_of(connection, found.id, "state_before"),
            )
        return self._solve(found.inputs, cells, found.settings, None, state, progress).plan

    def export(self, plan_id: int | None, format: str, *, as_planned: bool = True, **options: Any) -> Export:
        """As `leap_lte.export`, against the settings that the plan was made from, or else those that run now."""
        with self.database.reading() as connection:
            found = plans.record(connection, plan_id)
            cells = cell_tables.load(connection, found.cell_table) if as_planned else cell_tables.running(connection)
            return export(plans.load(connection, found), cells, format, **options)

    def mark_published(self, plan_id: int | None = None) -> None:
        with self.database.writing() as connection:
            plans.mark(connection, plans.record(connection, plan_id).id, published_at=self.clock())

    def mark_applied(self, plan_id: int | None = None) -> int:
        """Says that the plan's change file was loaded, whatever the cell table shows. Returns the cells changed."""
        with self.database.writing() as connection:
            found = plans.record(connection, plan_id)
            cell_tables.mark_running(connection, changed := plans.changed_rows(plans.load(connection, found)))
            plans.mark(connection, found.id, applied_at=self.clock())
        return len(changed)

    def mark_rolled_back(self, plan_id: int | None = None) -> int:
        """Says that the plan's rollback file was loaded. Returns the cells changed."""
        with self.database.writing() as connection:
            found = plans.record(connection, plan_id)
            changed = plans.changed_rows(plans.load(connection, found))
            if "old_p0_dbm" not in changed:
                raise InputError(f"plan {found.id} was made without today's settings, so it has no rollback")
            restored = changed.select("cell_id", p0_dbm="old_p0_dbm", alpha="old_alpha").drop_nulls()
            cell_tables.mark_running(connection, restored)
            plans.mark(connection, found.id, applied_at=None)
        return len(restored)

    def prune(self, keep_periods: int, keep_plans: int | None = None) -> int:
        """Deletes all but the newest periods, and returns how many went. Applied plans outlast `keep_plans`."""
        if keep_plans is not None:
            check_number("keep_plans", keep_plans, Integral, 1, 10**9)
        with self.database.writing() as connection:
            count = periods.prune(connection, keep_periods, self.clock())
            plans.prune(connection, keep_plans)
            cell_tables.drop_unused(connection)
        return count
