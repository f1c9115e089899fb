"""The cell table."""

from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._typing import Flags, Floats
from ..radio.technology import LTE, NR
from ..tables.column_use import ColumnUse

#: The row of a cell that is not in the table.
NO_CELL = 2**32 - 1
_SMALL_KINDS = ("pico", "micro", "femto", "small", "small cell", "smallcell", "微小区", "微站")
_METRES_PER_DEGREE = 111_195

#: Sets NR's carriers apart from LTE's: it is past every channel number.
_NR_CARRIERS = 2**23


def carrier_key(channel: ArrayLike, is_nr: ArrayLike) -> NDArray[np.int64]:
    """What `Cells.carrier` is for a channel number of a technology."""
    return np.asarray(np.add(channel, np.multiply(is_nr, _NR_CARRIERS)), np.int64)


class Cells:
    """A checked cell table. Make one with `read_cells`.

    Args:
        table: One row per cell, under the column names of `docs/inputs.md`.
        name: What messages call the table.
        columns: Which of the source's columns were `used` for what and which `ignored`, with any `warnings`.

    Example:
        >>> cells = read_cells("cells.csv")
        >>> len(cells), cells.positions_m.shape
        (20, (20, 2))
    """

    def __init__(self, table: pl.DataFrame, name: str = "the cell table", columns: ColumnUse | None = None) -> None:
        self.table, self.name, self.columns = table, name, columns

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Cells: {len(self):,} from {self.name}>"

    @property
    def ids(self) -> pl.Series:
        """Each row's `cell_id`, as text."""
        return self.table["cell_id"]

    def numbers(self, column: str, default: float = np.nan) -> Floats:
        """A copy of `column` as floats, in its own unit, with `default` where a value or the column is missing."""
        if column not in self.table:
            return np.full(len(self), default, np.float64)
        return self.table[column].cast(pl.Float64).fill_null(default).to_numpy(writable=True)

    def by_carrier(self, column: str, default: float) -> Floats:
        """A numeric `column` whose gaps take the commonest value of their carrier, or else `default`."""
        values = self.numbers(column)
        for carrier in np.unique(self.carrier[~np.isnan(values)]):
            alike = self.carrier == carrier
            stated, counts = np.unique(values[alike & ~np.isnan(values)], return_counts=True)
            values[alike & np.isnan(values)] = stated[counts.argmax()]
        return np.where(np.isnan(values), default, values)

    def texts(self, column: str) -> pl.Series:
        """The text of `column`, with nulls where a value or the column is missing."""
        return self.table[column] if column in self.table else pl.repeat(None, len(self), dtype=pl.String, eager=True)

    def with_columns(self, **columns: Floats | Flags) -> "Cells":
        """A copy with `columns` added or replaced: one value per cell, NaN for empty. The values are not checked."""
        series = (pl.Series(name, values, nan_to_null=True) for name, values in columns.items())
        return Cells(self.table.with_columns(series), self.name, self.columns)

    def __reduce__(self) -> tuple[type["Cells"], tuple[pl.DataFrame, str, ColumnUse | None]]:
        """Leaves the cached look-ups behind when sent to another process."""
        return Cells, (self.table, self.name, self.columns)

    @cached_property
    def _index(self) -> _core.CellIndex:
        index = _core.CellIndex()
        index.add(self.ids.hash().to_numpy(), np.arange(len(self), dtype=np.uint32), np.zeros(len(self), np.uint8))
        return index

    def rows_of(self, ids: pl.Series) -> NDArray[np.uint32]:
        """The row of each of `ids`, or `NO_CELL` (2**32 - 1) for one that the table lacks."""
        # Comparing 64-bit hashes is ten times faster than comparing the text.
        return self._index.find(ids.cast(pl.String).hash().to_numpy())[0]

    @cached_property
    def row_by_eci(self) -> dict[str, int]:
        """The rows of LTE cells with `enb_id` and `local_cell_id`, or an id like 460-01-12345-1, by 28-bit ECI."""
        parts = (
            self.ids.str.extract_groups(r"^[0-9]{3}-[0-9]{2,3}-([0-9]{1,7})-([0-9]{1,3})$")
            .struct.unnest()
            .cast(pl.Float64)
            .to_numpy()
        )
        eci = 256 * self.numbers("enb_id") + self.numbers("local_cell_id")
        eci = np.where(np.isnan(eci), 256 * parts[:, 0] + parts[:, 1], eci)
        return {str(int(eci[row])): int(row) for row in np.flatnonzero(~np.isnan(eci) & ~self.is_nr)}

    @cached_property
    def rs_power_dbm(self) -> Floats:
        """Each cell's reference-signal power per resource element, in dBm. Path loss is this minus the RSRP."""
        return self.numbers("rs_power_dbm")

    @cached_property
    def is_nr(self) -> Flags:
        """Whether each cell's `technology` is nr. Any other cell is taken as LTE."""
        return (self.texts("technology").str.to_lowercase() == NR.name).fill_null(False).to_numpy()

    @cached_property
    def channel(self) -> NDArray[np.int64]:
        """The EARFCN or NR-ARFCN, or -1 where the table gives none."""
        return self.numbers("earfcn", -1).astype(np.int64)

    @cached_property
    def carrier(self) -> NDArray[np.int64]:
        """One number for each technology and channel. For LTE it is the EARFCN, or -1 where the table gives none."""
        return carrier_key(self.channel, self.is_nr)

    @cached_property
    def scs_khz(self) -> Floats:
        """Each cell's subcarrier spacing, in kHz."""
        return np.where(self.is_nr, self.by_carrier("scs_khz", NR.default_scs_khz), LTE.default_scs_khz)

    @property
    def has_setting(self) -> Flags:
        """Whether the table gives each cell's present P0 and alpha."""
        return ~np.isnan(self.numbers("p0_dbm"))

    @property
    def has_target(self) -> Flags:
        """Whether a closed loop steers each cell's UEs to a SINR target, `closed_loop_target_db`."""
        return ~np.isnan(self.numbers("closed_loop_target_db"))

    @property
    def has_window(self) -> Flags:
        """Whether a closed loop keeps each cell's SINR within a window, with one end or both. A target outranks it."""
        ends_db = [self.numbers("closed_loop_low_db"), self.numbers("closed_loop_high_db")]
        return np.asarray(~np.isnan(ends_db).all(axis=0) & ~self.has_target)

    @cached_property
    def is_pico(self) -> Flags:
        """Whether each cell's `kind` names a small cell, such as pico, micro or femto."""
        return self.texts("kind").str.to_lowercase().is_in(_SMALL_KINDS).fill_null(False).to_numpy()

    @cached_property
    def positions_m(self) -> Floats:
        """Metres east and north, from `x_m` and `y_m` or else projected from the coordinates; NaN where unknown."""
        east, north = self.numbers("x_m"), self.numbers("y_m")
        latitude, longitude = self.numbers("latitude"), self.numbers("longitude")
        if np.isnan(east + north).all() and not np.isnan(latitude + longitude).all():
            east = (longitude - np.nanmedian(longitude)) * np.cos(np.radians(latitude)) * _METRES_PER_DEGREE
            north = (latitude - np.nanmedian(latitude)) * _METRES_PER_DEGREE
        return np.column_stack([east, north])
