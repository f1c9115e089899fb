"""One history of settings, in place of the lists of applied settings, of moves, and of what measurements ran under.

Those lists have no times, so their entries get the first seconds of 1970, in their order. Only a mark has its plan's.
Stored counters keep the settings that they were given, as if they had stated them.
"""

import json

import numpy as np
import polars as pl
from alembic import op
from leap_lte.cells.setting import differ, is_known, or_else, ruling, setting_table, settings_of
from leap_lte.cells.table import Cells
from leap_lte.errors import InputError
from leap_lte.store import cell_tables
from leap_lte.store.blobs import pack_table, unpack_table
from leap_lte.store.history import NO_ENTRIES
from sqlalchemy import JSON, Column, Connection, LargeBinary, text

revision = "8"
down_revision = "7"

_REPLACED = ("applied", "moves", "measured_under")
_MEASUREMENTS = ("measured_iot_db", "prb_utilisation")


def _marks(connection: Connection, applied: pl.DataFrame, table: Cells, after_s: float) -> pl.DataFrame:
    """Those that still stand, each with the last applied plan that gave its setting."""
    wanted, then, shown = (
        settings_of(applied, like=table),
        settings_of(applied, "shown_", like=table),
        settings_of(table),
    )
    stands = is_known(wanted) & ~differ(then, np.where(np.isnan(wanted), then, shown))
    wanted = ruling(or_else(wanted, shown))
    plan, time_s = np.full(len(table), np.nan), np.full(len(table), after_s)
    loaded = "SELECT id, applied_at FROM leap_plans WHERE applied_at IS NOT NULL ORDER BY applied_at, id"
    for plan_id, applied_at in connection.execute(text(loaded)).all():
        data = connection.scalar(text("SELECT serving FROM leap_plans WHERE id = :id"), {"id": plan_id})
        try:
            rows = unpack_table(bytes(data))
        except InputError:
            # One damaged plan must not close the whole store.
            continue
        gave = ~differ(ruling(settings_of(rows.filter("changed") if "changed" in rows else rows, like=table)), wanted)
        plan[gave], time_s[gave] = plan_id, max(applied_at, after_s)
    marks = setting_table(table.ids, {"": wanted}).with_columns(
        source=pl.lit("marked"), time_s=time_s, plan=pl.Series(plan, nan_to_null=True).cast(pl.Int64)
    )
    return marks.filter(stands & differ(wanted, ruling(shown)))


def _entries(connection: Connection, table: Cells, old: dict[str, pl.DataFrame]) -> list[pl.DataFrame]:
    shown, measured = settings_of(table), old.get("measured_under")
    earlier = [
        shown if measured is None else or_else(settings_of(measured, f"{name}_at_", like=table), shown)
        for name in _MEASUREMENTS
    ]
    parts, last = [], np.full_like(shown, np.nan)
    for time_s, settings in enumerate(map(ruling, (*earlier, shown))):
        rows = setting_table(table.ids, {"": settings}).filter(differ(settings, last))
        parts.append(rows.with_columns(source=pl.lit("shown"), time_s=pl.lit(float(time_s))))
        last = settings
    if "applied" in old:
        parts.append(_marks(connection, old["applied"], table, float(len(parts))))
    return parts


def upgrade() -> None:
    connection = op.get_bind()
    digest, *blobs = connection.execute(text(f"SELECT cell_table, {', '.join(_REPLACED)} FROM leap_network")).one()
    old = {name: unpack_table(bytes(data)) for name, data in zip(_REPLACED, blobs, strict=True) if data is not None}
    parts = [old["moves"].with_columns(source=pl.lit("planned"))] if "moves" in old else []
    if digest is not None:
        parts += _entries(connection, cell_tables.load(connection, digest), old)
    op.add_column("leap_plans", Column("measured", JSON))
    # SQLite drops a column only from 3.35, so there the table is copied.
    with op.batch_alter_table("leap_network") as network:
        for name in _REPLACED:
            network.drop_column(name)
        for column in (Column("history", LargeBinary), Column("measured_at", JSON), Column("counter_reading", JSON)):
            network.add_column(column)
    dates = json.dumps({name: time_s for time_s, name in enumerate(_MEASUREMENTS)})
    entries = pack_table(pl.concat([NO_ENTRIES, *parts], how="diagonal_relaxed"))
    connection.execute(
        text("UPDATE leap_network SET history = :entries, measured_at = :dates"), {"entries": entries, "dates": dates}
    )
