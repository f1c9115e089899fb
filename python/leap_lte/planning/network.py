"""Statistics split into carriers, and the interference that settings cause in them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._typing import Flags, Floats
from ..errors import InputError, quoted
from ..measurements.statistics import Statistics
from ..settings import Settings


@dataclass(frozen=True)
class Carrier:
    #: The rows of the cells that serve or are heard on it.
    rows: NDArray[np.uint32]
    core: _core.Carrier

    def pick(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        return {name: values[self.rows] for name, values in columns.items()}


@dataclass(frozen=True)
class Interference:
    """Mean IoT by cell, and its derivatives by the interferer's setting for each pair of the histograms."""

    iot_db: Floats
    by_p0: Floats
    by_alpha_db: Floats


class Network:
    """Arrays here have one value per row of the cell table."""

    def __init__(self, statistics: Statistics, settings: Settings, carriers: list[Carrier] | None = None) -> None:
        self.statistics, self.settings, self.cells = statistics, settings, statistics.cells
        histograms = statistics.histograms
        self.serves: Flags = np.diff(histograms.serving_start) > 0
        self.involved: Flags = self.serves | (np.diff(histograms.pair_start) > 0)
        if not self.serves.any():
            raise InputError("the statistics hold no reports")
        self.carriers = carriers or [self._carrier(earfcn) for earfcn in np.unique(self.cells.carrier[self.involved])]

    def _carrier(self, earfcn: int) -> Carrier:
        rows = np.flatnonzero(self.involved & (self.cells.carrier == earfcn)).astype(np.uint32)
        try:
            return Carrier(rows, _core.Carrier(self.statistics.histograms, rows, self.settings.threads))
        except ValueError:
            cell = quoted(self.cells.ids[int(rows[0])])
            raise InputError(
                f"{self.cells.name}: the carrier of {cell} was counted with other cells; ingest the reports again"
            ) from None

    def _columns(self, p0_dbm: Floats, alpha: Floats, floor_db: Floats | None) -> dict[str, Floats]:
        floor_db = np.zeros(len(self.cells)) if floor_db is None else floor_db
        columns = {"p0_dbm": p0_dbm, "alpha": alpha, "utilisation": self.statistics.utilisation, "floor_db": floor_db}
        return {name: np.asarray(values, np.float64) for name, values in columns.items()}

    def iot_db(
        self,
        p0_dbm: Floats,
        alpha: Floats,
        floor_db: Floats | None = None,
        *,
        at: Flags | None = None,
        precise: bool = False,
        clip: bool = True,
    ) -> Floats:
        """E 10 log10(1 + I / N) at the cells `at`, or all; NaN elsewhere. `precise` is good to 1e-6 dB, not 0.01."""
        columns, settings = self._columns(p0_dbm, alpha, floor_db), self.settings
        iot_db, pmax_dbm = np.full(len(self.cells), np.nan), settings.pmax_dbm if clip else np.inf
        for carrier in self.carriers:
            victims = np.flatnonzero((self.involved if at is None else at)[carrier.rows])
            arguments = settings.noise_dbm, pmax_dbm, precise, victims.tolist(), settings.threads
            iot_db[carrier.rows[victims]] = carrier.core.interference(carrier.pick(columns), *arguments)[0]
        return iot_db

    def interference(
        self, p0_dbm: Floats, alpha: Floats, floor_db: Floats | None = None, *, precise: bool = False, clip: bool = True
    ) -> Interference:
        columns, settings = self._columns(p0_dbm, alpha, floor_db), self.settings
        victim = self.statistics.histograms.pair_victim
        iot_db, gradient = np.full(len(self.cells), np.nan), np.zeros((len(victim), 2))
        for carrier in self.carriers:
            arguments = settings.noise_dbm, settings.pmax_dbm if clip else np.inf, precise, None, settings.threads
            iot_db[carrier.rows], flat = carrier.core.interference(carrier.pick(columns), *arguments)
            gradient[self.cells.carrier[victim] == self.cells.carrier[carrier.rows[0]]] = flat.reshape(-1, 2)
        return Interference(iot_db, gradient[:, 0], gradient[:, 1])
