"""Calibration of each cell's noise floor to its measured IoT, for the interference that reports do not show.

With the floor F >= 1 and the reported interference I, both linear over thermal noise, the secant method solves

    E 10 log10(F + I) = measured_iot_db

under today's settings. If the measurement is a linear mean, F = 10^(measured_iot_db / 10) - E I.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Flags, Floats
from ..radio.model import next_noise_floor_db
from .network import Network

#: Model and measurement disagree grossly past these differences.
GROSSLY_ABOVE_MODEL_DB = 10.0
GROSSLY_BELOW_MODEL_DB = 6.0
_TOLERANCE_DB = 0.01
_MAX_STEPS = 30
#: Far over any mean interference. The log of a sum with it is straight, so the mean of dB gives the linear mean.
_HIGH_FLOOR_DB = 60.0


@dataclass(frozen=True)
class Calibration:
    #: Noise plus unreported interference, over noise.
    noise_floor_db: Floats
    #: The measurement less the model without a floor; NaN where there is nothing to compare.
    mismatch_db: Floats


def gross_mismatch(mismatch_db: Floats) -> Flags:
    return (mismatch_db > GROSSLY_ABOVE_MODEL_DB) | (mismatch_db < -GROSSLY_BELOW_MODEL_DB)


def comparable_iot_db(network: Network) -> Floats:
    """`measured_iot_db` of the cells whose interferers all have a present setting; NaN elsewhere."""
    cells, histograms = network.cells, network.statistics.histograms
    measured_db = np.where(network.involved & network.settings.calibrate, cells.numbers("measured_iot_db"), np.nan)
    if not np.isnan(measured_db).all():
        measured_db[histograms.pair_victim[~network.known[histograms.pair_source]]] = np.nan
    return measured_db


def calibrate(network: Network, average: str | None = None) -> Calibration:
    """In the per-block model. `average` replaces the setting `iot_average`."""
    cells, measured_db = network.cells, comparable_iot_db(network)
    noise_floor_db, comparable = np.zeros(len(cells)), ~np.isnan(measured_db)
    if not comparable.any():
        return Calibration(noise_floor_db, measured_db)

    if (average or network.settings.iot_average) == "linear":
        setting, high_db = network.running, np.full(len(cells), _HIGH_FLOOR_DB)
        with_floor_db = network.iot_db(setting.p0_dbm, setting.alpha, high_db, at=comparable, precise=True)
        interference = np.maximum(10 ** (with_floor_db / 10) - 10 ** (high_db / 10), 0)
        floor = np.fmax(10 ** (measured_db / 10) - interference, 1)
        return Calibration(10 * np.log10(floor), measured_db - 10 * np.log10(1 + interference))

    def model_db(at: Flags) -> Floats:
        return network.iot_db(cells.numbers("p0_dbm"), cells.numbers("alpha"), noise_floor_db, at=at)

    excess_db = mismatch_db = measured_db - model_db(comparable)
    # The secant method, in linear units. The geometric mean of floor + I rises at least as fast as the floor.
    pending, slope = mismatch_db > _TOLERANCE_DB, np.ones(len(cells))
    for _ in range(_MAX_STEPS):
        if not pending.any():
            break
        last_floor, last_model = 10 ** (noise_floor_db / 10), 10 ** ((measured_db - excess_db) / 10)
        stepped_db = next_noise_floor_db(noise_floor_db, excess_db, slope * last_floor / last_model)
        noise_floor_db[pending] = stepped_db[pending]
        excess_db = measured_db - model_db(pending)
        floor, model = 10 ** (noise_floor_db / 10), 10 ** ((measured_db - excess_db) / 10)
        pending &= (np.abs(excess_db) > _TOLERANCE_DB) & (floor != last_floor)
        slope[pending] = np.fmax((model - last_model)[pending] / (floor - last_floor)[pending], 1)
    return Calibration(noise_floor_db, mismatch_db)
