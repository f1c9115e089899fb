"""Which cells a plan changes, and what equipment calls them."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ..cells.table import NO_CELL, Cells
from ..errors import InputError, log, quoted, some_of
from ..planning.plan import Plan
from ..radio.technology import NR
from .technologies import check_nr_p0, with_technologies_of


@dataclass(frozen=True)
class Assignments:
    """Rows of a cell table, whose `p0_dbm` and `alpha` are the values to set."""

    table: pl.DataFrame
    #: The whole table that the rows come from.
    cells: Cells

    @property
    def is_nr(self) -> list[bool]:
        return list(map(bool, Cells(self.table).is_nr))

    def settings(self) -> list[tuple[int, float]]:
        return [(int(p0_dbm), alpha) for p0_dbm, alpha in self.table.select("p0_dbm", "alpha").rows()]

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


@dataclass(frozen=True)
class Changes:
    #: The changed cells' rows of `cells`, with the new setting, and today's as `old_p0_dbm` and `old_alpha`.
    table: pl.DataFrame
    cells: Cells

    @classmethod
    def of(cls, plan: Plan, cells: Cells, technology: str | None = None) -> "Changes":
        if (unknown := cells.rows_of(plan.table["cell_id"]) == NO_CELL).any():
            raise InputError(
                f"{cells.name}: lacks the plan's cell(s) {some_of(plan.table['cell_id'].filter(unknown).to_list())}"
            )
        cells = with_technologies_of(plan, cells)
        columns = np.array(plan.by_row(cells, "p0_dbm", "alpha", "old_p0_dbm", "old_alpha"))
        new, assumed = columns[:2], columns[2:]
        old = np.where(cells.has_setting, [cells.numbers("p0_dbm"), cells.numbers("alpha")], assumed)
        changed = ~np.isnan(new[0]) & (new != old).any(axis=0)
        if technology is not None:
            changed &= cells.is_nr == (technology == NR.name)
        locked = changed & (cells.numbers("locked", 0) > 0)
        moved = changed & ~np.isnan(assumed[0]) & (assumed != old).any(axis=0)
        for where, doubt in (
            (locked, "are locked, and are left out"),
            (moved & ~locked, "have changed since the plan was made, so its step limit may not hold"),
        ):
            if where.any():
                log.warning(f"{cells.name}: {some_of(cells.ids.filter(where).to_list())} {doubt}")
        table = cells.with_columns(p0_dbm=new[0], alpha=new[1], old_p0_dbm=old[0], old_alpha=old[1]).table
        check_nr_p0(Cells(table := table.filter(changed & ~locked)))
        return cls(table, cells)

    @property
    def without_today(self) -> list[str]:
        return self.table.filter(pl.col("old_p0_dbm").is_null() | pl.col("old_alpha").is_null())["cell_id"].to_list()

    def forward(self) -> Assignments:
        return Assignments(self.table, self.cells)

    def backward(self) -> Assignments:
        known = self.table.drop_nulls(["old_p0_dbm", "old_alpha"])
        return Assignments(known.with_columns(p0_dbm="old_p0_dbm", alpha="old_alpha"), self.cells)
