"""A plan: one setting per serving cell, with its predictions and status."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from .._typing import Floats
from ..cells.reader import checked_numbers, checked_settings, read_ids
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, quoted
from ..files import PathLike, write_table
from ..radio.technology import transmit_power_dbm
from ..settings import Settings
from ..tables.batches import OVERFLOW, TableSource, whole_table
from ..tables.headers import CELL_COLUMNS, Header, find_columns
from ..tables.mapping import Layout
from ..tables.values import overlong_rows, refuse_first, trimmed

FORMAT_VERSION = 1

#: The columns of a plan and their types, in order. Those about today are written only if today's settings are known.
COLUMNS: dict[str, Any] = {
    "cell_id": pl.String,
    "p0_dbm": pl.Int64,
    "alpha": pl.Float64,
    "iot_db": pl.Float64,
    "status": pl.String,
    "earfcn": pl.Int64,
    "reports": pl.Int64,
    "rate_bps_hz": pl.Float64,
    "edge_sinr_db": pl.Float64,
    "binding_limit": pl.String,
    "changed": pl.Boolean,
    "old_p0_dbm": pl.Int64,
    "old_alpha": pl.Float64,
    "old_iot_db": pl.Float64,
    "own_gain": pl.Float64,
    "neighbour_gain": pl.Float64,
    "continuous_p0_dbm": pl.Float64,
    "continuous_alpha": pl.Float64,
    "cap_price": pl.Float64,
}
_DECIMALS = {"continuous_alpha": 5, "own_gain": 4, "neighbour_gain": 4, "rate_bps_hz": 4}


@dataclass(frozen=True, eq=False)
class Plan:
    """`table` has one row per serving cell; `docs/reference.md` lists its columns. Figures in it are predictions."""

    table: pl.DataFrame
    #: solved, cap_not_met, iteration_limit or time_limit; "read" for a plan from a file.
    status: str = "read"
    iterations: int = 0
    solve_seconds: float = 0.0
    settings: Settings = field(default_factory=Settings)
    #: `cell_id`, `iot_db` and `status` of the cells that are only heard.
    heard: pl.DataFrame = field(default_factory=pl.DataFrame)
    warnings: Sequence[str] = ()
    #: Its number in a store.
    id: int | None = None
    #: The bin size of the statistics that it was made from, if known.
    bin_db: float | None = None

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Plan: {len(self):,} cells, {self.status}>"

    @property
    def continuous(self) -> pl.DataFrame:
        """`cell_id`, `p0_dbm` and `alpha` of the optimum before rounding."""
        if "continuous_alpha" not in self.table:
            raise InputError("the plan has no continuous optimum")
        return self.table.select("cell_id", p0_dbm="continuous_p0_dbm", alpha="continuous_alpha")

    def by_row(self, cells: Cells, *columns: str) -> list[Floats]:
        """Columns of the plan, laid out like a cell table; NaN for cells or columns that it lacks."""
        same = cells.ids.equals(self.table["cell_id"])
        rows = np.arange(len(cells)) if same else cells.rows_of(self.table["cell_id"])
        laid_out = np.full((len(columns), len(cells)), np.nan)
        for values, column in zip(laid_out, columns, strict=True):
            if column in self.table:
                values[rows[rows != NO_CELL]] = self.table[column].cast(pl.Float64).to_numpy()[rows != NO_CELL]
        return list(laid_out)

    def sinr_target_db(self, cell_id: str, loss_db: ArrayLike) -> Floats:
        """The closed-loop target of a UE with this path loss: min(Pmax, P0 + alpha PL) - PL - noise - IoT."""
        found = self.table.filter(pl.col("cell_id") == str(cell_id))
        if not len(found) or "iot_db" not in found or found["iot_db"][0] is None:
            raise InputError(f"the plan has no predicted IoT for cell {quoted(cell_id)}")
        p0_dbm, alpha, iot_db = found.select("p0_dbm", "alpha", "iot_db").row(0)
        power_dbm = transmit_power_dbm(p0_dbm, alpha, loss_db, self.settings.pmax_dbm)
        target_db: Floats = np.subtract(power_dbm, loss_db) - self.settings.noise_dbm - iot_db
        return target_db

    def differences(self, other: "Plan") -> pl.DataFrame:
        """The cells whose settings differ, or that only one plan has. The other's columns end in `_other`."""
        ours, theirs = (
            plan.table.select("cell_id", "p0_dbm", "alpha", "^iot_db$", "^rate_bps_hz$") for plan in (self, other)
        )
        both = ours.join(theirs, "cell_id", "full", suffix="_other", coalesce=True, maintain_order="left_right")
        return both.filter(
            pl.col("p0_dbm").ne_missing(pl.col("p0_dbm_other")) | pl.col("alpha").ne_missing(pl.col("alpha_other"))
        )

    def cells_with(self, status: str) -> list[str]:
        """The serving and heard cells whose status includes `status`."""
        tables = (table for table in (self.table, self.heard) if "status" in table)
        return [
            name
            for table in tables
            for name in table["cell_id"].filter(table["status"].str.contains(status, literal=True))
        ]

    def summary(self) -> dict[str, Any]:
        """The figures that `leap optimize --json` prints."""
        highest = [table["iot_db"].max() for table in (self.table, self.heard) if "iot_db" in table and len(table)]
        statuses = self.table["status"].value_counts().sort("status").rows() if "status" in self.table else []
        return {
            "status": self.status,
            "method": self.settings.method,
            "cells": len(self),
            "iterations": self.iterations,
            "solve_seconds": self.solve_seconds,
            "max_iot_db": max(highest, default=None),  # type: ignore[type-var]
            "changed": self.table["changed"].sum() if "changed" in self.table else None,
            "cell_statuses": dict(statuses),
            "over_cap": self.cells_with("over_cap"),
            "below_min_sinr": self.cells_with("below_min_sinr"),
            "settings": dataclasses.asdict(self.settings),
            "warnings": list(self.warnings),
        }

    def write(self, path: PathLike) -> None:
        """Writes CSV, or Parquet if the name ends in .parquet."""
        floats = (name for name, kind in self.table.schema.items() if kind == pl.Float64)
        # Adding zero turns a rounded -0.0 into 0.0.
        table = self.table.with_columns(pl.col(name).round(_DECIMALS.get(name, 3)) + 0.0 for name in floats)
        write_table(path, table.with_columns(format_version=pl.lit(FORMAT_VERSION)))

    @classmethod
    def read(cls, source: "Plan | TableSource") -> "Plan":
        """From a file or table with at least `cell_id`, `p0_dbm` and `alpha`."""
        if isinstance(source, Plan):
            return source

        def recognise(names: Sequence[str]) -> Header:
            known = {name: CELL_COLUMNS.get(name, ()) for name in (*COLUMNS, "format_version")}
            return find_columns(names, known, {}, ("cell_id", "p0_dbm", "alpha"))

        batch = whole_table(source, Layout(section="plan"), recognise)
        if "format_version" in batch.frame:
            newer = checked_numbers(batch, "format_version") > FORMAT_VERSION
            refuse_first(batch, newer, "format_version", "is newer than this release; upgrade leap-lte")
        refuse_first(batch, overlong_rows(batch), OVERFLOW, "stands past the last column")
        ids, (p0_dbm, alpha) = read_ids(batch), checked_settings(batch)
        named = ids.is_not_null().to_numpy()
        refuse_first(batch, named & np.isnan(p0_dbm), "p0_dbm", "where a setting is needed")
        refuse_first(batch, ~named & ~np.isnan(p0_dbm), "cell_id", "where a cell is needed")
        refuse_first(batch, named & ~ids.is_first_distinct().to_numpy(), "cell_id", "is in the plan twice")
        columns: dict[str, Any] = {"cell_id": ids, "p0_dbm": p0_dbm, "alpha": alpha}
        for name in (name for name in COLUMNS if name in batch.frame and name not in columns):
            text = trimmed(batch.frame[name]) if COLUMNS[name] in (pl.String, pl.Boolean) else None
            flags = text.str.to_lowercase() == "true" if text is not None and name == "changed" else text
            columns[name] = checked_numbers(batch, name) if flags is None else flags
        table = pl.DataFrame(columns, nan_to_null=True).filter(named)
        return cls(table.cast({name: COLUMNS[name] for name in columns}, strict=False))


def starting_settings(start: Plan | None, settings: Settings | None, options: dict[str, Any]) -> Settings:
    """The settings of a solve that may start from an earlier plan."""
    return Settings.of(settings, **options)
