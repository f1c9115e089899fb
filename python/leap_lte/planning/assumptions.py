"""What a run tells its user about the model."""

from . import traffic
from .network import Network

SATURATED_NOTE = (
    "it scores one resource block, so it suits a saturated network and no other. To plan for throughput at your real "
    "load, give --model throughput, and put prb_utilisation, p0_dbm and alpha in the cell table"
)


def model_assumptions(network: Network) -> tuple[list[str], list[str]]:
    """What the network's model assumes, and those of the sentences that are warnings."""
    if network.settings.model == "throughput":
        return traffic.assumptions(network)
    return [SATURATED_NOTE, f"UEs have {network.settings.pmax_dbm:g} dBm for each resource block"], []
