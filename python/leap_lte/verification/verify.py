"""`verify`: reads a plan, the cells and their counters, and judges the change."""

from datetime import datetime

from ..cells.reader import CellSource, read_cells
from ..counters.reader import CounterSource, read_counters
from ..counters.selection import Days, Moment, selecting
from ..counters.times import zone_named
from ..errors import InputError, log, quoted
from ..exporting.change_file import rollback_path
from ..files import PathLike
from ..measurements.ingestion import ingest
from ..measurements.sources import ReportSource
from ..planning.plan import Plan
from ..tables.batches import TableSource
from ..tables.mapping import MappingSource
from .groups import assign_groups
from .judgement import judge
from .result import Verification
from .running import what_ran


def _parsed(applied_at: datetime | str) -> datetime:
    try:
        return applied_at if isinstance(applied_at, datetime) else datetime.fromisoformat(str(applied_at).strip())
    except ValueError:
        raise InputError(f"--applied-at takes a time such as 2026-04-21T02:00, not {quoted(applied_at)}") from None


def _on_local_clock(time: datetime, time_zone: str | None) -> datetime:
    if time.tzinfo and time_zone:
        time = time.astimezone(zone_named(time_zone))
    elif time.tzinfo:
        log.warning(f"--applied-at is taken as {time:%H:%M} on the counters' clock; give --time-zone to convert it")
    return time.replace(tzinfo=None)


def verify(
    plan: Plan | TableSource,
    counters: CounterSource,
    cells: CellSource,
    applied_at: datetime | str,
    *,
    reports: ReportSource | None = None,
    mapping: MappingSource = None,
    time_zone: str | None = None,
    rollback: PathLike | None = None,
    report: PathLike | None = None,
    since: Moment = None,
    until: Moment = None,
    exclude_day: Days = None,
    history: TableSource | None = None,
) -> Verification:
    """Tells from the network's counters whether a plan helped. It advises, and changes nothing (`docs/verify.md`).

    Args:
        plan: The plan that was loaded. Its changed cells are those that differ from `old_p0_dbm` and `old_alpha`,
            or under a closed loop from `old_closed_loop_target_db`.
        counters: KPI exports or tables that cover days before and after the change.
        cells: The cell table, best today's. If the plan and the history lack the old settings, it must hold them.
        applied_at: When the plan was loaded, on the counters' clock: a datetime or ISO 8601 text.
        reports: Reports or statistics, to tell strong neighbours by. Without them, positions or sites do.
        mapping: Column names, scales and encoding of unusual files: a TOML file or a dictionary (`docs/inputs.md`).
        time_zone: The network's zone, such as Europe/Berlin, for times that state an offset.
        rollback: The rollback file, for the advice to name.
        report: Where to write an HTML report.
        since: The first day or time of the counters to use, such as 2030-01-31.
        until: Their last day, or the time at which they end.
        exclude_day: A day or days of them to leave out, such as holidays.
        history: When each setting began: `cell_id`, `time`, `p0_dbm`, `alpha`, `closed_loop_target_db`.

    Returns:
        The verdict, with the effect on throughput and on interference.

    Raises:
        InputError: If no cell changed, or the counters have no throughput on both sides of the change.

    Example:
        >>> counters = {
        ...     "cell_id": ["A"] * 6,
        ...     "time": [f"2026-03-0{day} 00:00" for day in range(1, 7)],
        ...     "throughput_mbps": [4.0, 4.1, 4.0, 2.0, 2.1, 2.0],
        ... }
        >>> change = {"cell_id": ["A"], "p0_dbm": [-110], "alpha": [0.8], "old_p0_dbm": [-90], "old_alpha": [0.8]}
        >>> verify(change, counters, {"cell_id": ["A"]}, "2026-03-04").verdict
        'worse'
    """
    time, plan = _parsed(applied_at), Plan.read(plan)
    table = read_cells(cells, mapping=mapping, needs_power=reports is not None)
    statistics = None if reports is None else ingest(reports, table, mapping=mapping)
    selected = selecting(mapping, since, until, exclude_day, history)
    measured = read_counters(counters, table, mapping=selected, time_zone=time_zone)
    time = _on_local_clock(time, time_zone or selected.counters.time_zone)
    running = what_ran(plan, table, measured.table, time)
    groups = assign_groups(plan, table, statistics, running)
    usual = f"the rollback file that leap export wrote ({rollback_path('change.xml')} or the like)"
    result = judge(running.counters, groups, plan, time, str(rollback or usual))
    if report is not None:
        from .report import write_report

        write_report(report, result)
    return result
