"""The carrier of a simulated city, in each technology."""

from dataclasses import dataclass, field

from ..cells.table import Cells
from ..radio.technology import LTE, NR


@dataclass(frozen=True)
class CityCarrier:
    channel: int
    frequency_mhz: float
    macro_rs_power_dbm: float
    pico_rs_power_dbm: float
    #: The weakest and the strongest RSRP that a UE can report.
    rsrp_range_dbm: tuple[int, int]
    #: Further columns of the cell table.
    columns: dict[str, str | float] = field(default_factory=dict)


CARRIERS = {
    # 40 W and 4 W over the 600 subcarriers of 10 MHz. The RSRPs are those of TS 36.133.
    LTE.name: CityCarrier(5230, 700, 18.2, 8.2, (-140, -44)),
    # 200 W and 20 W over the 3,276 subcarriers of 100 MHz, in whole dBm. The RSRPs are those of TS 38.133.
    # The uplink has one slot in five, and two symbols of another (DDDSU).
    NR.name: CityCarrier(
        633_334,
        3500,
        18.0,
        8.0,
        (-156, -31),
        {"technology": NR.name, "scs_khz": 30, "bandwidth_mhz": 100.0, "uplink_share": 0.23},
    ),
}
#: The first NR-ARFCN of each range, its frequency and the step, both in MHz (TS 38.104, 5.4.2.1).
_NR_RASTER = ((2_016_667, 24_250.08, 0.06), (600_000, 3000.0, 0.015), (0, 0.0, 0.005))


def carrier_of(cells: Cells) -> CityCarrier:
    """For cells that share a carrier."""
    return CARRIERS[NR.name if cells.is_nr[0] else LTE.name]


def frequency_mhz(cells: Cells) -> float:
    """That of the cells' NR-ARFCN, or else that of their technology's generated city."""
    if not cells.is_nr[0] or (channel := int(cells.channel[0])) <= 0:
        return carrier_of(cells).frequency_mhz
    return next(
        start_mhz + step_mhz * (channel - first) for first, start_mhz, step_mhz in _NR_RASTER if channel >= first
    )
