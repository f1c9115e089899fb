"""What became of each cell's traffic: how much the cell counts, and whether it still has the same users."""

import math
from dataclasses import dataclass

import numpy as np

from .._typing import Flags, Floats
from .changes import Changes, Slots, ratio
from .options import OPTIONS
from .panel import Panel

#: The change of log throughput that a cell without traffic counts as.
LOST = math.log(OPTIONS.lost_share)


@dataclass(frozen=True)
class Traffic:
    #: After over before, or NaN without a volume.
    factor: Floats
    #: The logarithm of that, less the network's.
    shift: Floats
    #: The cell was in steady use, and its counters now show next to nothing.
    lost: Flags
    #: It was in steady use, and has no throughput since, for no reason that the counters show.
    vanished: Flags
    #: As in `Changes`, but hours without traffic count too.
    shorter_side_days: float

    @property
    def rose(self) -> Flags:
        return self.shift > math.log(OPTIONS.shift_factor)

    @property
    def fell(self) -> Flags:
        return (self.shift < -math.log(OPTIONS.shift_factor)) | self.lost

    def counted(self, changes: Changes) -> Floats:
        """The changes of log throughput. A loss of traffic may be the change's doing, so it excuses nothing."""
        return np.select([self.lost, self.fell], [LOST, changes.raw_change], changes.change)


def _network_shift(shift: Floats, changed: Flags) -> float:
    """What the changed and the other cells share."""
    sides = (shift[side & ~np.isnan(shift)] for side in (changed, ~changed))
    return float(np.median([0, *(np.median(side) if len(side) else 0 for side in sides)]))


def traffic_of(panel: Panel, changes: Changes, changed: Flags) -> Traffic:
    has_volume, is_active = np.isfinite(panel.traffic_mbps), panel.throughput_mbps > 0
    is_counted = panel.is_counted
    slots = Slots(panel, np.asarray(is_counted.any(axis=0)))
    before_mbps, after_mbps = slots.levels(panel.traffic_mbps, has_volume)
    factor = ratio(after_mbps, before_mbps)
    shift = np.log(np.maximum(factor, OPTIONS.lost_share**2))
    active_before, active_after = slots.levels(is_active.astype(np.float32), is_counted)
    active, counted = (flags[:, panel.before].sum(axis=1, dtype=float) for flags in (is_active, is_counted))
    steady = ratio(active, counted) >= OPTIONS.steady_share
    lost = steady & (np.where(np.isnan(factor), ratio(active_after, active_before), factor) < OPTIONS.lost_share)
    vanished = steady & ~lost & np.isnan(changes.change)
    return Traffic(factor, shift - _network_shift(shift, changed), lost, vanished, slots.shorter_side_days)


def weights_of(panel: Panel, load: Floats | None = None, *, by_load: bool = False) -> Floats:
    """As in the plan's objective: a cell counts by its traffic, or else by its load. Both are from before the change.

    `load` is the cell table's, and `by_load` says that the plan's model looks at no traffic.
    """

    def mean_before(column: str) -> Floats:
        values = (panel.traffic_mbps if column == "uplink_mbps" else panel.grid(column))[:, panel.before]
        return ratio(np.nansum(values, axis=1, dtype=float), np.isfinite(values).sum(axis=1))

    columns = ("load", "uplink_mbps") if by_load else ("uplink_mbps", "load")
    choices = [mean_before(column) for column in columns if column in panel.table]
    if load is not None:
        choices.insert(int("load" in panel.table) if by_load else len(choices), load)
    for weights in choices:
        if (usable := weights > 0).any():
            return np.where(usable, weights, np.median(weights[usable]))
    return np.ones(len(panel.ids))
