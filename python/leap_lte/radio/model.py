"""The core's radio formulas, on arrays or numbers. `rust/core/src/radio` has each with its clause."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._typing import Floats

#: Each link model's description, by name.
LINK_MODELS = dict(_core.link_models())


def elementwise(formula: Callable[..., Floats], *arguments: ArrayLike) -> Floats:
    arrays = np.broadcast_arrays(*(np.asarray(values, np.float64) for values in arguments))
    # The empty index turns a result without dimensions into a number.
    return formula(*(np.array(values, copy=None, order="C").ravel() for values in arrays)).reshape(arrays[0].shape)[()]


def transmit_power_dbm(p0_dbm: ArrayLike, alpha: ArrayLike, loss_db: ArrayLike, pmax_dbm: float = np.inf) -> Floats:
    """Open-loop PUSCH power per resource block."""
    return elementwise(lambda p0, a, loss: _core.transmit_power_dbm(p0, a, loss, pmax_dbm), p0_dbm, alpha, loss_db)


def sinr_db(power_dbm: ArrayLike, loss_db: ArrayLike, iot_db: ArrayLike, noise_dbm: float) -> Floats:
    return elementwise(lambda power, loss, iot: _core.sinr_db(power, loss, iot, noise_dbm), power_dbm, loss_db, iot_db)


def p0_for_sinr_dbm(
    wanted_db: ArrayLike, alpha: ArrayLike, loss_db: ArrayLike, iot_db: ArrayLike, noise_dbm: float
) -> Floats:
    """The P0 that gives a UE this SINR, if it has the power. SINR follows P0 dB for dB."""
    p0_dbm: Floats = np.subtract(wanted_db, sinr_db(transmit_power_dbm(0, alpha, loss_db), loss_db, iot_db, noise_dbm))
    return p0_dbm


def rate_bps_hz(sinr_db: ArrayLike, link_model: str) -> Floats:
    return elementwise(lambda sinr: _core.rate_bps_hz(sinr, link_model), sinr_db)


def occupancy(utilisation: ArrayLike, hits: ArrayLike, reports: ArrayLike) -> Floats:
    return elementwise(_core.occupancy, utilisation, hits, reports)
