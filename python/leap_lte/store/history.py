"""The store's one history: each setting that a cell was planned for, was said to run, or was seen to run.

What runs now, what a measurement or a row of counters was made under, when a plan was loaded and what losses count
from are all read off it. An entry holds only the part of a setting that rules (`cells.setting.ruling`).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import polars as pl
from sqlalchemy import Connection, select, update

from .._typing import Floats
from ..cells.setting import SETTING, differ, is_known, ruling, setting_table, settings_of
from ..cells.table import Cells
from ..counters.history import History
from . import schema
from .blobs import pack_table, unpack_table

#: The sources of an entry: a stored plan, an operator's word that a file was loaded, and a cell table.
PLANNED, MARKED, SHOWN = "planned", "marked", "shown"
REFERENCE = "reference_"
#: `time_s` is when the setting began, in UTC; a cell's first began at 0. Planned entries have references instead.
NO_ENTRIES = pl.DataFrame(
    schema={"cell_id": pl.String, "source": pl.String, "time_s": pl.Float64, "plan": pl.Int64}
    | {prefix + name: pl.Float64 for prefix in ("", REFERENCE) for name in SETTING}
)
#: Keeps events in their order where the clock stands still or goes back.
_TICK_S = 1e-3
_SOURCE, _TIME_S = pl.col("source"), pl.col("time_s")


@dataclass(frozen=True)
class TableNews:
    """What a cell table has told."""

    #: The cells that it shows with a new setting, which nobody had announced.
    moved: pl.Series
    #: Those that do not run what they were marked to run.
    refuted: pl.Series
    #: Those for which a mark still stands against it, although it is newer.
    doubted: pl.Series


@lru_cache(1)
def _unpacked(data: bytes) -> pl.DataFrame:
    return unpack_table(data)


def load(connection: Connection) -> pl.DataFrame:
    """Each cell's entries are in the order of their time."""
    data = connection.scalar(select(schema.network.c.history))
    return NO_ENTRIES if data is None else _unpacked(data)


def save(connection: Connection, *parts: pl.DataFrame) -> None:
    entries = pl.concat([NO_ENTRIES, *parts], how="diagonal_relaxed")
    connection.execute(update(schema.network).values(history=pack_table(entries)))


def _ran(entries: pl.DataFrame) -> pl.DataFrame:
    return entries.filter(_SOURCE != PLANNED)


def _last(entries: pl.DataFrame) -> pl.DataFrame:
    return entries.unique("cell_id", keep="last", maintain_order=True)


def _measured_at(connection: Connection) -> dict[str, float]:
    return connection.scalar(select(schema.network.c.measured_at)) or {}


def next_time_s(connection: Connection, now: float) -> float:
    """`now`, or just after all that is recorded."""
    times_s = [0.0, *load(connection)["time_s"].drop_nulls().top_k(1), *_measured_at(connection).values()]
    return max(now, max(times_s) + _TICK_S)


def marked(connection: Connection) -> pl.DataFrame:
    """The settings that cells run by an operator's word, which no table has shown yet."""
    return _last(_ran(load(connection))).filter(_SOURCE == MARKED)


def measured_under(connection: Connection, measurement: str, cells: Cells) -> Floats:
    """What `cells` ran when this column of the cell table was last refreshed."""
    then = _ran(load(connection)).filter(_measured_at(connection).get(measurement, 0) >= _TIME_S)
    return settings_of(_last(then), like=cells)


def note_measured(connection: Connection, measurements: list[str], now: float) -> None:
    dates = _measured_at(connection) | dict.fromkeys(measurements, next_time_s(connection, now))
    connection.execute(update(schema.network).values(measured_at=dates))


def on_clock(connection: Connection, time_zone: str | None) -> History:
    """The settings that ran, with their times in this zone, or in UTC."""
    utc = (_TIME_S * 1e6).cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
    time = utc.dt.convert_time_zone(time_zone or "UTC").dt.replace_time_zone(None)
    ran = _ran(load(connection)).select("cell_id", time.alias("time"), *SETTING)
    return History(ran.sort("cell_id", "time", maintain_order=True))


def loads(connection: Connection) -> dict[int, float]:
    """By plan, when the first of its changes began to run; the earliest first."""
    first = _ran(load(connection)).drop_nulls("plan").group_by("plan").agg(_TIME_S.min())
    return dict(first.sort("time_s").rows())


def note_mark(
    connection: Connection, ids: pl.Series, settings: Floats, plan_id: int | None, now: float, at: float | None
) -> None:
    """The cells run `settings` from `at`, or from `now`. An earlier `at` also corrects the time of a known change."""
    entries, cells = load(connection).with_row_index(), Cells(ids.to_frame("cell_id"))
    new = setting_table(ids, {"": settings}).with_columns(
        source=pl.lit(MARKED), plan=pl.lit(plan_id, pl.Int64), time_s=pl.lit(next_time_s(connection, now))
    )
    last = _last(_ran(entries))
    if at is not None:
        known = last.filter(~differ(settings_of(last), settings_of(new, like=Cells(last)))).filter(max(at, 1) < _TIME_S)
        entries = entries.join(known, "index", "anti", maintain_order="left")
        last = _last(_ran(entries))
        new = new.with_columns(
            source=pl.col("cell_id").replace_strict(known["cell_id"], known["source"], default=_SOURCE),
            time_s=pl.col("cell_id")
            .replace_strict(last["cell_id"], last["time_s"] + _TICK_S, default=0.0, return_dtype=pl.Float64)
            .clip(at),
        )
    save(connection, entries.drop("index"), new.filter(differ(settings, settings_of(last, like=cells))))


def note_table(
    connection: Connection, cells: Cells, now: float, written_at: float | None, *, is_remeasured: bool
) -> TableNews:
    """Sets the table's settings against the marks, and adds those that are new.

    A fresh table outranks the marks from before it was written. Marks are for tables that lag, and a copy of an old
    table has a new date too. So a table is fresh if it shows a marked change, or comes with a newer dump, or has new
    settings or measurements while its settings are known to follow the plans.
    """
    entries, shown = load(connection).with_row_index(), ruling(settings_of(cells))
    listed = _ran(entries).filter(pl.col("cell_id").is_in(cells.ids.implode()))
    confirmed = _last(listed.filter(_SOURCE == SHOWN))
    is_new = differ(shown, settings_of(confirmed, like=cells))
    recent = pl.concat([confirmed, listed.filter(_SOURCE == MARKED)]).sort("index")
    row = cells.rows_of(recent["cell_id"])
    recent = recent.with_columns(
        agrees=~differ(settings_of(recent), shown[:, row]), is_new=is_new[row], is_stated=is_known(shown)[row]
    )
    is_later = (pl.col("index") > pl.col("index").filter("agrees").max().over("cell_id")).fill_null(False)
    marks = recent.with_columns(is_later=is_later).filter(_SOURCE == MARKED, pl.col("is_new") | pl.col("is_stated"))
    seen_s = marks.filter("agrees", "is_new")["time_s"].top_k(1).to_list()
    follows = listed.filter(_SOURCE == SHOWN)["plan"].count() > 0
    is_dumped = written_at is not None and (cells.numbers("in_dump") > 0).any()
    is_fresh = bool(seen_s or is_dumped or (follows and (is_remeasured or recent["is_new"].any())))
    against = marks.filter("is_later", max([math.inf if written_at is None else written_at, *seen_s]) >= _TIME_S)
    refuted = against if is_fresh else against.clear()
    borne_out = marks.filter(~pl.col("is_later"), pl.col("is_new") | is_fresh)["index"]
    entries = entries.filter(~pl.col("index").is_in(refuted["index"].implode())).with_columns(
        source=pl.when(pl.col("index").is_in(borne_out.implode())).then(pl.lit(SHOWN)).otherwise(_SOURCE)
    )
    is_unannounced = is_new & ~cells.ids.is_in(recent.filter("agrees")["cell_id"].implode()).to_numpy()
    has_past = pl.col("cell_id").is_in(listed["cell_id"].implode())
    began_s = next_time_s(connection, now if written_at is None else min(now, written_at))
    added = setting_table(cells.ids, {"": shown}).filter(is_unannounced)
    added = added.with_columns(source=pl.lit(SHOWN), time_s=pl.when(has_past).then(began_s).otherwise(0.0))
    if len(added) or len(refuted) or len(borne_out):
        save(connection, entries.drop("index"), added)
    contradicted = _last(against).filter(~pl.col("agrees"))["cell_id"]
    none = contradicted.clear()
    return TableNews(added.filter(has_past)["cell_id"], *((contradicted, none) if is_fresh else (none, contradicted)))


def credit(connection: Connection, ids: pl.Series, plan_id: int) -> None:
    """The present settings of these cells came with that plan."""
    is_last = (_SOURCE != PLANNED) & pl.struct("cell_id", _SOURCE == PLANNED).is_last_distinct()
    plan = pl.when(is_last & pl.col("cell_id").is_in(ids.implode())).then(plan_id).otherwise("plan")
    save(connection, load(connection).with_columns(plan=plan))


def forget(connection: Connection, ids: pl.Series) -> None:
    save(connection, load(connection).filter(~pl.col("cell_id").is_in(ids.implode())))


def prune(connection: Connection, before_s: float) -> None:
    """Drops the settings that had ended by `before_s`, but for those that a table or a measurement still rests on."""
    entries = load(connection).with_row_index()
    ran = _ran(entries)
    needed = [_last(ran.filter(time_s >= _TIME_S)) for time_s in (before_s, *_measured_at(connection).values())]
    needed.append(_last(ran.filter(_SOURCE == SHOWN)))
    old = ran.filter(before_s >= _TIME_S, ~pl.col("index").is_in(pl.concat(needed)["index"].implode()))
    if len(old):
        save(connection, entries.join(old, "index", "anti", maintain_order="left").drop("index"))


def changed_by(connection: Connection, plan_id: int) -> pl.Series:
    """The cells in which the plan was loaded."""
    return _ran(load(connection)).filter(plan=plan_id)["cell_id"].unique()


def undone_at(connection: Connection, plan_id: int) -> float | None:
    """When most of the cells in which the plan was loaded had gone back to their setting from before it."""
    ran = _ran(load(connection)).filter(pl.col("cell_id").is_in(changed_by(connection, plan_id).implode()))
    loaded_s = _TIME_S.filter(pl.col("plan") == plan_id).min().over("cell_id")
    before, later = _last(ran.filter(loaded_s > _TIME_S)), ran.filter(loaded_s < _TIME_S)
    back = later.join(before, ["cell_id", *SETTING], "semi", nulls_equal=True).group_by("cell_id").agg(_TIME_S.min())
    half = ran["cell_id"].n_unique() // 2
    return float(back["time_s"].sort()[half]) if len(back) > half else None
