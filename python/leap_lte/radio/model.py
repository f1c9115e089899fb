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


def _by_spacing(formula: Callable[[float], float], scs_khz: ArrayLike) -> Floats:
    spacings, places = np.unique(scs_khz, return_inverse=True)
    values: Floats = np.array([formula(spacing) for spacing in spacings])[places].reshape(np.shape(scs_khz))[()]
    return values


def noise_dbm(noise_figure_db: float, scs_khz: ArrayLike) -> Floats:
    """Thermal noise plus the noise figure, in one resource block."""
    return _by_spacing(lambda spacing: _core.noise_dbm(noise_figure_db, spacing), scs_khz)


def wider_noise_dbm(at_15_khz_dbm: float, scs_khz: ArrayLike) -> Floats:
    """The noise in one resource block, from that in LTE's."""
    return at_15_khz_dbm + (noise_dbm(0, scs_khz) - noise_dbm(0, 15))


def block_p0_dbm(p0_dbm: ArrayLike, scs_khz: ArrayLike) -> Floats:
    """The power per resource block that a signalled P0 stands for. At 15 kHz they are the same."""
    per_block: Floats = np.add(p0_dbm, _by_spacing(_core.p0_offset_db, scs_khz))
    return per_block


def transmit_power_dbm(p0_dbm: ArrayLike, alpha: ArrayLike, loss_db: ArrayLike, pmax_dbm: ArrayLike = np.inf) -> Floats:
    """Open-loop PUSCH power per resource block, from the P0 of `block_p0_dbm`."""
    return elementwise(_core.transmit_power_dbm, p0_dbm, alpha, loss_db, pmax_dbm)


def sinr_db(power_dbm: ArrayLike, loss_db: ArrayLike, iot_db: ArrayLike, noise_dbm: ArrayLike) -> Floats:
    return elementwise(_core.sinr_db, power_dbm, loss_db, iot_db, noise_dbm)


def p0_for_sinr_dbm(
    wanted_db: ArrayLike, alpha: ArrayLike, loss_db: ArrayLike, iot_db: ArrayLike, noise_dbm: float
) -> Floats:
    """The P0 that gives a UE this SINR, if it has the power. SINR follows P0 dB for dB.

    `noise_dbm` is that of a block at 15 kHz. A wider block has as much more power as noise, so the P0 is the same.
    """
    p0_dbm: Floats = np.subtract(wanted_db, sinr_db(transmit_power_dbm(0, alpha, loss_db), loss_db, iot_db, noise_dbm))
    return p0_dbm


def rate_bps_hz(sinr_db: ArrayLike, link_model: str) -> Floats:
    return elementwise(lambda sinr: _core.rate_bps_hz(sinr, link_model), sinr_db)


def occupancy(utilisation: ArrayLike, heard: ArrayLike, reports: ArrayLike) -> Floats:
    return elementwise(_core.occupancy, utilisation, heard, reports)


def next_noise_floor_db(floor_db: ArrayLike, excess_db: ArrayLike, noise_share: ArrayLike) -> Floats:
    """One step towards the floor at which a model gives the measured IoT, which is `excess_db` above the model's now.

    `noise_share` is the rise of the model's IoT for a dB more of floor.
    """
    return elementwise(lambda *columns: _core.next_noise_floor_db(columns), floor_db, excess_db, noise_share)
