"""Constants and formulas of LTE uplink power control."""

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Flags, Floats

ALPHAS = (0.0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
P0_RANGE_DBM = (-126, 24)
RS_POWER_RANGE_DBM = (-60, 50)
RSRP_RANGE_DBM = (-156, -20)
#: Index n reports an RSRP in [n - 141, n - 140) dBm (TS 36.133); this is the offset of the middle.
RSRP_INDEX_OFFSET_DBM = -140.5
RSRP_INDEX_RANGE = (-17, 97)
THERMAL_NOISE_PER_RB_DBM = -174 + 10 * float(np.log10(180e3))


def transmit_power_dbm(p0_dbm: ArrayLike, alpha: ArrayLike, loss_db: ArrayLike, pmax_dbm: float) -> Floats:
    """Open-loop PUSCH power per resource block (TS 36.213, 5.1.1.1): min(Pmax, P0 + alpha * PL)."""
    power: Floats = np.minimum(pmax_dbm, np.add(p0_dbm, np.multiply(alpha, loss_db)))
    return power


def snap_alpha(alpha: Floats) -> Floats:
    """The signallable alpha that each value stands for, or NaN."""
    tenths = np.round(alpha, 1)
    return np.where(np.isin(tenths, ALPHAS) & (np.abs(alpha - tenths) < 1e-6), tenths, np.nan)


def valid_p0(p0_dbm: Floats) -> Flags:
    valid: Flags = (p0_dbm == np.round(p0_dbm)) & (P0_RANGE_DBM[0] <= p0_dbm) & (p0_dbm <= P0_RANGE_DBM[1])
    return valid


def alpha_token(alpha: float) -> str:
    """The name of alpha in TS 36.331, in capitals: AL0, AL04 ... AL09, AL1."""
    return "AL" + f"{alpha:g}".replace(".", "")
