"""LTE's ranges: the grid of settings, which the core defines, and those of measurements."""

import numpy as np

from .. import _core
from .._typing import Flags, Floats
from .model import elementwise

LTE = _core.Grid("lte")
ALPHAS = tuple(LTE.alphas)
P0_RANGE_DBM = LTE.p0_range_dbm
BANDWIDTHS_MHZ = tuple(_core.bandwidths_mhz())
DEFAULT_BANDWIDTH_MHZ = 10.0
#: TS 36.101, 5.7.3, and TS 36.211, 6.11. NR's go higher.
HIGHEST_EARFCN, HIGHEST_PCI = 262_143, 503
RS_POWER_RANGE_DBM = (-60, 50)
RSRP_RANGE_DBM = (-156, -20)
#: Index n reports an RSRP in [n - 141, n - 140) dBm (TS 36.133); this is the offset of the middle.
RSRP_INDEX_OFFSET_DBM = -140.5
RSRP_INDEX_RANGE = (-17, 97)


def snap_alpha(alpha: Floats) -> Floats:
    """The signallable alpha that each value stands for, or NaN."""
    nearest = elementwise(LTE.nearest_alpha, alpha)
    return np.where(np.abs(alpha - nearest) < 1e-6, nearest, np.nan)


def valid_p0(p0_dbm: Floats) -> Flags:
    valid: Flags = elementwise(LTE.nearest_p0, p0_dbm) == p0_dbm
    return valid


def p0_at_least(p0_dbm: Floats) -> Floats:
    """The next step of P0 at or above each value. It may be outside the range."""
    return elementwise(LTE.p0_at_least, p0_dbm)


def describe_p0() -> str:
    return f"a whole number from {P0_RANGE_DBM[0]} to {P0_RANGE_DBM[1]}"


def describe_alpha() -> str:
    return "one of {:g}, {:g}, {:g} ... {:g}".format(*ALPHAS[:3], ALPHAS[-1])


def alpha_token(alpha: float) -> str:
    """The name of alpha in TS 36.331, in capitals: AL0, AL04 ... AL09, AL1."""
    return "AL" + f"{alpha:g}".replace(".", "")
