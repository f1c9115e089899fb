"""Whether a carrier has changed so little since an earlier solve that the caution found then still applies."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Floats
from .carrier_problem import CarrierProblem


@dataclass(frozen=True)
class LikenessOptions:
    """Chosen by reasoning: a small change of load lies within them, and a first plan for the carrier does not."""

    #: The share of the cells that may run another setting.
    share_changed: float = 0.05
    #: The logs of the cells' traffic and IoT may move by this much, root mean square, and by the next on average.
    scatter: float = 0.25
    shift: float = 0.05


OPTIONS = LikenessOptions()
_TRAFFIC = "load", "utilisation", "uplink_mbps"
_MAY_DIFFER = {*_TRAFFIC, "measured_iot_db", "today", "running", "start", "start_multipliers"}


def _equal(now: Any, then: Any) -> bool:
    if isinstance(now, np.ndarray):
        return np.array_equal(now, then, equal_nan=True)
    if dataclasses.is_dataclass(now):
        return _equal(tuple(vars(now).values()), tuple(vars(then).values()))
    if isinstance(now, tuple):
        return len(now) == len(then) and all(map(_equal, now, then))
    return bool(now == then)


def _near(now: Floats, then: Floats) -> bool:
    """Whether two columns differ little. Both are non-negative, and NaN where they do not apply."""
    if not np.array_equal(np.isnan(now), np.isnan(then)):
        return False
    if not (used := now + then > 0).any():
        return True
    # Close to the log of the ratio, and finite where one is zero.
    change = 2 * (now - then)[used] / (now + then)[used]
    return bool(np.sqrt(np.mean(change**2)) <= OPTIONS.scatter and abs(change.mean()) <= OPTIONS.shift)


def is_like(now: CarrierProblem, then: CarrierProblem) -> bool:
    """Traffic, measured IoT and today's settings may have moved a little, and nothing else at all."""
    inputs, earlier = vars(now.inputs), vars(then.inputs)
    return (
        now.carrier is then.carrier
        and (now.settings, now.belief) == (then.settings, then.belief)
        and dataclasses.replace(now.limits, time_limit_s=then.limits.time_limit_s) == then.limits
        and np.array_equal(now.judged, then.judged)
        and all(_equal(inputs[name], earlier[name]) for name in inputs.keys() - _MAY_DIFFER)
        and all(_near(inputs[name], earlier[name]) for name in _TRAFFIC)
        and _near(10 ** (now.inputs.measured_iot_db / 10), 10 ** (then.inputs.measured_iot_db / 10))
        and bool(now.inputs.running.differ_from(then.inputs.running).mean() <= OPTIONS.share_changed)
    )
