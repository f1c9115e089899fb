"""The cells whose carrier is of another kind in a later cell table."""

from typing import Any

import polars as pl
from numpy.typing import NDArray

from .table import NO_CELL, Cells


def _differing(before: Cells, after: Cells, then: NDArray[Any], now: NDArray[Any]) -> pl.Series:
    rows = before.rows_of(after.ids)
    return after.ids.filter((rows != NO_CELL) & (then.take(rows, mode="clip") != now))


def changed_technology(before: Cells, after: Cells) -> pl.Series:
    return _differing(before, after, before.is_nr, after.is_nr)


def changed_spacing(before: Cells, after: Cells) -> pl.Series:
    return _differing(before, after, before.scs_khz, after.scs_khz)
