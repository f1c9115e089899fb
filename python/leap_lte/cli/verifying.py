"""`leap verify`."""

from pathlib import Path
from typing import Annotated

import typer

from . import display
from .counters import CounterFiles, ExcludeDay, HistoryFile, Since, TimeZone, Until, with_days
from .options import Configuration, Json, OptionalReports, ReportFile, configured, keep_inputs


@configured("config", "mapping")
def verify(
    config: Configuration,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="The plan that was loaded.")],
    counters: CounterFiles,
    cells: Annotated[Path, typer.Option("--cells", help="The cell table, best today's.")],
    applied_at: Annotated[
        str, typer.Option(metavar="TIME", help="When the plan was loaded, on the counters' clock: 2026-04-21T02:00.")
    ],
    reports: OptionalReports = None,
    time_zone: TimeZone = None,
    since: Since = None,
    until: Until = None,
    exclude_day: ExcludeDay = None,
    history: HistoryFile = None,
    rollback: Annotated[Path | None, typer.Option(help="The rollback file, for the advice to name.")] = None,
    report: ReportFile = None,
    as_json: Json = False,
) -> None:
    """Tell from the network's counters whether a plan helped. It only advises.

    REPORTS, if given, tell which cells are strong neighbours of the changed ones, and so no controls.
    """
    from ..verification.verify import verify

    config = with_days(config, counters, since, until, exclude_day, history)
    keep_inputs(report, plan, cells, rollback, history, *(counters or ()), *(reports or ()))
    result = verify(
        plan,
        counters or [],
        cells,
        applied_at,
        reports=reports or None,
        mapping=config.mapping,
        time_zone=time_zone,
        rollback=rollback,
        report=report,
    )
    lines = [result.headline, *(f"  - {line}" for line in (*result.findings(), *result.notes)), result.advice]
    display.emit(as_json, result.summary() | {"report": report}, lines + [f"Wrote {report}"] * bool(report))
