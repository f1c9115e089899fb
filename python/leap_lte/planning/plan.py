"""A plan: one setting per serving cell, with its predictions and status."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from .._typing import Floats
from ..cells.carriers import check_spacings
from ..cells.reader import checked_numbers, checked_settings, keep_to_cells, read_ids
from ..cells.table import NO_CELL, Cells
from ..cells.technologies import is_nr_in, stated_technologies
from ..errors import InputError, log, quoted
from ..files import PathLike, write_table
from ..radio.model import block_p0_dbm, noise_dbm, sinr_db, transmit_power_dbm
from ..settings import SETTINGS, Settings
from ..tables.batches import Batch, TableSource, whole_table
from ..tables.column_use import column_use
from ..tables.headers import CELL_COLUMNS, Header, find_columns, plain
from ..tables.mapping import Layout
from ..tables.spellings import LOOSE_CELL_COLUMNS
from ..tables.values import parse_flags, refuse_first, tidy_keywords, trimmed
from .assumptions import SATURATED_NOTE
from .core_inputs import UePower
from .model_choice import method_need
from .plan_record import MODEL_COLUMN, RECORDED, SETTING_COLUMNS, VERSION_COLUMN, read_record, record_columns
from .trial_groups import checked_groups, trial_summary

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
    "throughput_mbps": pl.Float64,
    "edge_throughput_mbps": pl.Float64,
    "prb_utilisation": pl.Float64,
    "trial_group": pl.String,
    "technology": pl.String,
    "scs_khz": pl.Int64,
    "ue_power_dbm": pl.Float64,
    "closed_loop_target_db": pl.Float64,
    "old_closed_loop_target_db": pl.Float64,
    "near_loss_db": pl.Float64,
    "far_loss_db": pl.Float64,
    "max_step_down_db": pl.Float64,
    "max_step_up_db": pl.Float64,
    "planned_p0_dbm": pl.Int64,
    "planned_alpha": pl.Float64,
}
_DECIMALS = {"continuous_alpha": 5, "own_gain": 4, "neighbour_gain": 4, "rate_bps_hz": 4, "prb_utilisation": 4}


@dataclass(frozen=True, eq=False)
class Plan:
    """P0 and alpha for each serving cell, from `optimize`, `Plan.read` or a `Store`. Its figures are predictions.

    Attributes:
        table: One row per serving cell, with `cell_id`, `p0_dbm` and `alpha`. `docs/reference.md` lists the rest.
        status: solved, cap_not_met, iteration_limit or time_limit; "read" for a plan from a file.
        iterations: How many the solve took.
        solve_seconds: How long it took.
        settings: What it was made with, and is scored under. A file keeps the model and the limits.
        heard: `cell_id`, `iot_db` and `status` of the cells that are only heard.
        warnings: Those of the solve.
        id: Its number in a store.
        bin_db: The bin size of the statistics that it was made from, if known.
        assumptions: What its model assumed, in plain sentences. A file does not keep these, nor the next two.
        predicted_gain: The geometric-mean rate under the plan over that under today's settings, if those are known.
        overloaded: The cells that are overloaded today or under the plan. With any, `predicted_gain` is unsure.
        columns: The input columns that were used and ignored, and what was off, as in `Statistics`. No file keeps it.
        without_headroom: The share of reports without power headroom today, `measured` in MRO and in the `model`.
        predicted_gain_range: The lowest and the highest gain on the equipment that is still plausible, with the model's
            own error. Only the throughput model has one.
        range_narrowed_by: The setting that would narrow that range most if it were stated.
        equipment: By property, its `source` (stated or assumed), its `value`, and any `range`.
        counts: Whether it was made from "exact" counts or from a "sample", if that is known.

    Example:
        >>> plan = optimize(statistics)
        >>> chosen = plan.table.select("cell_id", "p0_dbm", "alpha")
        >>> plan.write("plan.csv")
    """

    table: pl.DataFrame
    status: str = "read"
    iterations: int = 0
    solve_seconds: float = 0.0
    settings: Settings = field(default_factory=Settings)
    heard: pl.DataFrame = field(default_factory=pl.DataFrame)
    warnings: Sequence[str] = ()
    id: int | None = None
    bin_db: float | None = None
    assumptions: Sequence[str] = ()
    predicted_gain: float | None = None
    overloaded: Sequence[str] = ()
    columns: dict[str, Any] = field(default_factory=dict)
    without_headroom: dict[str, float | None] | None = None
    predicted_gain_range: tuple[float, float] | None = None
    range_narrowed_by: str | None = None
    equipment: dict[str, Any] = field(default_factory=dict)
    counts: str | None = None
    _places: dict[str, str] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Plan: {len(self):,} cells, {self.status}>"

    @property
    def recorded_settings(self) -> dict[str, Any]:
        """The model and the settings that scoring and the bound depend on, by name.

        It is empty for a hand-made table, which says nothing of them, and whose `settings` are just the defaults.
        """
        known = self.status != "read" or not self.settings.given.keys().isdisjoint(RECORDED)
        return {name: getattr(self.settings, name) for name in RECORDED if known}

    @property
    def continuous(self) -> pl.DataFrame:
        """`cell_id`, `p0_dbm` and `alpha` of the optimum before rounding."""
        if "continuous_alpha" not in self.table:
            raise InputError("the plan has no continuous optimum")
        return self.table.select("cell_id", p0_dbm="continuous_p0_dbm", alpha="continuous_alpha")

    def place(self, cell_id: str) -> str:
        """Returns the file and the row that `cell_id` was read from, for a message."""
        return self._places.get(cell_id, "the plan" if self.id is None else f"plan {self.id}")

    def by_row(self, cells: Cells, *columns: str) -> list[Floats]:
        """Numeric columns of the plan, laid out like a cell table.

        Args:
            cells: The cell table whose order to follow.
            *columns: Names of the plan's columns.

        Returns:
            One array per column; NaN for cells or columns that the plan lacks.

        Example:
            >>> p0_dbm, alpha = plan.by_row(statistics.cells, "p0_dbm", "alpha")
        """
        same = cells.ids.equals(self.table["cell_id"])
        rows = np.arange(len(cells)) if same else cells.rows_of(self.table["cell_id"])
        laid_out = np.full((len(columns), len(cells)), np.nan)
        for values, column in zip(laid_out, columns, strict=True):
            if column in self.table:
                values[rows[rows != NO_CELL]] = self.table[column].cast(pl.Float64).to_numpy()[rows != NO_CELL]
        return list(laid_out)

    def sinr_target_db(self, cell_id: str, loss_db: ArrayLike) -> Floats:
        """The closed-loop target of a UE with this path loss: min(Pmax, P0 + alpha PL) - PL - noise - IoT.

        Args:
            cell_id: The UE's serving cell.
            loss_db: One path loss or many, in dB.

        Returns:
            The SINR in dB, under the plan's own settings and predicted IoT. In either model, Pmax is `pmax_dbm`: the
            limit on one resource block. In NR, P0 and the noise are those of a block at the cell's spacing.

        Example:
            >>> near_db, far_db = plan.sinr_target_db("M0A", [100, 120])
        """
        found = self.table.filter(pl.col("cell_id") == str(cell_id))
        if not len(found) or "iot_db" not in found or found["iot_db"][0] is None:
            raise InputError(f"the plan has no predicted IoT for cell {quoted(cell_id)}")
        p0_dbm, alpha, iot_db = found.select("p0_dbm", "alpha", "iot_db").row(0)
        cell = Cells(found)
        if cell.has_target[0]:
            raise InputError(f"cell {quoted(cell_id)} steers every UE to one SINR, the plan's closed_loop_target_db")
        scs_khz, pmax_dbm = cell.scs_khz[0], UePower.of(cell, self.settings).pmax_dbm[0]
        power_dbm = transmit_power_dbm(block_p0_dbm(p0_dbm, scs_khz), alpha, loss_db, pmax_dbm)
        return sinr_db(power_dbm, loss_db, iot_db, noise_dbm(self.settings.noise_figure_db, scs_khz))

    def differences(self, other: "Plan") -> pl.DataFrame:
        """The cells whose settings differ, or that only one plan has.

        Args:
            other: The plan to compare with.

        Returns:
            `cell_id`, `p0_dbm`, `alpha` and any `closed_loop_target_db`, `iot_db` and `rate_bps_hz`. The other's
            columns end in `_other`.

        Example:
            >>> moved = plan.differences(optimize(statistics, iot_cap_db=10))
        """
        targets = [name for name in ("closed_loop_target_db",) if name in self.table or name in other.table]
        compared = ["p0_dbm", "alpha", *targets]
        ours, theirs = (
            plan.table.with_columns(
                pl.lit(None, pl.Float64).alias(name) for name in targets if name not in plan.table
            ).select("cell_id", *compared, "^iot_db$", "^rate_bps_hz$")
            for plan in (self, other)
        )
        both = ours.join(theirs, "cell_id", "full", suffix="_other", coalesce=True, maintain_order="left_right")
        return both.filter(pl.any_horizontal(pl.col(name).ne_missing(pl.col(f"{name}_other")) for name in compared))

    def cells_with(self, status: str) -> list[str]:
        """The ids of the serving and heard cells that have a flag.

        Args:
            status: A flag of the column `status`.

        Example:
            >>> plan.cells_with("over_cap")
            []
        """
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
        model = self.recorded_settings.get("model")
        return {
            "status": self.status,
            "model": model,
            "assumptions": list(self.assumptions or [SATURATED_NOTE] * (model == "per-block")),
            "predicted_gain": self.predicted_gain,
            "predicted_gain_range": self.predicted_gain_range and list(self.predicted_gain_range),
            "range_narrowed_by": self.range_narrowed_by,
            "equipment": self.equipment,
            "gain_unsure": bool(self.overloaded),
            "overloaded": list(self.overloaded),
            "without_headroom": self.without_headroom,
            "trial": trial_summary(self.table),
            "method": self.settings.method,
            "counts": self.counts,
            "cells": len(self),
            "iterations": self.iterations,
            "solve_seconds": self.solve_seconds,
            "max_iot_db": max(highest, default=None),  # type: ignore[type-var]
            "changed": self.table["changed"].sum() if "changed" in self.table else None,
            "cell_statuses": dict(statuses),
            "over_cap": self.cells_with("over_cap"),
            "below_min_sinr": self.cells_with("below_min_sinr"),
            "settings": dataclasses.asdict(self.settings),
            "columns": self.columns,
            "warnings": list(self.warnings),
        }

    def write(self, path: PathLike) -> None:
        """Writes the table, with constant columns for the model and its settings. The file appears whole or not at all.

        Args:
            path: The file: Parquet if the name ends in .parquet, else CSV.

        Example:
            >>> plan.write("plan.csv")
        """
        floats = (name for name, kind in self.table.schema.items() if kind == pl.Float64)
        # Adding zero turns a rounded -0.0 into 0.0.
        table = self.table.with_columns(pl.col(name).round(_DECIMALS.get(name, 3)) + 0.0 for name in floats)
        write_table(path, table.with_columns(record_columns(self.recorded_settings | {"bin_db": self.bin_db})))

    @classmethod
    def read(cls, source: "Plan | TableSource") -> "Plan":
        """Reads a plan, with the model and settings that it records.

        Args:
            source: A CSV, Excel or Parquet file, or a table, with at least `cell_id`, `p0_dbm` and `alpha`.

        Returns:
            The plan, with status "read". Format version 1 opens as per-block, with the defaults of its release.

        Raises:
            InputError: Naming the file, the row and the cause.

        Example:
            >>> Plan.read("plan.csv").settings.pmax_dbm
            20.0
        """
        if isinstance(source, Plan):
            return source

        def recognise(names: Sequence[str]) -> Header:
            known = {name: CELL_COLUMNS.get(name, ()) for name in (*COLUMNS, VERSION_COLUMN, *SETTING_COLUMNS)}
            header = find_columns(names, known, {}, ("cell_id", "p0_dbm", "alpha"))
            # In a hand-made table, a column of this name is likelier to be about antennas.
            if header.positions.keys() - COLUMNS.keys():
                header.claim(MODEL_COLUMN, [at for at, name in enumerate(names) if plain(name) == MODEL_COLUMN])
            header.claim("locked", header.fitting(LOOSE_CELL_COLUMNS["locked"]))
            return header

        batch = whole_table(source, Layout(section="plan"), recognise)
        keep_to_cells(batch)
        tidy_keywords(batch, "status", "binding_limit")
        record = read_record(batch)
        technology = stated_technologies(batch)
        ids, (p0_dbm, alpha) = read_ids(batch), checked_settings(batch, is_nr_in(technology))
        named = ids.is_not_null().to_numpy()
        if (unset := named & np.isnan(p0_dbm)).any():
            refuse_first(batch, unset, "p0_dbm", f"where a setting is needed for {quoted(ids[int(unset.argmax())])}")
        refuse_first(batch, ~named & ~np.isnan(p0_dbm), "cell_id", "where a cell is needed")
        refuse_first(batch, named & ~ids.is_first_distinct().to_numpy(), "cell_id", "is in the plan twice")
        columns: dict[str, Any] = {"cell_id": ids, "p0_dbm": p0_dbm, "alpha": alpha}
        for name in (name for name in COLUMNS if name in batch.frame and name not in columns):
            text = trimmed(batch.frame[name]) if COLUMNS[name] in (pl.String, pl.Boolean) else None
            flags = _changed(batch) if name == "changed" else text
            columns[name] = checked_numbers(batch, name) if flags is None else flags
        if "locked" in batch.frame:
            unlocked = pl.lit(columns.get("status"), pl.String)
            locked = pl.when(pl.Series(parse_flags(batch, "locked"))).then(pl.lit("locked")).otherwise(unlocked)
            columns["status"] = pl.select(locked).to_series()
        if "technology" in columns:
            columns["technology"] = technology
        if "scs_khz" in columns:
            check_spacings(batch, columns["scs_khz"], is_nr_in(technology))
        if "trial_group" in columns:
            columns["trial_group"] = checked_groups(batch)
        for line in column_use(batch)["warnings"] + batch.doubts:
            log.warning(f"{batch.name}: {line}")
        table = pl.DataFrame(columns, nan_to_null=True).filter(named)
        table = table.cast({name: COLUMNS[name] for name in columns}, strict=False)
        places = {name: batch.place(row) for row, name in enumerate(ids) if name is not None}
        return cls(table, settings=record.settings, bin_db=record.bin_db, _places=places)


def _changed(batch: Batch) -> pl.Series:
    """Null where it is empty, as in a row added by hand. Here the word "locked" can only mean no."""
    words = trimmed(batch.frame["changed"]).str.to_lowercase()
    refuse_first(
        batch, words.eq_missing("x").to_numpy(), "changed", "may tick the row or strike it; write true or false"
    )
    flags = pl.Series(parse_flags(batch, "changed")) & (words != "locked")
    return pl.select(pl.when(words.is_not_null()).then(flags)).to_series()


def starting_settings(start: Plan | None, settings: Settings | None, options: dict[str, Any]) -> Settings:
    """`options` over `settings`, or without those, over the limits that `start` records.

    A throughput plan passes on its model, unless an option needs the other. A per-block plan leaves the choice to auto.
    """
    if settings is not None or start is None:
        return Settings.of(settings, **options)
    inherited = {
        name: value
        for name, value in start.recorded_settings.items()
        if name not in options and value != SETTINGS[name].default
    }
    if inherited.get("model") == "per-block" or "pmax_dbm" in options or method_need(options.get("method", "")):
        inherited.pop("model", None)
    if unusual := [f"{name} {value}" for name, value in inherited.items() if name != "model"]:
        log.warning(f"keeping the start plan's {', '.join(unusual)}")
    return Settings.of(**inherited | options)
