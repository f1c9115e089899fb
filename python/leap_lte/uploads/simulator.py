"""The core's simulator on a cell table, and the figures of its runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._typing import Flags, Floats
from ..cells.modes import unmodelled_loops
from ..cells.table import Cells
from ..measurements.readers.reports import Reports
from ..planning.belief import Assumption
from ..planning.core_inputs import Equipment, PowerControls, UePower, carrier_settings
from ..planning.equipment import StatedEquipment
from ..planning.stand_in import running_setting
from ..radio.technology import DEFAULT_BANDWIDTH_MHZ, signallable_p0
from ..settings import Settings

FIGURES = ("geomean", "p50", "p5")


@dataclass(frozen=True)
class Scenario:
    """One run. Arrays are by cell. Runs with one seed and the same traffic have the same uploads."""

    setting: PowerControls
    traffic_mbps: Floats
    noise_floor_db: Floats
    equipment: Equipment
    upload_mbit: float
    seconds: float
    seed: int


def throughput_figures(upload_mbps: Floats) -> Floats:
    """The `FIGURES` of these uploads, in Mbit/s."""
    return np.array([np.exp(np.log(upload_mbps).mean()), *np.percentile(upload_mbps, (50, 5))])


class Simulator:
    """Uploads from the places of `reports`."""

    def __init__(self, reports: Reports, cells: Cells, settings: Settings) -> None:
        self.cells, self.settings = cells, settings
        self.serves: Flags = np.bincount(reports.serving, minlength=len(cells)) > 0
        self.equipment = StatedEquipment.of(cells, settings, self.serves)
        #: The cells in which a P0 and alpha rule. A loop that we cannot model keeps today's in force.
        self.follows_p0: Flags = ~cells.has_target & ~(unmodelled_loops(cells) & cells.has_setting)
        self._running = running_setting(cells, self.serves)
        self.typical_loss_db = float(np.median(reports.serving_loss_db))
        bandwidth_mhz = cells.by_carrier("bandwidth_mhz", DEFAULT_BANDWIDTH_MHZ)
        uplink_share = cells.by_carrier("uplink_share", 1)
        self.uplink_mhz: Floats = bandwidth_mhz * uplink_share
        self.ue_power = UePower.of(cells, settings)
        _, firsts, carrier_of_cell = np.unique(cells.carrier, return_index=True, return_inverse=True)
        carriers = [carrier_settings(cells, settings, self.ue_power, row) for row in firsts]
        self.core = _core.UploadSimulator(
            reports, bandwidth_mhz, uplink_share, carriers, carrier_of_cell.astype(np.uint32)
        )

    def setting(self, p0_dbm: ArrayLike, alpha: ArrayLike, target_db: ArrayLike = np.nan) -> PowerControls:
        """From values by cell, or one for all. One P0 for all is rounded down to what each cell can signal.

        A cell that steers has today's target unless it is given one, and no other cell has any.
        """
        if np.ndim(p0_dbm) == 0:
            p0_dbm = signallable_p0(p0_dbm, self.cells.is_nr)
        p0_dbm, alpha = (np.where(self.follows_p0, *pair) for pair in zip((p0_dbm, alpha), self._running, strict=True))
        today_db = self.cells.numbers("closed_loop_target_db")
        target_db = np.where(self.cells.has_target & ~np.isnan(target_db), target_db, today_db)
        return PowerControls(*(np.full(len(self.cells), values, np.float64) for values in (p0_dbm, alpha, target_db)))

    def today(self, traffic_mbps: Floats, assumption: Assumption, seconds: float, seed: int) -> Scenario:
        """The network under today's settings, with no outside interference. `assumption` fills in the unstated."""
        return Scenario(
            self.setting(*self._running),
            traffic_mbps,
            np.zeros(len(self.cells)),
            self.equipment.under(assumption),
            self.equipment.upload_mbit(assumption),
            seconds,
            seed,
        )

    def measured_iot_db(self, outcome: _core.UploadOutcome, assumption: Assumption) -> Floats:
        """As the cells' counters average it."""
        linear = self.equipment.for_all.get("iot_average", assumption.iot_average) == "linear"
        return outcome.linear_iot_db if linear else outcome.iot_db

    def seed(self, *purpose: int) -> int:
        """A seed of its own for each purpose."""
        return int(np.random.default_rng([self.settings.seed, *purpose]).integers(2**63))

    def run(self, scenarios: Sequence[Scenario]) -> list[_core.UploadOutcome]:
        return self.core.run(scenarios, self.settings.threads)
