"""IoT caps that a cell exceeds only if `measured_iot_db` is a mean of dB.

A linear mean of the same interference is several dB higher. Taken for a mean of dB, it puts a cell over its cap and
silences the neighbours for nothing. So while the average is not stated, only the excess under both readings counts.
"""

import dataclasses

import numpy as np

from .._typing import Floats
from .calibration import calibrate
from .carrier_problem import CarrierProblem
from .problem import Problem


def _linear_reading_db(problem: Problem) -> Floats:
    """Today's IoT as a mean of dB, if the measurements are linear means."""
    network = problem.network
    if not problem.has_traffic:
        over = problem.measured_iot_db > problem.iot_limit_db
        floor_db = calibrate(network, "linear").noise_floor_db
        return network.iot_db(network.running.p0_dbm, network.running.alpha, floor_db, at=over)
    iot_db = np.full(len(network.cells), np.nan)
    for carrier in network.carriers:
        own = CarrierProblem.of(network, carrier, problem.inputs, problem.limits(carrier))
        linear = dataclasses.replace(
            max(own.belief.predicted, key=own.belief.predicted.__getitem__), iot_average="linear"
        )
        iot_db[carrier.rows] = own.rough_scorer(network.equipment, [linear]).cells().iot_db
    return iot_db


def eased_limits_db(problem: Problem) -> Floats:
    """Each cell's limit, raised by the part of today's excess that the linear reading does not have."""
    measured_db, limit_db = problem.measured_iot_db, problem.iot_limit_db
    over = measured_db > limit_db
    if "iot_average" not in problem.network.equipment.unstated or not over.any():
        return limit_db
    in_doubt_db = measured_db - np.fmax(_linear_reading_db(problem), limit_db)
    return np.where(over, limit_db + np.fmax(in_doubt_db, 0), limit_db)
