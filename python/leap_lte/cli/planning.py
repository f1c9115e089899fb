"""`leap ingest` and `leap optimize`."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ..errors import InputError, log, quiet, quoted
from . import display, next_step
from .counters import (
    REPORTS_FIRST,
    CounterFiles,
    ExcludeDay,
    HistoryFile,
    Since,
    TimeZone,
    Until,
    busy_hours_of,
    busy_lines,
    with_busy_hours,
    with_days,
)
from .options import (
    COUNTING,
    SOLVING,
    CellsFile,
    Configuration,
    Database,
    Decay,
    Json,
    KeepPeriods,
    OptionalReports,
    PeriodSeconds,
    ReportFile,
    Reports,
    Scheduler,
    Strict,
    Verbose,
    Window,
    configured,
    keep_inputs,
)
from .parameters import Flag
from .trial import trial_lines, with_smallest_effect

if TYPE_CHECKING:
    from ..measurements.statistics import Statistics
    from ..planning.plan import Plan


def _reading(config: Configuration, strict: bool, show: Callable[[str], None]) -> dict[str, Any]:
    return {
        "bin_db": config.bin_db,
        "mapping": config.mapping,
        "strict": strict,
        "threads": config.settings.threads,
        "progress": lambda count: show(f"reading: {count:,} reports"),
    }


def counted(
    config: Configuration,
    reports: list[Path],
    cells: Path | None,
    strict: bool,
    show: Callable[[str], None],
    **options: Any,
) -> "Statistics":
    from ..measurements.ingestion import ingest

    return ingest(reports, config.cells(cells), **options, **_reading(config, strict, show))


def account_line(summary: dict[str, Any]) -> str:
    return (
        f"Used {summary['reports_used']:,} of {summary['reports_read']:,} reports from "
        f"{summary['files_read']:,} file(s): {summary['cells']:,} serving cells, {summary['thin_cells']:,} of them thin"
        + ("; their neighbours were sampled" if summary["counts"] == "sample" else "")
    )


def _need_store(**flags: object) -> None:
    for name in (name for name, value in flags.items() if value is not None):
        raise InputError(f"--{name.replace('_', '-')} needs --db")


def _time(text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError):
        raise InputError(f"--measured-at takes a time like 2030-01-31T14:15, not {quoted(text)}") from None


def _into_store(db: str, reports: list[Path], keep_periods: int | None, **options: Any) -> dict[str, Any]:
    from ..errors import some_of
    from ..measurements.ingestion import check_any_read
    from ..planning.undeclared_loops import loop_warnings
    from ..store.store import Store

    store = Store(db)
    result = store.ingest(reports, **options)
    if result.duplicates:
        log.warning(f"{len(result.duplicates):,} file(s) were counted before: {some_of(result.duplicates)}")
    else:
        check_any_read(result.statistics.account)
    for line in result.statistics.account.warnings() + loop_warnings(result.statistics):
        log.warning(line)
    if keep_periods is not None:
        store.prune(keep_periods)
    return result.summary() | {"output": store.database.name}


@configured(*COUNTING)
def ingest(
    config: Configuration,
    reports: Reports,
    cells: CellsFile = None,
    output: Annotated[Path | None, Flag("--output", "-o", help="The statistics file to write.")] = None,
    db: Database = None,
    measured_at: Annotated[str | None, Flag(metavar="TIME", help="Decides the store's period. [default: now]")] = None,
    period_s: PeriodSeconds = None,
    keep_periods: KeepPeriods = None,
    scheduler: Scheduler = None,
    sample: Annotated[
        bool, Flag("--sample", help="Keep a sample of a large network's neighbour measurements, not all.")
    ] = False,
    strict: Strict = False,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Count reports into a statistics file or a store, which optimize takes in their place."""
    if (output is None) == (db is None):
        raise InputError("give either -o FILE or --db URL")
    from ..measurements.statistics_file import is_statistics_file
    from ..planning.undeclared_loops import loop_warnings

    # Adding reports to a statistics file in place loses nothing.
    keep_inputs(output, cells, *(path for path in reports if not is_statistics_file(path)))
    with display.progress() as show:
        if db is not None:
            options = _reading(config, strict, show) | config.store_options(period_s=period_s, scheduler=scheduler)
            options["sample"] = sample
            summary = _into_store(
                db, reports, keep_periods, cells=config.cells(cells), measured_at=_time(measured_at), **options
            )
        else:
            _need_store(measured_at=measured_at, period_s=period_s, keep_periods=keep_periods)
            statistics = counted(config, reports, cells, strict, show, scheduler=scheduler, sample=sample)
            statistics.save(str(output))
            for line in loop_warnings(statistics):
                log.warning(line)
            summary = statistics.summary() | {"output": output}
    lines = [account_line(summary), f"Wrote {summary['output']}", next_step.optimize_next(output)]
    display.emit(as_json, summary, lines, verbose)


def _write_report(path: Path, plan: "Plan", fitted_on: "Statistics") -> None:
    from ..evaluation.assessment import evaluate

    # The solve has already warned of all that scoring the same statistics would.
    with display.progress() as show, quiet():
        show("writing the report")
        replace(evaluate(plan, fitted_on), held_out=False).write_report(path)


@configured(*SOLVING)
def optimize(
    config: Configuration,
    reports: OptionalReports = None,
    cells: CellsFile = None,
    output: Annotated[Path, Flag("--output", "-o", help="The plan to write.")] = Path("plan.csv"),
    report: ReportFile = None,
    counters: CounterFiles = None,
    time_zone: TimeZone = None,
    since: Since = None,
    until: Until = None,
    exclude_day: ExcludeDay = None,
    history: HistoryFile = None,
    start: Annotated[
        Path | None,
        Flag(help="An earlier plan to start from. Its limits and bins apply unless you give others."),
    ] = None,
    db: Database = None,
    window: Window = None,
    decay: Decay = None,
    strict: Strict = False,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Find P0 and alpha for every cell that served a report."""
    config = with_days(config, counters, since, until, exclude_day, history)
    if bool(reports) == (db is not None):
        raise InputError("give either REPORTS or --db URL" + f". {REPORTS_FIRST}" * bool(counters and not reports))
    from ..measurements.ingestion import bins_for
    from ..measurements.ingestion import ingest as count
    from ..planning.count_choice import sample_would_do
    from ..planning.plan import Plan, starting_settings
    from ..planning.solver import Solver, solve_with_counters

    keep_inputs(output, cells, *(reports or ()), history, *(counters or ()))
    keep_inputs(report, cells, *(reports or ()), history, *(counters or ()), start, config.today)
    if report and report.resolve() == output.resolve():
        raise InputError(f"{report}: cannot hold both the plan and the report; choose another --report")
    busy = None
    with display.progress() as show:
        solving: dict[str, Any] = {"start": start, "progress": lambda done: show(f"solving: iteration {done:,}")}
        solving |= config.settings.given
        if db is None:
            _need_store(window=window, decay=decay)
            solving["start"] = earlier = Plan.read(start) if start else None
            if earlier is not None and config.bin_db is None:
                config = replace(config, bin_db=bins_for(reports or [], earlier.bin_db))
            table, settings = config.cells(cells), starting_settings(earlier, None, config.settings.given)
            sample = table is not None and sample_would_do(settings, table, config.bin_db)
            statistics = count(reports or [], table, sample=sample, **_reading(config, strict, show))
            progress = solving.pop("progress")
            solver, origin = Solver(statistics, **solving), {"ingestion": statistics.summary()}
            if counters:
                show("reading counters")
                busy = busy_hours_of(config, statistics.cells, counters, time_zone)
            plan = solve_with_counters(solver, busy, progress) if busy else solver.solve(progress=progress)
            source_line = account_line(origin["ingestion"])
            next_line = next_step.export_next(output) if report else next_step.evaluate_next(output, reports or [])
        else:
            from ..store.store import Store

            store = Store(db, create=False)
            keep_inputs(output, store.database.path)
            keep_inputs(report, store.database.path)
            table = config.cells(cells)
            if counters:
                busy = busy_hours_of(config, table or store.cells(), counters, time_zone)
            if table:
                store.set_cells(table)
            if busy:
                busy = store.add_counters(busy.counters, time_zone=time_zone or config.mapping.counters.time_zone)
            plan = store.optimize(**solving, **config.store_options(window=window, decay=decay))
            origin = store.describe(plan.id)
            source_line = f"Stored plan {plan.id}, from {origin['reports']:,} reports in {origin['periods']} period(s)"
            next_line = next_step.stored_export_next(plan.id)
    plan.write(output)
    if report:
        _write_report(report, plan, solver.statistics if db is None else store.statistics_of(plan.id))
    summary = plan.summary()
    if db is not None and table:
        summary["columns"] = summary["columns"] | {"cells": table.columns}
    summary["trial"] = with_smallest_effect(summary["trial"], busy)
    lines = [*display.plan_lines(summary), *trial_lines(summary["trial"]), source_line, *busy_lines(busy)]
    lines += [f"Wrote {path}" for path in (output, report) if path]
    written = {"output": output, "report": report}
    display.emit(as_json, with_busy_hours(origin | summary, busy) | written, [*lines, next_line], verbose)
