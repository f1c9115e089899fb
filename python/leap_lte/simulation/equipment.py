"""The equipment of a simulated city, as columns of its cell table."""

from numbers import Real

import polars as pl

from ..cells.equipment import LOOP_COLUMNS, SINR_RANGE_DB
from ..cells.table import Cells
from ..config import check_number
from ..errors import InputError
from ..settings import Settings

_COLUMNS = ("allocation", "rx_antennas", "max_modulation", "link_gain_db")


def _checked_loop(target_db: float | None, low_db: float | None, high_db: float | None) -> dict[str, float]:
    named = zip(LOOP_COLUMNS, (target_db, low_db, high_db), strict=True)
    loop = {name: value for name, value in named if value is not None}
    for name, value in loop.items():
        check_number(name, value, Real, *SINR_RANGE_DB)
    if target_db is not None and len(loop) > 1:
        raise InputError("a closed loop has a target or a window; give closed_loop_target_db or the window's ends")
    if low_db is not None and high_db is not None and low_db > high_db:
        raise InputError("closed_loop_low_db is above closed_loop_high_db")
    return {name: float(value) for name, value in loop.items()}


def equipped(
    cells: Cells, settings: Settings, target_db: float | None, low_db: float | None, high_db: float | None
) -> Cells:
    """Fills the table's gaps with what is stated. A cell that says anything of its power control gets no other loop."""
    stated = {name: pl.lit(value) for name in _COLUMNS if (value := getattr(settings, name)) not in (None, "unknown")}
    silent = cells.texts("power_control_mode").is_null() & pl.Series(~cells.has_target & ~cells.has_window)
    stated |= {name: pl.when(silent).then(value) for name, value in _checked_loop(target_db, low_db, high_db).items()}
    filled = {name: pl.col(name).fill_null(value) if name in cells.table else value for name, value in stated.items()}
    return Cells(cells.table.with_columns(**filled), cells.name, cells.columns)
