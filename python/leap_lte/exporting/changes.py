"""Which cells a plan changes, and what equipment calls them."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from .._typing import Flags
from ..cells.modes import says_open_loop
from ..cells.setting import SETTING, TARGET, or_else, setting_table, settings_of
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, log, quoted, some_of
from ..planning.plan import Plan
from ..radio.technology import NR
from .technologies import check_nr_p0, with_technologies_of


@dataclass(frozen=True)
class Assignments:
    """Rows of a cell table, with the values to set.

    Those are `p0_dbm` and `alpha` where `sets_p0`, and `closed_loop_target_db` where `sets_target`.
    """

    table: pl.DataFrame
    #: The whole table that the rows come from.
    cells: Cells

    @property
    def is_nr(self) -> list[bool]:
        return list(map(bool, Cells(self.table).is_nr))

    def settings(self) -> list[tuple[int, float] | None]:
        """P0 and alpha; None where they stay."""
        rows = self.table.select("sets_p0", "p0_dbm", "alpha").rows()
        return [(int(p0_dbm), alpha) if is_set else None for is_set, p0_dbm, alpha in rows]

    def targets_db(self) -> list[float | None]:
        """The SINR target; None where it stays."""
        return self.table.select(pl.when("sets_target").then("closed_loop_target_db")).to_series().to_list()

    def names(self, column: str, id_pattern: str | None = None) -> list[str]:
        """A vendor's name for each row. A `cell_id` that matches `id_pattern` is such a name itself."""
        ids = self.table["cell_id"]
        names = Cells(self.table).texts(column).cast(pl.String)
        if id_pattern:
            names = names.zip_with(names.is_not_null() | ~ids.str.contains(id_pattern), ids)
        if names.has_nulls():
            lacking = some_of(ids.filter(names.is_null()).to_list())
            raise InputError(
                f"{self.cells.name}: this format needs the column {column}, which is missing for {lacking}"
            )
        return names.to_list()

    def refusal(self, row: int, column: str, value: str, cause: str) -> InputError:
        return InputError(
            f"{self.cells.name}, cell {quoted(self.table['cell_id'][row])}: {column} {quoted(value)} {cause}"
        )

    def check_distinct(self, column: str, objects: list[str]) -> None:
        if len(repeats := (~pl.Series(objects, dtype=pl.String).is_first_distinct()).arg_true()):
            raise self.refusal(repeats[0], column, objects[repeats[0]], "also names another cell")


#: A plan's file rounds to three decimals.
_SAME_TARGET_DB = 1e-3


def _warn(cells: Cells, where: Flags, doubt: str) -> None:
    if where.any():
        log.warning(f"{cells.name}: {some_of(cells.ids.filter(where).to_list())} {doubt}")


def _struck_out(plan: Plan) -> list[str]:
    """The cells whose rows say that they are to stay as they are."""
    rows = Cells(plan.table)
    locked = rows.texts("status").cast(pl.String).str.contains(r"(?i)(^|[^a-z])lock(ed)?($|[^a-z])").fill_null(False)
    return rows.ids.filter(locked.to_numpy() | (rows.numbers("changed", 1) == 0)).to_list()


@dataclass(frozen=True)
class Changes:
    #: The changed cells' rows of `cells`, as in `Assignments`, with today's values under names that start with `old_`.
    table: pl.DataFrame
    #: Each has the SINR target that it runs today, if the table or the plan knows one.
    cells: Cells

    @classmethod
    def of(cls, plan: Plan, cells: Cells, technology: str | None = None) -> "Changes":
        if (unknown := cells.rows_of(plan.table["cell_id"]) == NO_CELL).any():
            raise InputError(
                f"{cells.name}: lacks the plan's cell(s) {some_of(plan.table['cell_id'].filter(unknown).to_list())}"
            )
        cells = with_technologies_of(plan, cells)
        planned, then = (settings_of(plan.table, age, like=cells) for age in ("", "old_"))
        (new, target_db), (assumed, assumed_db) = ((each[:-1], each[-1]) for each in (planned, then))
        today = settings_of(cells)
        old, old_db = np.where(cells.has_setting, today[:-1], assumed), or_else(today[-1], assumed_db)
        asked = ~np.isnan(new[0]) & (technology is None or cells.is_nr == (technology == NR.name))
        held = cells.ids.is_in(plan.cells_with("closed_loop")).to_numpy()
        steered, was_known = ~np.isnan(target_db), ~np.isnan(assumed[0])

        # Beside a planned target, P0 and alpha may be stand-ins, which must never reach a cell.
        plan_moves_p0 = was_known & (new != assumed).any(axis=0)
        keeps_p0 = held | steered & ~plan_moves_p0 & (~np.isnan(assumed_db) | ~cells.has_setting)
        other_p0 = asked & (new != old).any(axis=0)
        _warn(cells, other_p0 & keeps_p0 & cells.has_setting, "are under a closed loop, and keep today's P0 and alpha")
        other_target = asked & steered & ~held & ~(np.abs(target_db - old_db) < _SAME_TARGET_DB)
        aimless = says_open_loop(cells) | cells.has_window
        _warn(cells, other_target & aimless, "steer to no SINR target today, so the plan's is left out")
        sets_p0, sets_target = other_p0 & ~keeps_p0, other_target & ~aimless

        changed, locked = sets_p0 | sets_target, cells.numbers("locked", 0) > 0
        moved = sets_p0 & was_known & (assumed != old).any(axis=0)
        moved |= sets_target & (np.abs(assumed_db - old_db) >= _SAME_TARGET_DB)
        _warn(cells, changed & locked, "are locked, and are left out")
        struck = cells.ids.is_in(_struck_out(plan)).to_numpy()
        if names := cells.ids.filter(changed & struck & ~locked).to_list():
            log.warning(
                f"{plan.place(names[0])}: {some_of(names)} differ from today, but "
                "are left out, as changed is false or the status is locked"
            )
        _warn(cells, moved & ~locked & ~struck, "have changed since the plan was made, so its step limit may not hold")

        # What stays is shown only if the cell table has it.
        new, old = (np.where(sets_p0 | cells.has_setting, np.where(sets_p0, ours, old), np.nan) for ours in (new, old))
        old_db[aimless] = np.nan
        settings = {"": np.vstack([new, np.where(sets_target, target_db, old_db)]), "old_": np.vstack([old, old_db])}
        table = cells.table.with_columns(
            *setting_table(cells.ids, settings), sets_p0=pl.Series(sets_p0), sets_target=pl.Series(sets_target)
        ).filter(changed & ~locked & ~struck)
        changes = cls(table, cells.with_columns(closed_loop_target_db=old_db))
        check_nr_p0(changes.with_new_p0)
        return changes

    @property
    def with_new_p0(self) -> Cells:
        """The cells whose P0 or alpha changes."""
        return Cells(self.table.filter("sets_p0"))

    @property
    def retargeted(self) -> Cells:
        return Cells(self.table.filter("sets_target"))

    def without_today(self) -> dict[str, list[str]]:
        """The cells that cannot be set back, by the columns that they lack."""
        lacking = {
            "p0_dbm and alpha": pl.col("sets_p0") & (pl.col("old_p0_dbm").is_null() | pl.col("old_alpha").is_null()),
            TARGET: pl.col("sets_target") & pl.col(f"old_{TARGET}").is_null(),
        }
        ids = {columns: self.table.filter(where)["cell_id"].to_list() for columns, where in lacking.items()}
        return {columns: names for columns, names in ids.items() if names}

    def forward(self) -> Assignments:
        return Assignments(self.table, self.cells)

    def backward(self) -> Assignments:
        table = self.table.with_columns(pl.col(f"old_{name}").alias(name) for name in SETTING)
        table = table.with_columns(
            pl.col("sets_p0") & pl.col("p0_dbm").is_not_null() & pl.col("alpha").is_not_null(),
            pl.col("sets_target") & pl.col(TARGET).is_not_null(),
        )
        return Assignments(table.filter(pl.col("sets_p0") | pl.col("sets_target")), self.cells)
