"""`leap explain`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ..errors import InputError
from . import display
from .counters import CounterFiles, ExcludeDay, HistoryFile, Since, TimeZone, Until, busy_hours_of, with_days
from .options import SCORING, CellsFile, Configuration, Database, Json, OptionalReports, configured
from .parameters import Flag, Positional
from .planning import counted

if TYPE_CHECKING:
    from ..evaluation.explanations.explanation import Explanation


def _printable(text: str) -> str:
    """A name must not steer the terminal."""
    return text if text.isprintable() else repr(text)


def explanation_lines(found: "Explanation") -> list[str]:
    from ..evaluation.explanations.explanation import NEIGHBOUR_HEADINGS, NO_NEIGHBOUR, percentage

    facts = found.facts()
    width = max(map(len, facts))
    lines = [f"Cell {_printable(found.cell_id)}", found.reason]
    lines += [f"  {label:{width}}  {_printable(text)}" for label, text in facts.items()]
    if found.disturbs is None:
        return [*lines, "These are the plan's own figures. Add REPORTS and --cells for the range and the neighbours."]
    for name, heading in NEIGHBOUR_HEADINGS.items():
        named = ", ".join(f"{_printable(cell_id)} {percentage(share)}" for cell_id, share in getattr(found, name))
        lines.append(f"{heading}: {named or NO_NEIGHBOUR}")
    return lines


@configured(*SCORING)
def explain(
    config: Configuration,
    cell: Annotated[str, Positional(metavar="CELL", help="The cell's id.")],
    reports: OptionalReports = None,
    plan: Annotated[Path | None, Flag(help="The plan. [default: plan.csv]")] = None,
    cells: CellsFile = None,
    counters: CounterFiles = None,
    time_zone: TimeZone = None,
    since: Since = None,
    until: Until = None,
    exclude_day: ExcludeDay = None,
    history: HistoryFile = None,
    db: Database = None,
    plan_id: Annotated[int | None, Flag(metavar="ID", help="With --db, the stored plan. [default: the newest]")] = None,
    as_json: Json = False,
) -> None:
    """Say what a plan does to one cell, and why.

    With REPORTS or --db, it adds the range of the effect, whom the cell disturbs, and who disturbs it.
    """
    from ..evaluation.explaining import explain

    config = with_days(config, counters, since, until, exclude_day, history)
    if db is not None and (reports or plan or cells or counters or config.today):
        raise InputError("--db has the plan and all that it was made from; give either --db URL or files")
    if db is None and plan_id is not None:
        raise InputError("--plan-id needs --db")
    if not reports and (cells or counters or config.today):
        raise InputError("--cells, --today and --counters need REPORTS, which come right after CELL")
    with display.progress() as show:
        if db is not None:
            from ..store.store import Store

            store = Store(db, create=False)
            stored = store.plan(plan_id)
            found = explain(cell, stored, store.statistics_of(stored.id), **config.settings.given)
        elif reports:
            table = config.cells(cells)
            options: dict[str, Any] = {"mapping": config.mapping} | config.settings.given
            if counters:
                named = table or counted(config, reports, None, False, show).cells
                options["counters"] = busy_hours_of(config, named, counters, time_zone)
            show("scoring")
            found = explain(cell, plan or "plan.csv", reports, table, **options)
        else:
            found = explain(cell, plan or "plan.csv", **config.settings.given)
    display.emit(as_json, found.summary(), explanation_lines(found))
