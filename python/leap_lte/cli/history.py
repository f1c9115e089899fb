"""`leap plans`: the plans in a store."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ..errors import InputError, quoted
from . import display
from .exporting import (
    AllowLargeSteps,
    AllowNoRollback,
    ChangeFile,
    FormatName,
    Namespace,
    OnlyTechnology,
    RollbackFile,
    write_export,
)
from .options import CellsFile, Configuration, Database, Json, configured, keep_inputs
from .parameters import Flag, OrderedGroup, Positional, command

if TYPE_CHECKING:
    from ..planning.plan import Plan
    from ..store.store import Store

PlanId = Annotated[int, Positional(metavar="ID")]
Output = Annotated[Path | None, Flag("--output", "-o", help="Write the table here, as CSV.")]
At = Annotated[str | None, Flag(metavar="TIME", help="When it was loaded, if not just now: 2030-01-31T02:00+01:00.")]
_LISTED = (
    "id",
    "created_at",
    "status",
    "model",
    "method",
    "periods",
    "reports",
    "cells",
    "changed",
    "published_at",
    "applied_at",
    "predicted_gain",
    "predicted_gain_range",
    "measured_gain",
)
_ROWS_SHOWN = 20


def _open(config: Configuration, db: str | None, output: Path | None = None) -> "Store":
    from ..store.store import Store

    store = Store(config.database(db), create=False)
    keep_inputs(output, store.database.path)
    return store


def _time(text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--at takes a time such as 2030-01-31T02:00+01:00, not {quoted(text or '')}") from None


def _measured_lines(described: dict[str, Any]) -> list[str]:
    gain, days, fall = (described[f"measured_{name}"] for name in ("gain", "days", "fall"))
    lines = (
        [] if gain is None else [f"Measured after loading: {gain:.2f}x the throughput before, over {days:.1f} day(s)"]
    )
    return lines + [f"Since it was loaded, {fall}"] * bool(fall)


def _written(plan: "Plan", output: Path | None) -> list[str]:
    if output:
        plan.write(output)
    return [*display.plan_lines(plan.summary()), *([f"Wrote {output}"] if output else [])]


@configured("config")
def list_plans(
    config: Configuration,
    db: Database = None,
    limit: Annotated[int | None, Flag(least=1, help="Only this many of the newest.")] = None,
    as_json: Json = False,
) -> None:
    """List the plans, the newest first."""
    rows = _open(config, db).plans(limit)
    display.emit(as_json, {"plans": rows}, display.table(rows, _LISTED))


@configured("config")
def show(
    config: Configuration, plan_id: PlanId, db: Database = None, output: Output = None, as_json: Json = False
) -> None:
    """Show what a plan was made from, and write it out."""
    store = _open(config, db, output)
    described = store.describe(plan_id)
    lines = [", ".join(f"{name} {value}" for name, value in described["settings"].items() if value is not None)]
    lines += display.table(described["inputs"], ("batch", "period_start", "reports", "weight"))
    display.emit(as_json, described, lines + _written(store.plan(plan_id), output) + _measured_lines(described))


@configured("config")
def compare(
    config: Configuration,
    plan_id: PlanId,
    other_id: Annotated[int, Positional(metavar="OTHER_ID")],
    db: Database = None,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """List the cells whose settings differ between two plans."""
    from ..files import write_table

    store = _open(config, db, output)
    table = store.plan(plan_id).differences(store.plan(other_id))
    if output:
        write_table(output, table)
    rows = table.to_dicts()
    lines = [f"{len(rows):,} cell(s) differ", *(display.table(rows[:_ROWS_SHOWN], table.columns) if rows else [])]
    display.emit(
        as_json,
        {"different": len(rows), "cells": rows},
        lines + ["...; -o writes them all"] * (len(rows) > _ROWS_SHOWN),
    )


@configured("config")
def recompute(
    config: Configuration, plan_id: PlanId, db: Database = None, output: Output = None, as_json: Json = False
) -> None:
    """Solve a plan again from its stored inputs, and say whether the result is the same."""
    store = _open(config, db, output)
    with display.progress() as show:
        plan = store.recompute(plan_id, progress=lambda count: show(f"solving: iteration {count:,}"))
    different = len(plan.differences(store.plan(plan_id)))
    line = (
        f"{different:,} cell(s) differ from plan {plan_id}"
        if different
        else f"The settings are those of plan {plan_id}"
    )
    display.emit(
        as_json, plan.summary() | {"identical": not different, "different": different}, [line, *_written(plan, output)]
    )


@configured("config")
def export(
    config: Configuration,
    plan_id: PlanId,
    format: FormatName,
    db: Database = None,
    output: ChangeFile = None,
    rollback: RollbackFile = None,
    from_running: Annotated[bool, Flag("--from-running", help="Change from what runs now, not what ran then.")] = False,
    allow_no_rollback: AllowNoRollback = False,
    vendor_namespace: Namespace = None,
    technology: OnlyTechnology = None,
    allow_large_steps: AllowLargeSteps = False,
    as_json: Json = False,
) -> None:
    """Write a plan's change file and rollback."""
    store = _open(config, db)
    files = store.export(
        plan_id,
        format,
        as_planned=not from_running,
        allow_no_rollback=allow_no_rollback,
        vendor_namespace=vendor_namespace,
        technology=technology,
        allow_large_steps=allow_large_steps,
    )
    write_export(files, output, rollback, as_json, store.database.path)


@configured("config")
def applied(config: Configuration, plan_id: PlanId, db: Database = None, at: At = None, as_json: Json = False) -> None:
    """Say that a plan's change file was loaded, so that the next steps are measured from it."""
    count = _open(config, db).mark_applied(plan_id, at=_time(at))
    display.emit(as_json, {"id": plan_id, "changed": count}, [f"{count:,} cell(s) now run plan {plan_id}"])


@configured("config", "mapping", "today")
def accept(config: Configuration, db: Database = None, cells: CellsFile = None, as_json: Json = False) -> None:
    """Accept the lost cells, settings, reports or throughput that leap run holds for, so that it plans again."""
    from ..cells.reader import read_cells
    from ..cells.setting import is_known, settings_of

    store, paths = _open(config, db), config.store_options(cells=cells, today=config.today)
    if "cells" not in paths:
        raise InputError("give --cells, or cells under [run] in the --config file")
    table = read_cells(paths["cells"], mapping=config.mapping, today=paths.get("today"))
    store.accept(table)
    counts = {"cells": len(table), "without_setting": int((~is_known(settings_of(table))).sum())}
    line = "The loop now expects {cells:,} cell(s), of which {without_setting:,} have no present setting"
    display.emit(as_json, counts, [line.format(**counts)])


@configured("config")
def rolled_back(
    config: Configuration, plan_id: PlanId, db: Database = None, at: At = None, as_json: Json = False
) -> None:
    """Say that a plan's rollback file was loaded."""
    count = _open(config, db).mark_rolled_back(plan_id, at=_time(at))
    display.emit(
        as_json, {"id": plan_id, "changed": count}, [f"{count:,} cell(s) run what they did before plan {plan_id}"]
    )


_COMMANDS = {
    "list": list_plans,
    "show": show,
    "compare": compare,
    "recompute": recompute,
    "export": export,
    "applied": applied,
    "accept": accept,
    "rolled-back": rolled_back,
}
plans = OrderedGroup(
    "plans",
    [command(function, name) for name, function in _COMMANDS.items()],
    help="List, compare, recompute and export the plans in a store.",
)
