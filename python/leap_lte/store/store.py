"""What can be done with a store, each operation all or nothing."""

import dataclasses
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import polars as pl
from sqlalchemy import Connection

from ..cells.reader import CellSource, read_cells
from ..cells.setting import is_known, ruling, settings_of
from ..cells.table import Cells
from ..config import check_number
from ..counters.busy_hour import BusyHours
from ..counters.reader import CounterSource, read_counters
from ..counters.selection import Moment
from ..counters.table import Counters
from ..counters.times import zone_named
from ..errors import InputError, log
from ..exporting.change_file import Export, export
from ..files import PathLike
from ..measurements.counting import Job, ReportCallback
from ..measurements.ingestion import count_files
from ..measurements.sources import ReportSource, list_sources
from ..measurements.statistics import Statistics
from ..planning.belief import LEARNT_COLUMN
from ..planning.carrier_problem import IterationCallback
from ..planning.count_choice import sample_would_do
from ..planning.earlier_measurements import carried_to_today, measured_earlier
from ..planning.learning.learner import with_learnt_equipment
from ..planning.plan import Plan, starting_settings
from ..planning.solver import Solver
from ..planning.steps import step_losses_db
from ..run_settings import DEFAULT_ADDRESS, DEFAULT_PERIOD_S, DEFAULT_WINDOW
from ..settings import DEFAULT_BIN_DB, Settings, check_bin_db
from ..tables.batches import TableSource
from ..tables.mapping import Mapping, MappingSource
from . import baseline, cell_tables, counter_days, history, outcomes, periods, plans, running
from .database import Database
from .dating import Dating
from .ingestion import IngestResult, first_saved, ingest_once
from .periods import Input, period_start
from .plans import Draft, Record
from .view import StoreView

if TYPE_CHECKING:
    from ..verification.result import Verification

#: Two weeks have the settings of several rounds, and each kind of day twice.
_DAYS_LEARNT_FROM = 14
#: The history outlasts the counters by a week, for those that come late.
_HISTORY_KEPT_S = (counter_days.DAYS_KEPT + 7) * 86_400


def _statistics_to_plan_from(
    connection: Connection, inputs: Sequence[Input], cells: Cells, settings: Settings
) -> Statistics:
    sample = sample_would_do(settings, cells, periods.stored_bin_db(connection))
    return periods.add_up(connection, inputs, cells, settings.threads, sample=sample)


class Store:
    """Cell tables, statistics per period and plans, in an SQL database whose tables are made or migrated on first use.

    An outage raises `UnavailableError`, and a fault that waiting will not mend, such as a wrong password, `InputError`.
    Every method is all or nothing.

    Args:
        address: An SQLite file, or a URL of SQLite or PostgreSQL.
        create: Whether to make the store if there is none.
        clock: Returns the time, in seconds since 1970.

    Example:
        >>> store = Store("leap.db")
        >>> result = store.ingest("reports.csv", "cells.csv")
        >>> store.optimize(iot_cap_db=18).id
        1
        >>> store.recompute(1).table.equals(store.plan(1).table)
        True
    """

    def __init__(
        self, address: PathLike = DEFAULT_ADDRESS, *, create: bool = True, clock: Callable[[], float] = time.time
    ) -> None:
        self.database, self.clock = Database(address, create), clock

    def __repr__(self) -> str:
        return f"<Store: {self.database.name}>"

    def set_cells(self, cells: CellSource, *, mapping: MappingSource = None, written_at: float | None = None) -> None:
        """Replaces the latest cell table. A published plan whose changes the new one shows is marked as applied.

        Args:
            cells: The cell table.
            mapping: As for `read_cells`.
            written_at: When it was exported, in seconds since 1970. Later marks outrank it. None means now.
        """
        cells = read_cells(cells, mapping=mapping)
        with self.database.writing() as connection:
            running.take_table(connection, cells, self.clock(), written_at)

    def cells(self) -> Cells:
        """The latest cell table, with the settings that the network runs."""
        with self.database.reading() as connection:
            return running.cells(connection)

    def add_counters(
        self, counters: CounterSource, *, whole_days: bool = False, time_zone: str | None = None
    ) -> BusyHours:
        """Stores counters. From now on, plans take the cells' load from the busy hour of all that are stored.

        Args:
            counters: KPI exports, or what `read_counters` gives. A row replaces one of the same cell and time.
            whole_days: Whether a carrier keeps the load that it has until its stored counters cover a day.
            time_zone: The network's, which sets the counters' clock against the store's. None means the last given.

        Returns:
            The `carriers` with the hours taken, and the `cells_without` counters.
        """
        zone_named(time_zone)
        counters = read_counters(counters, self.cells(), time_zone=time_zone)
        with self.database.writing() as connection:
            return counter_days.add(connection, counters, running.cells(connection), whole_days, time_zone)

    def measure_plans(self) -> None:
        """Sets new counters against the plans that were loaded, for `plans` and the loop. `optimize` calls it."""
        with self.database.reading() as connection:
            if not (cell_tables.has_latest(connection) and outcomes.is_due(connection)):
                return
            judge = outcomes.Judge(connection, cell_tables.latest(connection))
        judged = judge.judged()
        with self.database.writing() as connection:
            outcomes.save(connection, judged, judge.version)

    def drop_counters(self) -> None:
        """Deletes the stored counters, so that plans take the load from the cell table again."""
        with self.database.writing() as connection:
            counter_days.drop(connection)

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
        dating: Dating | None = None,
        sample: bool = False,
    ) -> IngestResult:
        """Adds reports to a period. A file with known content is not counted again.

        Args:
            reports: As for `leap_lte.ingest`.
            cells: The cell table, which becomes the latest unless no file could be used. None means the latest.
            measured_at: A time in the period, as a `datetime` or in seconds since 1970. None means now.
            period_s: The length of a period, in seconds.
            bin_db: The width of a bin of path loss, in dB. A store keeps the first that it is given; the default is 1.
            mapping: As for `leap_lte.ingest`.
            strict: Whether a file that cannot be used is an error. Otherwise it is left out whole, and named in the
                result.
            threads: How many to use; 0 means all cores.
            scheduler: The address of a Dask cluster to spread the files over.
            progress: Called with the number of reports read so far.
            dating: The loop's rules, by which a time inside a file wins over `measured_at`.
            sample: As for `leap_lte.ingest`. Any window with such a period in it is a sample too.

        Returns:
            The `statistics` added, the `accounts` of what was used and dropped by file, and the `duplicates`.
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
        if dating is None:
            periods.check_time("measured_at", seconds)
        table = None if cells is None else read_cells(cells, mapping=mapping)
        with self.database.reading() as connection:
            stored_db, has_table = periods.stored_bin_db(connection), cell_tables.has_latest(connection)
            if dating is None and (stored_db is None or not has_table) and (saved := first_saved(sources)):
                # A new store takes what it is not given from saved statistics.
                bin_db = bin_db or stored_db or saved.bin_db
                if table is None and not has_table:
                    cells = table = saved.cells
            table = table or cell_tables.latest(connection)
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
            sample,
            validate_each=True,
        )
        times = {"period_start": period_start(seconds, period_s), "measured_at": seconds, "ingested_at": now}
        result = ingest_once(
            self.database,
            job,
            sources,
            lambda job, files: count_files(job, files, threads, scheduler, progress),
            times,
            dating,
        )
        if cells is not None and (result.duplicates or result.statistics.account.files_read):
            self.set_cells(table)
        return result

    def statistics(self, window: int = DEFAULT_WINDOW, decay: float = 1.0, *, threads: int = 0) -> Statistics:
        """Adds up the newest periods that have reports.

        Args:
            window: How many periods.
            decay: How much each counts, as a share of the one after it, from 0.01 to 1.
            threads: How many to use; 0 means all cores.

        Returns:
            Their statistics, under the latest cell table.
        """
        with self.database.reading() as connection:
            inputs, cells = periods.window(connection, window, decay), running.cells(connection)
            for line in periods.power_warnings(connection, inputs, cells):
                log.warning(line)
            for name in measured_earlier(StoreView(connection).cells()):
                log.warning(f"{name} was measured under earlier settings, which only the store's own plans allow for")
            return periods.add_up(connection, inputs, counter_days.with_load(connection, cells), threads)

    @contextmanager
    def view(self) -> Iterator[StoreView]:
        """A context in which all reads see the same state of the store, whatever others write meanwhile.

        In SQLite, writers must wait until it ends, and raise `UnavailableError` after 20 seconds. So keep it short.
        """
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
        counters: pl.DataFrame | None = None,
    ) -> Draft:
        """What `counters` teach goes into the draft's cell table, so that the plan is recomputed without them."""
        with self.database.reading() as connection:
            statistics = _statistics_to_plan_from(connection, inputs, cells, settings)
            warnings = periods.power_warnings(connection, inputs, cells)
        for line in warnings:
            log.warning(line)
        if counters is not None:
            statistics, doubts = with_learnt_equipment(statistics, settings, counters)
            if LEARNT_COLUMN in (learnt := statistics.cells.table):
                cells = Cells(cells.table.with_columns(learnt[LEARNT_COLUMN]), cells.name, cells.columns)
            warnings = [*warnings, *doubts]
        statistics, carried = carried_to_today(statistics, settings)
        solver = Solver(statistics, settings, start=start)
        if state is not None:
            solver.state = state
        before, plan = solver.state, solver.solve(progress=progress)
        plan = dataclasses.replace(
            plan, warnings=[*warnings, *plan.warnings], assumptions=[*plan.assumptions, *carried]
        )
        return Draft(plan, cells, inputs, before, solver.state, step_losses_db(statistics.histograms))

    def draft(
        self,
        settings: Settings,
        window: int,
        decay: float,
        start: Plan | TableSource | None = None,
        progress: IterationCallback | None = None,
        *,
        inputs: list[Input] | None = None,
    ) -> Draft:
        """The first half of `optimize`, whose `settings`, `window`, `decay`, `start` and `progress` it takes.

        `inputs`, from a `view`, are the batches to plan from instead of the newest.

        Returns:
            The `plan` and all that it was made from, for `keep` to store.
        """
        with self.database.reading() as connection:
            inputs = inputs or periods.window(connection, window, decay)
            if not inputs:
                raise InputError(f"database {self.database.name}: holds no reports; leap ingest --db adds some")
            cells, last = StoreView(connection).cells(), plans.records(connection, limit=1)
            state = plans.table_of(connection, last[0].id, "state_after") if last and start is None else None
            lines = counter_days.assumptions(connection)
            counters = counter_days.rows(connection, cells, _DAYS_LEARNT_FROM)
        draft = self._solve(inputs, cells, settings, start, state, progress, counters)
        plan = dataclasses.replace(draft.plan, assumptions=[*draft.plan.assumptions, *lines])
        return dataclasses.replace(draft, plan=plan)

    def keep(self, draft: Draft) -> Plan:
        """The second half of `optimize`: stores `draft`, and returns its plan with the `id` that it got."""
        with self.database.writing() as connection:
            return plans.save(connection, draft, self.clock())

    def discard(self, plan_id: int) -> None:
        """Undoes `keep` for plan `plan_id`, which could not be handed over. A published or applied plan stays."""
        with self.database.writing() as connection:
            plans.discard(connection, plan_id)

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
        """Makes a plan from the newest periods, and stores it.

        Args:
            settings: The settings of the solve.
            window: How many periods, as for `statistics`.
            decay: How much each counts, as for `statistics`.
            start: A plan to start from. None means the newest stored one.
            progress: As for `leap_lte.optimize`.
            **options: Fields of `Settings`, which override `settings`.

        Returns:
            The plan, with its `id`.
        """
        start = None if start is None else Plan.read(start)
        self.measure_plans()
        return self.keep(self.draft(starting_settings(start, settings, options), window, decay, start, progress))

    def plans(self, limit: int | None = None) -> list[dict[str, Any]]:
        """What `describe` says of each plan, the newest first; of at most `limit` plans, if that is given."""
        with self.database.reading() as connection:
            return [found.described() for found in plans.records(connection, limit=limit)]

    def describe(self, plan_id: int | None = None) -> dict[str, Any]:
        """The times (UTC), figures, settings and inputs of plan `plan_id`, or of the newest."""
        with self.database.reading() as connection:
            return plans.record(connection, plan_id).described()

    def plan(self, plan_id: int | None = None) -> Plan:
        """Returns plan `plan_id`, or the newest."""
        with self.database.reading() as connection:
            return plans.load(connection, plans.record(connection, plan_id))

    def statistics_of(self, plan_id: int | None = None) -> Statistics:
        """The statistics that plan `plan_id`, or the newest, was made from, with the cell table of that time."""
        with self.database.reading() as connection:
            found = plans.record(connection, plan_id)
            cells, settings = cell_tables.load(connection, found.cell_table), found.settings
            statistics = _statistics_to_plan_from(connection, found.inputs, cells, settings)
        return carried_to_today(statistics, settings)[0]

    def recompute(self, plan_id: int | None = None, *, progress: IterationCallback | None = None) -> Plan:
        """Solves a plan again from its own statistics, cells, settings and start. Nothing is stored.

        Args:
            plan_id: The plan's id; None means the newest.
            progress: As for `leap_lte.optimize`.

        Returns:
            The plan as it comes out now.
        """
        with self.database.reading() as connection:
            found = plans.record(connection, plan_id)
            cells, state = (
                cell_tables.load(connection, found.cell_table),
                plans.table_of(connection, found.id, "state_before"),
            )
        return self._solve(found.inputs, cells, found.settings, None, state, progress).plan

    def export(self, plan_id: int | None, format: str, *, as_planned: bool = True, **options: Any) -> Export:
        """Turns a stored plan into a change file and its rollback.

        Args:
            plan_id: The plan's id; None means the newest.
            format: One of the formats of `docs/export.md`.
            as_planned: Whether to compare with the settings that the plan was made from, or with those that run now.
            **options: Further arguments of `leap_lte.export`.

        Returns:
            The text of both files.
        """
        with self.database.reading() as connection:
            found = plans.record(connection, plan_id)
            cells = cell_tables.load(connection, found.cell_table) if as_planned else running.cells(connection)
            return export(plans.load(connection, found), cells, format, **options)

    def verify(
        self,
        plan_id: int | None = None,
        *,
        applied_at: datetime | str | None = None,
        since: Moment = None,
        until: Moment = None,
        **options: Any,
    ) -> "Verification":
        """Tells from the stored counters and history whether a plan helped. It advises, and changes nothing.

        Args:
            plan_id: The plan's id; None means the newest.
            applied_at: When it was loaded, if not when the history says.
            since: The first day or time of the counters to use. None means from the loading of the plan before.
            until: Their last day, or the time at which they end. None means up to the loading of the next plan.
            **options: Further arguments of `leap_lte.verify`. Without `reports`, the newest stored period is taken.

        Returns:
            The verdict, with the effect on throughput and on interference.
        """
        from ..verification.verify import verify

        with self.database.reading() as connection:
            found = plans.record(connection, plan_id)
            plan, cells = plans.load(connection, found), running.cells(connection)
            span, how = outcomes.span_of(connection, found), counter_days.reading(connection)
            if (rows := counter_days.rows(connection, cells, counter_days.DAYS_KEPT)) is None:
                raise InputError(f"database {self.database.name}: holds no counters; set counters under [run]")
            if not options.get("reports") and (inputs := periods.window(connection, 1, 1)):
                options["reports"] = periods.add_up(connection, inputs, cells, 0)
        if not (applied_at := applied_at or (span.loaded if span else None)):
            raise InputError(f"plan {found.id} is not known to have been loaded; run leap plans applied, with --at")
        if span:
            since = since or (span.start if span.start > datetime.min else None)
            until = until or (span.end if span.end < datetime.max else None)
        # Cells that have gone since have no counters to judge by.
        plan = dataclasses.replace(plan, table=plan.table.filter(pl.col("cell_id").is_in(cells.ids.implode())))
        options["time_zone"] = options.get("time_zone") or how.time_zone
        options["rollback"] = options.get("rollback") or f"the rollback file of plan {found.id}"
        counters = Counters(rows.sort("cell_id", "time"), counter_days.STORED, how.interval_s)
        return verify(plan, counters, cells, applied_at, since=since, until=until, **options)

    def mark_published(self, plan_id: int | None = None) -> None:
        """Records that plan `plan_id`, or the newest, has now been handed over to be loaded."""
        with self.database.writing() as connection:
            found = plans.record(connection, plan_id)
            plans.mark(connection, found.id, published_at=self.clock())
            baseline.extend(connection, plans.load(connection, found))

    def accept(self, cells: CellSource | None = None, *, mapping: MappingSource = None) -> None:
        """Releases a hold for missing cells, settings or reports, or for a fall in throughput: the network is as it is.

        Args:
            cells: The cell table, which becomes the latest. None means the latest.
            mapping: As for `read_cells`.
        """
        table = None if cells is None else read_cells(cells, mapping=mapping)
        with self.database.writing() as connection:
            if table is not None:
                running.take_table(connection, table, self.clock())
            outcomes.release(connection, "accepted")
            baseline.reset(connection, self.clock())

    def _seconds(self, connection: Connection, at: datetime | None, plan: Record) -> float | None:
        if at is None:
            return None
        zone = zone_named(counter_days.reading(connection).time_zone) or UTC
        seconds = (at if at.tzinfo else at.replace(tzinfo=zone)).timestamp()
        # People give whole minutes.
        if not plan.created_at - 60 <= seconds <= self.clock() + periods.CLOCK_TOLERANCE_S:
            raise InputError(
                f"{at.isoformat()} is not between the making of plan {plan.id}, at {plans.iso_time(plan.created_at)}, "
                "and now; give the time with its zone, such as 2030-01-31T02:00+01:00"
            )
        return seconds

    def mark_applied(self, plan_id: int | None = None, *, at: datetime | None = None) -> int:
        """Records that a plan's change file was loaded, whatever the cell table shows.

        Args:
            plan_id: The plan's id; None means the newest.
            at: When it was loaded; without a zone, on the counters' clock. None means now.

        Returns:
            The number of cells that it changed.
        """
        with self.database.writing() as connection:
            found = plans.record(connection, plan_id)
            changed = plans.changed_rows(plans.load(connection, found))
            now, at_s = self.clock(), self._seconds(connection, at, found)
            running.mark(connection, changed["cell_id"], ruling(settings_of(changed)), found.id, now, at_s)
            plans.mark(connection, found.id, applied_at=at_s or now)
        return len(changed)

    def mark_rolled_back(self, plan_id: int | None = None, *, at: datetime | None = None) -> int:
        """Records that a plan's rollback file was loaded.

        Args:
            plan_id: The plan's id; None means the newest.
            at: When it was loaded; without a zone, on the counters' clock. None means now.

        Returns:
            The number of cells that it set back.
        """
        with self.database.writing() as connection:
            found = plans.record(connection, plan_id)
            changed = plans.changed_rows(plans.load(connection, found))
            if "changed" not in changed:
                raise InputError(f"plan {found.id} was made without today's settings, so it has no rollback")
            restored = changed.filter(is_known(settings_of(changed, "old_")))
            settings, at_s = ruling(settings_of(restored, "old_")), self._seconds(connection, at, found)
            running.mark(connection, restored["cell_id"], settings, None, self.clock(), at_s)
            outcomes.release(connection, "undone", found.id)
            plans.mark(connection, found.id, applied_at=None)
        return len(restored)

    def prune(self, keep_periods: int, keep_plans: int | None = None) -> int:
        """Deletes old periods and plans.

        Args:
            keep_periods: How many of the newest periods stay.
            keep_plans: How many of the newest plans stay, besides those that were applied. None means all.

        Returns:
            The number of periods deleted.
        """
        if keep_plans is not None:
            check_number("keep_plans", keep_plans, Integral, 1, 10**9)
        with self.database.writing() as connection:
            count = periods.prune(connection, keep_periods, self.clock())
            history.prune(connection, self.clock() - _HISTORY_KEPT_S)
            plans.prune(connection, keep_plans)
            cell_tables.drop_unused(connection)
        return count
