"""What a run tells its user about the model."""

import numpy as np

from ..errors import some_of
from ..radio.technology import DEFAULT_BANDWIDTH_MHZ, NR, NR_ABSENT_ALPHA
from . import traffic
from .network import Network

SATURATED_NOTE = (
    "it scores one resource block, so it suits a saturated network and no other. To plan for throughput at your real "
    "load, give --model throughput, and put prb_utilisation, p0_dbm and alpha in the cell table"
)
NOT_CONVERGED = (
    "the model's fixed point of load and interference did not converge, so its predictions are unsure; this happens "
    "where cells are close to overload, or where closed loops drive each other's power up"
)


def model_assumptions(network: Network) -> tuple[list[str], list[str]]:
    """What the network's model assumes, and those of the sentences that are warnings."""
    if network.settings.model == "throughput":
        lines, warnings = traffic.assumptions(network)
    else:
        pmax_dbm = traffic.in_words(network.ue_power.pmax_dbm[network.serves])
        lines, warnings = (
            [SATURATED_NOTE, f"UEs have {pmax_dbm} dBm for each resource block"],
            _unequal_bandwidths(network),
        )
    return lines + _nr_assumptions(network), warnings


def _unequal_bandwidths(network: Network) -> list[str]:
    cells, narrow = network.cells, np.zeros_like(network.serves)
    bandwidth_mhz = cells.by_carrier("bandwidth_mhz", DEFAULT_BANDWIDTH_MHZ)
    for rows in (carrier.rows for carrier in network.carriers):
        narrow[rows] = bandwidth_mhz[rows] < bandwidth_mhz[rows].max()
    if not narrow.any():
        return []
    return [
        "the per-block model takes all cells of a carrier to share every resource block, and so overstates what a "
        f"narrow cell does to a wider one; bandwidth_mhz is under the carrier's widest in {narrow.sum():,} cell(s): "
        + some_of(cells.ids.filter(narrow).to_list())
    ]


def _nr_assumptions(network: Network) -> list[str]:
    cells, nr = network.cells, network.serves & network.cells.is_nr
    if not nr.any():
        return []
    lines = [f"{nr.sum():,} cell(s) are NR, with the path loss of their SSB; beamforming is not modelled"]
    if np.isnan(cells.by_carrier("scs_khz", np.nan)[nr]).any():
        lines.append(f"an NR carrier without scs_khz has {NR.default_scs_khz:g} kHz")
    if network.settings.hold_nr_alpha:
        lines.append(f"NR cells keep today's alpha, or else {NR_ABSENT_ALPHA:g}")
    return lines
