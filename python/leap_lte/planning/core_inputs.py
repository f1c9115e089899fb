"""What crosses into the core. `rust/binding/src/inputs.rs` reads these by attribute. NaN stands for a missing value."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._typing import Flags, Floats
from ..cells.table import Cells
from ..radio.technology import LTE, NR
from ..settings import Settings


@dataclass(frozen=True)
class ByCell:
    """Arrays with one value per row of the cell table."""

    def pick(self, rows: NDArray[np.uint32]) -> Self:
        """The same for some rows only."""

        def picked(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(picked, value))
            if isinstance(value, dict):
                return {name: picked(each) for name, each in value.items()}
            return (
                value.pick(rows)
                if isinstance(value, ByCell)
                else value[rows]
                if isinstance(value, np.ndarray)
                else value
            )

        return dataclasses.replace(self, **{name: picked(value) for name, value in vars(self).items()})


@dataclass(frozen=True)
class PowerControls(ByCell):
    p0_dbm: Floats
    alpha: Floats
    #: The SINR that a closed loop steers to; NaN in an open-loop cell, and None if all are.
    target_db: Floats | None = None

    @property
    def targets_db(self) -> Floats:
        return np.full(len(self.p0_dbm), np.nan) if self.target_db is None else self.target_db

    def differ_from(self, other: "PowerControls") -> Flags:
        differ: Flags = (self.p0_dbm != other.p0_dbm) | (self.alpha != other.alpha)
        return differ | (np.abs(self.targets_db - other.targets_db) > 1e-9)


@dataclass(frozen=True)
class Equipment(ByCell):
    """`rust/core/src/radio/equipment.rs` describes the fields."""

    rx_antennas: Floats
    max_bps_hz: Floats
    link_gain_db: Floats
    #: A place among the schedulers.
    allocation: Floats
    low_sinr_db: Floats
    high_sinr_db: Floats


@dataclass(frozen=True)
class Scenario(ByCell):
    """One way that the network may really be."""

    equipment: Equipment
    upload_mbit: float
    #: Whether `measured_iot_db` is a linear mean.
    linear_iot: bool
    #: In the objective.
    weight: float


@dataclass(frozen=True)
class Multipliers(ByCell):
    """The Lagrange multipliers of each cell's constraints."""

    hard_cap: Floats
    soft_cap: Floats
    min_sinr: Floats
    min_rate: Floats


@dataclass(frozen=True)
class Transmitters(ByCell):
    """What decides the interference on one resource block."""

    setting: PowerControls
    utilisation: Floats
    noise_floor_db: Floats
    #: Whether UEs stop at Pmax.
    clip: bool


@dataclass(frozen=True)
class CellInputs(ByCell):
    load: Floats
    reports: Floats
    #: This and the next two are measurements under today's settings.
    utilisation: Floats
    uplink_mbps: Floats
    measured_iot_db: Floats
    bandwidth_mhz: Floats
    uplink_share: Floats
    #: Noise plus unreported interference, over noise.
    noise_floor_db: Floats
    iot_limit_db: Floats
    lowest: PowerControls
    highest: PowerControls
    #: Keeps today's setting.
    held: Flags
    #: Takes the setting of its peer group, unless it is held.
    imputed: Flags
    peer_group: NDArray[np.uint32]
    today: PowerControls
    #: Today's, or else what stands in for it.
    running: PowerControls
    #: What `max_total_loss` counts from.
    reference: PowerControls
    start: PowerControls
    start_multipliers: Multipliers
    #: Of the throughput model.
    scenarios: tuple[Scenario, ...] = ()

    def outside_bounds(self, setting: PowerControls) -> Flags:
        outside: Flags = (setting.p0_dbm < self.lowest.p0_dbm) | (setting.p0_dbm > self.highest.p0_dbm)
        outside |= (setting.alpha < self.lowest.alpha) | (setting.alpha > self.highest.alpha)
        return outside & np.isnan(self.running.targets_db)


@dataclass(frozen=True)
class CarrierSettings:
    """The user's settings, and what differs from one carrier to the next."""

    user: Settings
    technology: str
    scs_khz: float
    #: On one resource block, in the per-block model.
    pmax_dbm: float
    ue_power_dbm: float


@dataclass(frozen=True)
class UePower:
    """By cell, in dBm."""

    total_dbm: Floats
    #: The per-block model's limit on one block. It is as far from `pmax_dbm` as the total is from its setting.
    pmax_dbm: Floats

    @classmethod
    def of(cls, cells: Cells, settings: Settings) -> Self:
        total_dbm = cells.by_carrier("ue_power_dbm", settings.ue_power_dbm)
        return cls(total_dbm, settings.pmax_dbm + (total_dbm - settings.ue_power_dbm))


def carrier_settings(cells: Cells, settings: Settings, power: UePower, row: int) -> CarrierSettings:
    """Those of the carrier of the cell in `row`."""
    technology = NR if cells.is_nr[row] else LTE
    return CarrierSettings(settings, technology.name, cells.scs_khz[row], power.pmax_dbm[row], power.total_dbm[row])


@dataclass(frozen=True)
class SolveLimits:
    """The limits in force for one carrier in one solve; None where one is off."""

    iot_limit_db: float
    cushion_db: float
    iot_tolerance_db: float
    #: The mean of the cells that measured no traffic. With None they follow the others, load for load.
    assumed_utilisation: float | None
    time_limit_s: float | None
    max_step_db: float | None
    max_loss: float | None
    max_total_loss: float | None
    min_gain: float | None
    max_changes: int | None
