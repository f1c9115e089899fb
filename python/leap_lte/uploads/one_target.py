"""The search for one SINR target for all cells that steer, which the model's and the simulator's baselines share."""

from collections.abc import Callable
from functools import cache
from typing import Any

from .._typing import Flags
from ..cells.equipment import SINR_RANGE_DB
from ..radio.technology import describe_uniform

#: Throughput is flat wherever all UEs are at full power, so a climb starts from the best of these.
_FIRST_TARGETS_DB = range(0, 31, 5)
_STEPS_DB = (3, 1)


def best_target_db(merit: Callable[[int], Any], start_db: int | None = None) -> int:
    """The whole dB of a local maximum of `merit`, by pattern search."""
    merit = cache(merit)
    best = max(_FIRST_TARGETS_DB, key=merit) if start_db is None else start_db
    for step in _STEPS_DB:
        for move in (step, -step):
            while SINR_RANGE_DB[0] <= best + move <= SINR_RANGE_DB[1] and merit(best + move) > merit(best):
                best += move
    return best


def describe_setting(is_nr: Flags, p0_dbm: float, alpha: float, target_db: float | None = None) -> str:
    """`is_nr` is of the cells in which P0 and alpha rule. Without any of those, a target alone is named."""
    parts = [describe_uniform(int(p0_dbm), alpha, is_nr)] if len(is_nr) else []
    parts += [] if target_db is None else [f"SINR target {target_db:g} dB"]
    return ", ".join(parts) or "closed loops keep today's settings"
