"""The cell table."""

from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .lte import Flags, Floats

#: The row of a cell that is not in the table.
NO_CELL = 2**32 - 1
_SMALL_KINDS = ("pico", "micro", "femto", "small", "small cell", "smallcell", "微小区", "微站")
_METRES_PER_DEGREE = 111_195


class Cells:
    """Checked cell data: `table` has our column names, one row per cell. Make one with `read_cells`."""

    def __init__(self, table: pl.DataFrame, name: str = "the cell table") -> None:
        self.table, self.name = table, name

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Cells: {len(self):,} from {self.name}>"

    @property
    def ids(self) -> pl.Series:
        return self.table["cell_id"]

    def numbers(self, column: str, default: float = np.nan) -> Floats:
        if column not in self.table:
            return np.full(len(self), default, np.float64)
        return self.table[column].cast(pl.Float64).fill_null(default).to_numpy(writable=True)

    def texts(self, column: str) -> pl.Series:
        return self.table[column] if column in self.table else pl.repeat(None, len(self), dtype=pl.String, eager=True)

    def with_columns(self, **columns: Floats | Flags) -> "Cells":
        """A copy with some columns replaced. The values are not checked."""
        series = (pl.Series(name, values, nan_to_null=True) for name, values in columns.items())
        return Cells(self.table.with_columns(series), self.name)

    @cached_property
    def _id_type(self) -> pl.Enum:
        return pl.Enum(self.ids)

    def rows_of(self, ids: pl.Series) -> NDArray[np.uint32]:
        """The row of each id, or `NO_CELL`."""
        rows = ids.cast(self._id_type, strict=False).to_physical().cast(pl.UInt32)
        return rows.fill_null(NO_CELL).to_numpy(writable=True)

    @cached_property
    def rs_power_dbm(self) -> Floats:
        return self.numbers("rs_power_dbm")

    @cached_property
    def carrier(self) -> NDArray[np.int64]:
        """The EARFCN, or -1 where the table gives none."""
        return self.numbers("earfcn", -1).astype(np.int64)

    @property
    def has_setting(self) -> Flags:
        return ~np.isnan(self.numbers("p0_dbm"))

    @property
    def is_pico(self) -> Flags:
        return self.texts("kind").str.to_lowercase().is_in(_SMALL_KINDS).fill_null(False).to_numpy()

    @cached_property
    def positions_m(self) -> Floats:
        """East and north, from `x_m` and `y_m` or else projected from the coordinates; NaN where unknown."""
        east, north = self.numbers("x_m"), self.numbers("y_m")
        latitude, longitude = self.numbers("latitude"), self.numbers("longitude")
        if np.isnan(east + north).all() and not np.isnan(latitude + longitude).all():
            east = (longitude - np.nanmedian(longitude)) * np.cos(np.radians(latitude)) * _METRES_PER_DEGREE
            north = (latitude - np.nanmedian(latitude)) * _METRES_PER_DEGREE
        return np.column_stack([east, north])
