"""A cell's setting: P0, alpha and, under a closed loop, the SINR target.

Here the settings of a table are one array, with a row for each of `SETTING` and a column for each cell. NaN is a value
that is not given. Other settings of the same cells have a prefix to their columns, such as `old_` or `reference_`.
"""

import numpy as np
import polars as pl

from .._typing import Flags, Floats
from .table import Cells

TARGET = "closed_loop_target_db"
SETTING = ("p0_dbm", "alpha", TARGET)


def settings_of(table: Cells | pl.DataFrame, prefix: str = "", *, like: Cells | None = None) -> Floats:
    """Those of any table by `cell_id`, in its own order or in that of `like`."""
    source = table if isinstance(table, Cells) else Cells(table)
    settings = np.array([source.numbers(prefix + name) for name in SETTING])
    if like is None:
        return settings
    return np.pad(settings, ((0, 0), (0, 1)), constant_values=np.nan).take(source.rows_of(like.ids), 1, mode="clip")


def ruling(settings: Floats) -> Floats:
    """The part that decides the UEs' power, and that a plan sets: the target if there is one, and else P0 and alpha."""
    settings = settings.copy()
    settings[:-1, ~np.isnan(settings[-1])] = np.nan
    return settings


def is_known(settings: Floats) -> Flags:
    return np.asarray(~np.isnan(settings).all(axis=0))


def differ(one: Floats, other: Floats) -> Flags:
    return np.asarray(~np.isclose(one, other, 0, equal_nan=True).all(axis=0))


def or_else(settings: Floats, fallback: Floats) -> Floats:
    return np.where(np.isnan(settings), fallback, settings)


def with_settings(cells: Cells, settings: Floats, prefix: str = "") -> Cells:
    """A table without closed loops gets no column for their targets."""
    columns = {prefix + name: values for name, values in zip(SETTING, settings, strict=True)}
    if np.isnan(settings[-1]).all() and prefix + TARGET not in cells.table:
        del columns[prefix + TARGET]
    return cells.with_columns(**columns)


def setting_table(ids: pl.Series, by_prefix: dict[str, Floats]) -> pl.DataFrame:
    """`cell_id`, and all three columns for each prefix."""
    columns = {
        prefix + name: values
        for prefix, settings in by_prefix.items()
        for name, values in zip(SETTING, settings, strict=True)
    }
    return pl.DataFrame({"cell_id": ids} | columns, nan_to_null=True)
