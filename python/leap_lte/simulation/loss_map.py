"""UEs dropped on a planning tool's path-loss map, as in the paper's evaluation."""

import zipfile
import zlib
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Floats
from ..cells.reader import read_cells
from ..cells.table import Cells
from ..errors import InputError
from ..files import PathLike
from ..radio.technology import LTE
from .carriers import CARRIERS
from .city import UES_PER_KM2
from .propagation import INDOOR_SPREAD_DB, Singles

UNHEARD_LOSS_DB = 180.0
#: The mean extra loss of a pixel that the map does not mark as outdoor; ray tracers' walls are thin.
MAP_INDOOR_LOSS_DB = 25.0
_REQUIRED = ("path_loss_db", "x_m", "y_m", "cell_id", "rs_power_dbm")
_CELL_ARRAYS = {"cell_x_m": "x_m", "cell_y_m": "y_m"} | {
    name: name for name in ("cell_id", "rs_power_dbm", "kind", "height_m", "azimuth_deg")
}


class LossMap:
    """An .npz file with `path_loss_db[cell, y, x]`; `docs/simulation.md` lists its arrays."""

    def __init__(self, path: PathLike, technology: str = LTE.name) -> None:
        try:
            with np.load(path) as file:
                arrays = dict(file)
            if missing := [name for name in _REQUIRED if name not in arrays]:
                raise ValueError(f"it has no array {', '.join(missing)}")
            self._read(arrays, technology)
        except (
            OSError,
            ValueError,
            TypeError,
            EOFError,
            zipfile.BadZipFile,
            zlib.error,
            pl.exceptions.PolarsError,
        ) as error:
            raise InputError(
                f"{path}: is not a usable path-loss map: {getattr(error, 'strerror', None) or error}"
            ) from error

    def _read(self, arrays: dict[str, NDArray[Any]], technology: str) -> None:
        cells = read_cells({column: arrays[name] for name, column in _CELL_ARRAYS.items() if name in arrays})
        described = (pl.Series(name, [value] * len(cells)) for name, value in CARRIERS[technology].columns.items())
        self.cells = Cells(cells.table.with_columns(described), cells.name, cells.columns)
        x_m, y_m, loss_db = arrays["x_m"], arrays["y_m"], arrays["path_loss_db"].astype(np.float32)
        if loss_db.shape != (len(self.cells), len(y_m), len(x_m)):
            raise ValueError(f"path_loss_db has the shape {loss_db.shape}, not (cells, y_m, x_m)")
        loss_db = np.where(loss_db <= UNHEARD_LOSS_DB, loss_db, np.inf)
        everywhere = np.ones(loss_db.shape[1:], bool)
        inhabited = arrays.get("built_up", everywhere).astype(bool) & np.isfinite(loss_db).any(axis=0)
        if not inhabited.any():
            raise ValueError("no built-up pixel hears a cell")
        self._loss_db = np.ascontiguousarray(loss_db[:, inhabited].T)
        self._indoor = ~(arrays.get("outdoor", everywhere).astype(bool) & everywhere)[inhabited]
        pixel_m2 = np.ptp(x_m) / max(len(x_m) - 1, 1) * np.ptp(y_m) / max(len(y_m) - 1, 1)
        self.active_ues = float(UES_PER_KM2 * pixel_m2 * inhabited.sum() / 1e6) or 1.0

    def place(self, rng: np.random.Generator, ues: int) -> Floats:
        """A UE's position is the number of its pixel."""
        return rng.integers(len(self._loss_db), size=(ues, 1)).astype(np.float64)

    def losses(self, rng: np.random.Generator, position: Floats) -> tuple[NDArray[Any], Singles]:
        pixel = position[:, 0].astype(np.int64)
        indoor_db = np.maximum(rng.normal(MAP_INDOOR_LOSS_DB, INDOOR_SPREAD_DB, len(pixel)), 0) * self._indoor[pixel]
        loss_db = self._loss_db[pixel] + indoor_db[:, None].astype(np.float32)
        return np.broadcast_to(np.arange(len(self.cells)), loss_db.shape), loss_db
