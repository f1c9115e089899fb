"""Which cells really ran the plan, and when: by the settings under the counters, or else by the cell table."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from .._typing import Flags, Floats
from ..cells.setting import SETTING, TARGET, differ, is_known, or_else, ruling, settings_of
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, some_of
from ..planning.plan import Plan
from .panel import rows_by_cell


@dataclass(frozen=True)
class Running:
    """The flags are by cell."""

    changed: Flags
    #: The cell went to a setting that the plan did not give it, or at another time.
    stray: Flags
    #: The counters without the rows that were measured under other settings than the two that are compared.
    counters: pl.DataFrame
    notes: list[str]


def _contradict(one: Floats, other: Floats) -> Flags:
    """What either leaves empty contradicts nothing. The margin is for values that were once single precision."""
    return np.asarray((np.abs(one - other) > 1e-4).any(axis=0))


def _planned(plan: Plan, cells: Cells, earlier: Floats) -> tuple[Floats, Floats, Flags]:
    """The old settings, the new ones, and the cells that are to change. `earlier` stands in for the plan's old ones."""
    if len(strangers := plan.table["cell_id"].filter(cells.rows_of(plan.table["cell_id"]) == NO_CELL)):
        raise InputError(f"{cells.name}: lacks the plan's cell(s) {some_of(strangers.to_list())}")
    new = ruling(settings_of(plan.table, like=cells))
    old = or_else(settings_of(plan.table, "old_", like=cells), earlier)
    if np.isnan(new + old).all():
        raise InputError(
            f"the plan has no old_p0_dbm and old_alpha, nor old_{TARGET}, and {cells.name} has no settings from before "
            "the change, so the changed cells are unknown"
        )
    # A planned cell whose earlier setting is unknown may have changed, so it is no control.
    changed: Flags = differ(or_else(new, old), old) & ~cells.ids.is_in(plan.cells_with("closed_loop")).to_numpy()
    if not changed.any():
        raise InputError("the plan changes no cell: every setting equals the old one, so there is nothing to verify")
    return ruling(old), new, changed


def planned_changes(plan: Plan, cells: Cells) -> Flags:
    return _planned(plan, cells, settings_of(cells))[2]


class _Rows:
    """The settings under the rows of counters, which are sorted by cell and time."""

    def __init__(self, counters: pl.DataFrame, cells: Cells, applied_at: datetime) -> None:
        stated = [name for name in SETTING if name in counters and counters[name].count()]
        self.cell_count, self.counters = len(cells), counters
        self.cell = rows_by_cell(counters, cells.ids) if stated else np.zeros(0, np.int64)
        self.after = (counters["time"] >= applied_at).to_numpy() if stated else np.zeros(0, bool)
        gaps = [name for name in stated if counters[name].has_nulls()]
        filled = counters.with_columns(pl.col(name).forward_fill().over(pl.Series(self.cell)) for name in gaps)
        self.values = {SETTING.index(name): filled[name].cast(pl.Float64).to_numpy() for name in stated}
        self.stated = np.zeros(len(self.cell), bool)
        for values in self.values.values():
            self.stated |= ~np.isnan(values)

    def last_before(self) -> Floats:
        settings = np.full((len(SETTING), self.cell_count + 1), np.nan)
        is_last = ~self.after & ((np.diff(self.cell, append=-2) != 0) | np.roll(self.after, -1))
        for part, values in self.values.items():
            settings[part, self.cell[is_last]] = values[is_last]
        return settings[:, :-1]

    def contradicting(self, settings: Floats) -> Flags:
        wrong = np.zeros(len(self.cell), bool)
        for part, values in self.values.items():
            wrong |= _contradict(values[None], np.append(settings[part], np.nan)[self.cell][None])
        return wrong

    def cells_with(self, rows: Flags) -> Flags:
        return np.bincount(self.cell[rows] + 1, minlength=self.cell_count + 1)[1:] > 0

    def of_cells(self, cells: Flags) -> Flags:
        return np.asarray(np.append(cells, False)[self.cell])


def what_ran(plan: Plan, cells: Cells, counters: pl.DataFrame, applied_at: datetime) -> Running:
    rows, listed = _Rows(counters, cells, applied_at), settings_of(cells)
    last = rows.last_before()
    old, new, planned = _planned(plan, cells, or_else(last, listed))

    def shows_new(settings: Floats) -> Flags:
        return planned & _contradict(settings, old) & ~_contradict(settings, new)

    # By the counters. A changed cell's rows of unknown setting come before the first that is known to be the plan's.
    counted, before = rows.cells_with(rows.stated), np.where(shows_new(last), old, ruling(or_else(last, old)))
    moved = rows.contradicting(before)
    unplanned = rows.contradicting(new) | (~rows.stated & rows.of_cells(counted))
    wrong = np.where(rows.after & rows.of_cells(planned), unplanned, moved)
    failed = np.zeros_like(planned)
    for side in (rows.after, ~rows.after):
        failed |= rows.cells_with(side) & ~rows.cells_with(side & ~wrong)
    unloaded = failed & planned & ~rows.cells_with(moved)
    stray = failed & ~unloaded
    wrong &= ~rows.of_cells(failed)

    # By the cell table, which is from after the change only if it shows the plan.
    loaded, differs = shows_new(listed) & ~counted, _contradict(listed, old) & ~counted
    third = planned & differs & ~loaded
    is_todays = loaded.any() and loaded.sum() >= third.sum()
    stray |= differs & ~loaded & (is_todays | ~planned)
    unloaded |= is_todays & planned & ~counted & ~differs & _contradict(listed, new)

    def names(flags: Flags) -> str:
        return some_of(cells.ids.filter(flags).to_list())

    changed = planned & ~unloaded & ~stray
    if not changed.any():
        raise InputError(
            f"no cell went to the plan's setting at {applied_at}, as the counters or their history tell of "
            f"{names(planned)}; check --applied-at, and that the plan was loaded"
        )
    findings = (
        (unloaded, "of the plan still run their old setting, and count as unchanged"),
        (stray, "did not run the planned settings before and after the change, and are left out"),
        (rows.cells_with(wrong), "ran another setting for part of the time, and those hours are left out"),
        (third & ~stray, "have neither the old nor the planned setting in the cell table; check what they ran"),
    )
    notes = [f"{flags.sum():,} cell(s) {what}: {names(flags)}." for flags, what in findings if flags.any()]
    if unseen := (changed & ~counted & ~(is_todays & is_known(listed))).sum():
        notes.append(
            f"Nothing shows that {unseen:,} changed cell(s) run the plan. To check it, give today's cell table or "
            "--history."
        )
    return Running(changed, stray, counters.filter(~wrong) if wrong.any() else counters, notes)
