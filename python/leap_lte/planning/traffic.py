"""Where the throughput model gets each cell's traffic from, and what it has to assume."""

import numpy as np

from .. import _core
from .._typing import Flags, Floats
from ..errors import some_of
from ..radio.technology import DEFAULT_BANDWIDTH_MHZ
from ..settings import DEFAULT_UTILISATION
from .equipment_account import equipment_lines, no_effect_warnings
from .network import Carrier, Network
from .stand_in import USUAL_ALPHA, USUAL_P0_DBM

#: The utilisation from which a cell is overloaded.
FULL_UTILISATION = _core.full_utilisation()


def is_overloaded(utilisation: Floats) -> Flags:
    # A cell whose traffic was fitted to the threshold must not pass under it by a rounding error.
    return utilisation >= FULL_UTILISATION - 1e-3


def _measured(network: Network, column: str) -> Flags:
    return network.serves & ~np.isnan(network.cells.numbers(column))


def in_words(values: Floats) -> str:
    """The distinct values, such as "23 or 26"."""
    return " or ".join(f"{value:g}" for value in np.unique(values))


def assumed_utilisation(network: Network, carrier: Carrier) -> float | None:
    """The mean utilisation of the carrier's cells that measured no traffic. None where they follow those that did."""
    measured = (_measured(network, "prb_utilisation") | _measured(network, "uplink_mbps"))[carrier.rows]
    if measured[network.serves[carrier.rows]].all():
        return None
    return network.settings.utilisation or (None if measured.any() else DEFAULT_UTILISATION)


def assumptions(network: Network) -> tuple[list[str], list[str]]:
    """What the throughput model assumes for this network, and those of the sentences that are warnings."""
    cells, settings, serves = network.cells, network.settings, network.serves
    by_utilisation = _measured(network, "prb_utilisation")
    by_mbps = _measured(network, "uplink_mbps") & ~by_utilisation
    unmeasured = serves & ~by_utilisation & ~by_mbps
    lines = [f"UEs have {in_words(network.ue_power.total_dbm[serves])} dBm in all", *equipment_lines(network)]
    warnings = no_effect_warnings(network)
    for where, source in ((by_utilisation, "prb_utilisation"), (by_mbps, "uplink_mbps")):
        if where.any():
            lines.append(f"traffic of {where.sum():,} cell(s) is from {source}")
    if unmeasured.any():
        follows = "load" if _measured(network, "load").any() else "reports"
        means = {assumed_utilisation(network, one) for one in network.carriers if unmeasured[one.rows].any()}
        levels = ("as in the other cells" if mean is None else f"at a mean utilisation of {mean:g}" for mean in means)
        level = " or ".join(sorted(levels))
        line = f"{unmeasured.sum():,} cell(s) have no prb_utilisation or uplink_mbps"
        line += f", so traffic follows their {follows}, {level}"
        (warnings if settings.utilisation is None else lines).append(line)
    if (unknown := serves & ~by_mbps & ~network.known).any():
        usual = f"P0 {USUAL_P0_DBM:g}, alpha {USUAL_ALPHA:g}"
        setting = f"their carrier's commonest setting, or else {usual}" if cells.has_setting[serves].any() else usual
        lines.append(f"{unknown.sum():,} cell(s) have no present setting, and are taken to run {setting}")
    if (full := serves & (cells.numbers("prb_utilisation") >= FULL_UTILISATION)).any():
        names = some_of(cells.ids.filter(full).to_list())
        warnings.append(f"these cells are full today, so their traffic may be more than is assumed: {names}")
    if np.isnan(cells.by_carrier("bandwidth_mhz", np.nan)[serves]).any():
        lines.append(f"a carrier without bandwidth_mhz has {DEFAULT_BANDWIDTH_MHZ:g} MHz")
    return lines + warnings, warnings
