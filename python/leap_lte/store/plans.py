"""Stored plans, each with all that it was made from."""

import dataclasses
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import polars as pl
from sqlalchemy import Connection, delete, insert, select, update

from .._core import __version__
from .._typing import Floats
from ..cells.setting import differ, is_known, or_else, ruling, settings_of
from ..cells.table import Cells
from ..errors import InputError
from ..planning.plan import Plan
from ..settings import Settings
from . import cell_tables, history, references, stored_settings
from .blobs import pack_table, unpack_table
from .database import inserted_id
from .periods import Input, stored_bin_db
from .schema import batches, plans

#: A changed cell table is compared with this many of the newest published plans: two days of the default period.
_PLANS_WATCHED = 192
_FIGURES = ("cells", "changed", "iterations", "solve_seconds", "max_iot_db", "warnings")
#: Plans of release 0.1 lack these.
_MODEL_FIGURES = ("assumptions", "predicted_gain", "gain_unsure", "overloaded")
#: Plans of release 0.2 and before lack these, and are read with these values.
_EQUIPMENT_FIGURES: dict[str, Any] = {"predicted_gain_range": None, "range_narrowed_by": None, "equipment": {}}


def iso_time(seconds: float | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


@dataclass(frozen=True)
class Draft:
    """A plan that is not stored yet."""

    plan: Plan
    cells: Cells
    inputs: list[Input]
    state_before: pl.DataFrame
    state_after: pl.DataFrame
    #: The two path losses of each cell between which its step is limited.
    step_losses_db: Floats


@dataclass(frozen=True)
class Record:
    """What is known about a stored plan, short of its tables."""

    id: int
    created_at: float
    published_at: float | None
    applied_at: float | None
    status: str
    release: str
    summary: dict[str, Any]
    settings: Settings
    inputs: list[Input]
    cell_table: str
    #: The fields of `outcomes.Measured`, once counters have followed its loading.
    measured: dict[str, Any] | None

    @classmethod
    def of(cls, row: dict[str, Any]) -> "Record":
        version, knew_today = row.pop("settings_version"), row["summary"]["changed"] is not None
        row["settings"] = stored_settings.from_stored(row["settings"], version, knew_today=knew_today)
        row["inputs"] = [Input(**entry) for entry in row["inputs"]]
        row["summary"] = deepcopy(_EQUIPMENT_FIGURES) | row["summary"]
        return cls(**row)

    def described(self) -> dict[str, Any]:
        times = {name: iso_time(getattr(self, name)) for name in ("created_at", "published_at", "applied_at")}
        inputs = [
            dataclasses.asdict(entry)
            | {"period_start": iso_time(entry.period_start), "measured_at": iso_time(entry.measured_at)}
            for entry in self.inputs
        ]
        totals = {
            "periods": len({entry.period_start for entry in self.inputs}),
            "reports": sum(entry.reports for entry in self.inputs),
        }
        chosen = {
            "model": self.settings.model,
            "method": self.settings.method,
            "seed": self.settings.seed,
            "settings": dataclasses.asdict(self.settings),
        }
        return (
            {"id": self.id, "status": self.status, "release": self.release}
            | times
            | self.summary
            | {f"measured_{name}": (self.measured or {}).get(name) for name in ("gain", "days", "fall")}
            | totals
            | chosen
            | {"inputs": inputs}
        )


def records(connection: Connection, *conditions: Any, limit: int | None = None) -> list[Record]:
    """The newest first."""
    columns = [plans.c.settings_version, *(plans.c[field.name] for field in dataclasses.fields(Record))]
    rows = connection.execute(select(*columns).where(*conditions).order_by(plans.c.id.desc()).limit(limit))
    return [Record.of(row._asdict()) for row in rows]


def record(connection: Connection, plan_id: int | None) -> Record:
    """None means the newest."""
    possible = plan_id is None or 0 < plan_id < 2**31
    found = possible and records(connection, *([] if plan_id is None else [plans.c.id == plan_id]), limit=1)
    if not found:
        raise InputError("the store holds no plan" + ("" if plan_id is None else f" {plan_id}"))
    return found[0]


def table_of(connection: Connection, plan_id: int, column: str) -> pl.DataFrame | None:
    data = connection.scalar(select(plans.c[column]).where(plans.c.id == plan_id))
    return None if data is None else unpack_table(data)


def load(connection: Connection, found: Record) -> Plan:
    serving, heard = map(
        unpack_table, connection.execute(select(plans.c.serving, plans.c.heard).where(plans.c.id == found.id)).one()
    )
    figures, ends = found.summary, found.summary["predicted_gain_range"]
    return Plan(
        serving,
        found.status,
        figures["iterations"],
        figures["solve_seconds"],
        found.settings,
        heard,
        figures["warnings"],
        found.id,
        stored_bin_db(connection),
        figures.get("assumptions", ()),
        figures.get("predicted_gain"),
        figures.get("overloaded", ()),
        predicted_gain_range=ends and (ends[0], ends[1]),
        range_narrowed_by=figures["range_narrowed_by"],
        equipment=figures["equipment"],
    )


def save(connection: Connection, draft: Draft, now: float) -> Plan:
    plan, summary = draft.plan, draft.plan.summary()
    tables = {
        "serving": plan.table,
        "heard": plan.heard,
        "state_before": draft.state_before,
        "state_after": draft.state_after,
    }
    references.remember(connection, plan.table)
    row = insert(plans).values(
        created_at=now,
        status=plan.status,
        release=__version__,
        summary={name: summary[name] for name in (*_FIGURES, *_MODEL_FIGURES, *_EQUIPMENT_FIGURES)},
        settings=stored_settings.to_stored(plan.settings),
        settings_version=stored_settings.VERSION,
        inputs=list(map(dataclasses.asdict, draft.inputs)),
        cell_table=cell_tables.save(connection, draft.cells),
        **{name: pack_table(table) for name, table in tables.items()},
    )
    return dataclasses.replace(plan, id=inserted_id(connection, row))


def discard(connection: Connection, plan_id: int) -> None:
    unused = plans.c.published_at.is_(None), plans.c.applied_at.is_(None)
    connection.execute(delete(plans).where(plans.c.id == plan_id, *unused))


def mark(connection: Connection, plan_id: int, **times: float | None) -> None:
    connection.execute(update(plans).where(plans.c.id == plan_id).values(**times))


def changed_rows(plan: Plan) -> pl.DataFrame:
    """Without today's settings, all cells change but those that a closed loop holds."""
    if "changed" in plan.table:
        return plan.table.filter("changed")
    return plan.table.filter(~pl.col("cell_id").is_in(plan.cells_with("closed_loop")))


def pending_cells(plan: Plan, cells: Cells) -> int:
    """How many of the plan's changes the cell table does not show."""
    wanted, shown = ruling(settings_of(changed_rows(plan), like=cells)), settings_of(cells)
    return int(differ(or_else(wanted, shown), shown).sum())


def measured(connection: Connection) -> dict[int, dict[str, Any]]:
    rows = select(plans.c.id, plans.c.measured).where(plans.c.measured.is_not(None)).order_by(plans.c.id)
    return {row.id: row.measured for row in connection.execute(rows)}


def notice_loaded(connection: Connection, cells: Cells, moved: pl.Series, now: float) -> None:
    """Credits the cells that have `moved` to the published plan that explains most of them, or else the fewest others.

    That plan is marked as applied if `cells` shows every one of its changes.
    """
    has_moved, shown = cells.ids.is_in(moved.implode()).to_numpy(), ruling(settings_of(cells))
    best = (0, 0, 0), moved.clear()
    for found in records(connection, plans.c.published_at.is_not(None), limit=_PLANS_WATCHED):
        if found.summary["changed"] != 0:
            plan = load(connection, found)
            explained = has_moved & ~differ(ruling(settings_of(changed_rows(plan), like=cells)), shown)
            score = int((explained & is_known(shown)).sum()), -pending_cells(plan, cells), found.id
            best = (score, cells.ids.filter(explained)) if score[0] and score > best[0] else best
        if found.applied_at is not None or best[0][:2] == (len(moved), 0):
            break
    (count, pending, plan_id), ids = best
    if count:
        history.credit(connection, ids, plan_id)
        if not pending and record(connection, plan_id).applied_at is None:
            mark(connection, plan_id, applied_at=now)


def prune(connection: Connection, keep_plans: int | None) -> None:
    """Frees the solver's states of plans that cannot be recomputed any more, but for the one to start from next."""
    kept_batches = set(connection.scalars(select(batches.c.id)))
    for found in records(connection, plans.c.state_after.is_not(None))[1:]:
        if not kept_batches.issuperset(entry.batch for entry in found.inputs):
            connection.execute(update(plans).where(plans.c.id == found.id).values(state_before=None, state_after=None))
    if keep_plans is not None and (
        newest := connection.scalars(select(plans.c.id).order_by(plans.c.id.desc()).limit(keep_plans)).all()
    ):
        unused = select(plans.c.id).where(
            plans.c.id < newest[-1], plans.c.applied_at.is_(None), plans.c.measured.is_(None)
        )
        for plan_id in set(connection.scalars(unused)) - history.loads(connection).keys():
            connection.execute(delete(plans).where(plans.c.id == plan_id))
