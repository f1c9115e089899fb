"""Which cells of an export are NR cells, and whether a format can carry their changes."""

import numpy as np
import polars as pl

from ..cells.table import NO_CELL, Cells
from ..errors import InputError, some_of
from ..planning.plan import Plan
from ..radio.technology import LTE, NR, NR_ABSENT_ALPHA, valid_p0


class UnfitFormatError(InputError):
    """The plan is valid, but the format cannot carry it. `cause` and `remedy` make the message."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}. {remedy}" if remedy else cause)
        self.cause = cause


def with_technologies_of(plan: Plan, cells: Cells) -> Cells:
    """`cells`, which has all of the plan's, with the plan's technology where it states none."""
    if "technology" not in plan.table:
        return cells
    rows = Cells(plan.table).rows_of(cells.ids)
    planned = plan.table["technology"].cast(pl.String).append(pl.Series([None], dtype=pl.String))
    planned = planned.gather(np.where(rows == NO_CELL, len(plan), rows)).str.to_lowercase()
    stated = cells.texts("technology").str.to_lowercase()
    if (clash := ((planned == NR.name) != (stated == NR.name)).fill_null(False)).any():
        raise InputError(
            f"{cells.name}: gives {some_of(cells.ids.filter(clash).to_list())} another technology than the plan does; "
            "correct the table, or plan again"
        )
    return Cells(cells.table.with_columns(technology=stated.fill_null(planned)), cells.name, cells.columns)


def check_nr_p0(changed: Cells) -> None:
    """Whichever table did not say that a cell is NR has had its P0 checked as LTE's."""
    for column, whose in (("p0_dbm", "the plan's"), ("old_p0_dbm", "today's")):
        p0_dbm = changed.numbers(column)
        if (bad := changed.is_nr & ~np.isnan(p0_dbm) & ~valid_p0(np.nan_to_num(p0_dbm), True)).any():
            raise InputError(
                f"{whose} P0 cannot be set in the NR cell(s) {some_of(changed.ids.filter(bad).to_list())}: "
                f"{p0_dbm[bad][0]:g} where {NR.describe_p0()} is needed"
            )


def check_technologies(changed: Cells, format_name: str, written: tuple[str, ...], other_format: str) -> None:
    """`other_format` is the one for the cells whose technology is not among those `written`."""
    for name, alike in ((LTE.name, ~changed.is_nr), (NR.name, changed.is_nr)):
        if name not in written and alike.any():
            ids = some_of(changed.ids.filter(alike).to_list())
            rest = f" --technology {name}, and the others with --format {format_name} --technology {written[0]}"
            raise UnfitFormatError(
                f"the format {format_name} cannot set {name.upper()} cells, and the plan changes {ids}",
                f"Export them with --format {other_format}{'' if alike.all() else rest}",
            )


def check_nr_alpha_held(changed: Cells, format_name: str) -> None:
    if (moved := changed.is_nr & (changed.numbers("alpha") != changed.numbers("old_alpha", NR_ABSENT_ALPHA))).any():
        unknown = " (an unknown alpha counts as 1)" * bool(np.isnan(changed.numbers("old_alpha")[moved]).any())
        raise UnfitFormatError(
            f"the format {format_name} has no known name for NR's alpha, and the plan changes it in "
            f"{moved.sum():,} cell(s): {some_of(changed.ids.filter(moved).to_list())}{unknown}. "
            "Plan with --hold-nr-alpha, or use --format csv"
        )
