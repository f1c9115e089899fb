"""Which setting each cell ran from when, and so under which setting each row of counters was measured."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import polars as pl

from ..cells.setting import SETTING

#: The `time` of a setting that ran before anything else that is known.
ALWAYS = datetime.min
_KEY = ("cell_id", "time")
_SCHEMA = pl.Schema({"cell_id": pl.String(), "time": pl.Datetime("us")} | dict.fromkeys(SETTING, pl.Float64()))


@dataclass(frozen=True)
class History:
    #: `cell_id`, the `time` on the counters' clock at which a setting began, and that setting; by cell and time.
    table: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=_SCHEMA))

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "History":
        """From rows that say what a cell ran at a time, such as counters. Of two for one time, the later counts.

        An empty value leaves that part of the setting as it was.
        """
        if not (stated := [name for name in SETTING if name in rows]):
            return cls()
        rows = rows.select(*_KEY, *stated).filter(pl.any_horizontal(pl.col(stated).is_not_null()))
        rows = rows.sort(_KEY, maintain_order=True).with_columns(pl.col(stated).forward_fill().over("cell_id"))
        rows = rows.filter(_differs(_KEY, -1)).filter(_differs(("cell_id", *stated), 1))
        return cls(pl.concat([cls().table, rows], how="diagonal_relaxed"))

    def changes(self) -> pl.DataFrame:
        """The rows that follow another of their cell, with its setting in the columns `old_p0_dbm` and so on."""
        before = pl.col(SETTING).shift().name.prefix("old_")
        return self.table.with_columns(before).filter(~_differs(("cell_id",), 1))

    def fill(self, counters: pl.DataFrame, interval_s: int | None = None) -> pl.DataFrame:
        """`counters` with the setting that ran in the middle of each interval, where they do not state their own.

        It stays empty before a cell's first entry.
        """
        if not (known := [name for name in SETTING if self.table[name].count()]):
            return counters
        middle = pl.col("time") + timedelta(seconds=(interval_s or 0) / 2)
        rows = counters.select("cell_id", middle).with_row_index().sort("time")
        ran = rows.join_asof(self.table, on="time", by="cell_id", check_sortedness=False).sort("index")
        return counters.with_columns(
            counters[name].fill_null(ran[name]) if name in counters else ran[name] for name in known
        )


def _differs(columns: tuple[str, ...], rows_back: int) -> pl.Expr:
    return pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift(rows_back)) for name in columns)
