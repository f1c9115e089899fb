"""`leap verify`."""

from pathlib import Path
from typing import Annotated, Any

from ..errors import InputError
from . import display
from .counters import CounterFiles, ExcludeDay, HistoryFile, Since, TimeZone, Until, with_days
from .options import Configuration, Json, OptionalReports, ReportFile, Verbose, configured, keep_inputs
from .parameters import Flag, Positional


@configured("config", "mapping")
def verify(
    config: Configuration,
    plan: Annotated[Path, Positional(metavar="PLAN", help="The plan that was loaded, or with --db its id.")],
    counters: CounterFiles = None,
    cells: Annotated[Path | None, Flag("--cells", help="The cell table, best today's.")] = None,
    applied_at: Annotated[
        str | None,
        Flag(metavar="TIME", help="When the plan was loaded, on the counters' clock: 2026-04-21T02:00."),
    ] = None,
    db: Annotated[
        str | None, Flag("--db", metavar="URL", help="The store with the plan, its counters and the history.")
    ] = None,
    reports: OptionalReports = None,
    time_zone: TimeZone = None,
    since: Since = None,
    until: Until = None,
    exclude_day: ExcludeDay = None,
    history: HistoryFile = None,
    rollback: Annotated[Path | None, Flag(help="The rollback file, for the advice to name.")] = None,
    report: ReportFile = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Tell from the network's counters whether a plan helped. It only advises.

    REPORTS, if given, tell which cells are strong neighbours of the changed ones, and so no controls.
    """
    keep_inputs(report, plan, cells, rollback, history, *(counters or ()), *(reports or ()))
    options: dict[str, Any] = {"reports": reports or None, "time_zone": time_zone, "rollback": rollback}
    options |= {"report": report, "mapping": config.mapping}
    if db is not None:
        from ..store.store import Store

        if counters or cells or history or not str(plan).isdecimal():
            raise InputError(
                "with --db, give the plan's id, and no --counters, --cells or --history: the store has them"
            )
        store = Store(db, create=False)
        keep_inputs(report, store.database.path)
        days: dict[str, Any] = {"since": since, "until": until, "exclude_day": exclude_day or None}
        result = store.verify(int(str(plan)), applied_at=applied_at, **days, **options)
    elif counters and cells and applied_at:
        from ..verification.verify import verify

        options["mapping"] = with_days(config, counters, since, until, exclude_day, history).mapping
        result = verify(plan, counters, cells, applied_at, **options)
    else:
        raise InputError("give --counters, --cells and --applied-at, or --db URL and a plan's id")
    lines = [result.headline, *(f"  - {line}" for line in (*result.findings(), *result.notes)), result.advice]
    lines = [display.detail(line, display.folded(line)) for line in lines]
    if verbose:
        lines += ["", *display.table(result.cells.to_dicts(), result.cells.columns)]
    display.emit(as_json, result.summary() | {"report": report}, lines + [f"Wrote {report}"] * bool(report), verbose)
