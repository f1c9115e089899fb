"""Statistics split into carriers, and the interference that settings cause in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._typing import Flags, Floats
from ..cells.modes import unmodelled_loops
from ..errors import InputError, quoted
from ..measurements.statistics import Statistics
from ..radio.model import noise_dbm
from ..settings import Settings
from .belief import LEARNT_COLUMN, Belief
from .core_inputs import CarrierSettings, PowerControls, Transmitters, UePower, carrier_settings
from .equipment import StatedEquipment
from .model_choice import resolved
from .stand_in import running_setting

#: Thresholds on the probability that steps have no effect. From the first, no equipment is learnt and the range
#: includes no gain. From the second, a run warns. From the third, settings are kept.
#: Made-up changes in two real weeks of counters stayed above the first.
MAYBE_NO_EFFECT, LIKELY_NO_EFFECT, SURELY_NO_EFFECT = 0.02, 0.5, 0.8


@dataclass(frozen=True)
class Carrier:
    #: The rows of the cells that serve or are heard on it.
    rows: NDArray[np.uint32]
    core: _core.Carrier

    @cached_property
    def towns(self) -> list[NDArray[np.uint32]]:
        """The rows of each group of cells that disturb each other, directly or through others."""
        return [self.rows[town] for town in self.core.components()]


@dataclass(frozen=True)
class Interference:
    """Mean IoT by cell, and its derivatives by the interferer's setting for each pair of the histograms."""

    iot_db: Floats
    by_p0: Floats
    by_alpha_db: Floats


class Network:
    """Arrays here have one value per row of the cell table."""

    def __init__(self, statistics: Statistics, settings: Settings, carriers: list[Carrier] | None = None) -> None:
        #: In one resource block.
        self.noise_dbm = noise_dbm(settings.noise_figure_db, statistics.cells.scs_khz)
        if settings.calibrate and settings.calibrate_on_mro:
            statistics = statistics.with_measured_iot(settings.noise_dbm)
        self.statistics, self.cells = statistics, statistics.cells
        self.settings = resolved(settings, self.cells)
        self.ue_power = UePower.of(self.cells, settings)
        histograms = statistics.histograms
        self.serves: Flags = np.diff(histograms.serving_start) > 0
        self.involved: Flags = self.serves | (np.diff(histograms.pair_start) > 0)
        if not self.serves.any():
            raise InputError("the statistics hold no reports")
        self.carriers = carriers or [self._carrier(key) for key in np.unique(self.cells.carrier[self.involved])]
        #: The cells whose SINR target is planned. The per-block model knows no closed loop.
        self.steers: Flags = self.cells.has_target & (self.settings.model == "throughput")
        #: The serving cells whose present setting is known.
        self.known: Flags = self.serves & (self.cells.has_setting | self.steers)

    @cached_property
    def unmodelled_loops(self) -> Flags:
        """The serving cells in which a closed loop overrides P0 in a way that the model cannot follow."""
        declared = (self.cells.has_target | self.cells.has_window) & (self.settings.model != "throughput")
        return self.serves & (unmodelled_loops(self.cells) | declared | self.no_effect(SURELY_NO_EFFECT))

    @cached_property
    def equipment(self) -> StatedEquipment:
        return StatedEquipment.of(self.cells, self.settings, self.serves)

    @cached_property
    def beliefs(self) -> list[Belief]:
        """By carrier."""
        learnt = (self.cells.texts(LEARNT_COLUMN)[carrier.rows].drop_nulls() for carrier in self.carriers)
        return [Belief.from_json(texts[0]) if len(texts) else self.equipment.prior() for texts in learnt]

    def belief_of(self, carrier: Carrier) -> Belief:
        return next(belief for each, belief in zip(self.carriers, self.beliefs, strict=True) if each is carrier)

    def no_effect(self, least: float) -> Flags:
        """The serving cells of the carriers on which steps have no effect, with at least this probability."""
        cells = np.zeros(len(self.cells), bool)
        for carrier, belief in zip(self.carriers, self.beliefs, strict=True):
            cells[carrier.rows] = (belief.no_effect or 0) >= least
        return cells & self.serves

    @cached_property
    def running(self) -> PowerControls:
        """Today's settings, with a stand-in for each that is missing."""
        target_db = np.where(self.steers, self.cells.numbers("closed_loop_target_db"), np.nan)
        return PowerControls(*running_setting(self.cells, self.serves), target_db)

    def setting(self, p0_dbm: Floats, alpha: Floats, target_db: Floats | None = None) -> PowerControls:
        """A cell that steers has today's target unless it is given one, and no other cell has any."""
        running = self.running
        target_db = running.targets_db if target_db is None else np.asarray(target_db, np.float64)
        return PowerControls(
            np.where(self.steers, running.p0_dbm, np.asarray(p0_dbm, np.float64)),
            np.where(self.steers, running.alpha, np.asarray(alpha, np.float64)),
            np.where(self.steers & ~np.isnan(target_db), target_db, running.targets_db),
        )

    def _carrier(self, key: int) -> Carrier:
        cells, rows = self.cells, np.flatnonzero(self.involved & (self.cells.carrier == key)).astype(np.uint32)

        def describe(member: int) -> str:
            return f"{cells.name}, cell {quoted(cells.ids[int(rows[member])])}"

        try:
            core = _core.Carrier(self.statistics.histograms, rows, describe, self.settings.threads)
        except InputError:
            raise InputError(
                f"{describe(0)}: its carrier was counted with other cells; ingest the reports again"
            ) from None
        return Carrier(rows, core)

    def settings_of(self, carrier: Carrier) -> CarrierSettings:
        return carrier_settings(self.cells, self.settings, self.ue_power, int(carrier.rows[0]))

    def by_carrier(self, rows: NDArray[np.int64]) -> NDArray[np.intp]:
        """The order in which the carriers, one after the other, list things that belong to these rising rows."""
        return np.argsort(self.cells.carrier[rows], kind="stable")

    def _transmitters(self, p0_dbm: Floats, alpha: Floats, noise_floor_db: Floats | None, clip: bool) -> Transmitters:
        setting = PowerControls(np.asarray(p0_dbm, np.float64), np.asarray(alpha, np.float64))
        noise_floor_db = np.zeros(len(self.cells)) if noise_floor_db is None else noise_floor_db
        return Transmitters(setting, self.statistics.utilisation, np.asarray(noise_floor_db, np.float64), clip)

    def iot_db(
        self,
        p0_dbm: Floats,
        alpha: Floats,
        noise_floor_db: Floats | None = None,
        *,
        at: Flags | None = None,
        precise: bool = False,
        clip: bool = True,
    ) -> Floats:
        """E 10 log10(1 + I / N) at the cells `at`, or all; NaN elsewhere. `precise` is good to 1e-6 dB, not 0.01."""
        transmitters, iot_db = self._transmitters(p0_dbm, alpha, noise_floor_db, clip), np.full(len(self.cells), np.nan)
        for carrier in self.carriers:
            victims = np.flatnonzero((self.involved if at is None else at)[carrier.rows])
            found = carrier.core.iot_db(
                transmitters.pick(carrier.rows), self.settings_of(carrier), victims.tolist(), precise
            )
            iot_db[carrier.rows[victims]] = found
        return iot_db

    def interference(
        self,
        p0_dbm: Floats,
        alpha: Floats,
        noise_floor_db: Floats | None = None,
        *,
        precise: bool = False,
        clipped_shares: bool = False,
    ) -> Interference:
        """With `clipped_shares`, Pmax rises with P0, so that `by_p0` is each pair's share of the interference."""
        transmitters = self._transmitters(p0_dbm, alpha, noise_floor_db, clip=True)
        victim = self.statistics.histograms.pair_victim
        iot_db, (by_p0, by_alpha_db) = np.full(len(self.cells), np.nan), np.zeros((2, len(victim)))
        for carrier in self.carriers:
            pairs = self.cells.carrier[victim] == self.cells.carrier[carrier.rows[0]]
            found = carrier.core.interference(
                transmitters.pick(carrier.rows), self.settings_of(carrier), precise, clipped_shares
            )
            iot_db[carrier.rows], by_p0[pairs], by_alpha_db[pairs] = found
        return Interference(iot_db, by_p0, by_alpha_db)
