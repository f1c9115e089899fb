"""Which cells are compared with which, and what that shows of throughput."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Flags, Floats
from .changes import cell_changes
from .estimates import Estimate, Sample, shares_of
from .groups import Groups, site_numbers
from .options import OPTIONS
from .panel import Panel
from .traffic import LOST, traffic_of


def _share(flags: Flags, members: Flags) -> float:
    return float(flags[members].mean()) if members.any() else 0


@dataclass(frozen=True)
class Effects:
    changed: Estimate
    #: The changed cells and their neighbours together.
    area: Estimate
    neighbours: Estimate

    @property
    def is_offset(self) -> bool:
        """Whether the area leans against the changed cells, or their neighbours surely went the other way."""
        own = self.changed.effect
        return own * self.area.effect <= 0 or own * self.neighbours.sure_sign() < 0


class Comparison:
    """The flags are by cell, in the order of both the panel and the groups."""

    def __init__(self, panel: Panel, groups: Groups, weights: Floats) -> None:
        changed, control, near = (groups.members(name) for name in ("changed", "control", "neighbour"))
        self.changes = cell_changes(panel, panel.log_throughput)
        self.traffic = traffic = traffic_of(panel, self.changes, changed)
        site = site_numbers(groups.table["site"])
        self.sample = Sample(traffic.counted(self.changes), self.changes.days, weights, site, OPTIONS.throughput_drift)
        #: All the cells that the change reaches, and all that it does not, whether or not they can be compared.
        self.reached, self.beyond = changed | near, control
        known, self.shifted = self.sample.known, traffic.rose | traffic.fell
        study, control, near = changed & known, control & known & ~traffic.lost, near & known
        needed = min(OPTIONS.controls_per_changed_cell * study.sum(), OPTIONS.enough_controls)
        #: Too few other unchanged cells have counters, so the neighbours are the controls.
        self.against_neighbours = bool(control.sum() < needed <= (near & ~traffic.lost).sum())
        if control.sum() < needed:
            control = near & ~traffic.lost & self.against_neighbours
        #: Traffic shifted in so many cells that they cannot be left out.
        self.confounded = max(_share(traffic.rose, study), _share(self.shifted, control)) > OPTIONS.max_shifted_share
        if not self.confounded:
            study, near, control = study & ~traffic.rose, near & ~traffic.rose, control & ~self.shifted
        self.study, self.neighbours, self.control = study, near, control
        #: The controls that lie outside the area.
        self.outside = control & (not self.against_neighbours)

    def _estimate(self, study: Flags, control: Flags) -> Estimate:
        found = self.sample.estimate(study, control)
        return found if self.changes.shorter_side_days >= 1 else Estimate(found.effect)

    def interval(self, found: Estimate) -> tuple[float, float]:
        low, high = found.interval
        # The shift may explain all of it.
        return (min(low, 0), max(high, 0)) if self.confounded else (low, high)

    @cached_property
    def effects(self) -> Effects:
        changed = self._estimate(self.study, self.control)
        if not self.neighbours.any():
            return Effects(changed, changed, Estimate(0))
        area, near = self.study | self.neighbours, self.neighbours
        return Effects(changed, *(self._estimate(members, self.outside) for members in (area, near)))

    @property
    def direction(self) -> int:
        """1 if the area surely gained, -1 if it surely lost, and else 0.

        Many neighbours that did not move drown a few changed cells in their noise. So the changed cells may decide,
        unless their effect is offset.
        """
        # No throughput is left to take an interval from.
        if self.traffic.lost[self.study | self.neighbours].all() and self.traffic.shorter_side_days >= 1:
            return -1
        effects, tests = self.effects, 1 + bool(self.neighbours.any() and self.outside.any())
        own = 0 if effects.is_offset else effects.changed.sure_sign(tests)
        return 0 if self.confounded else effects.area.sure_sign(tests) or own

    @property
    def collapsed(self) -> Flags:
        """The cells that lost their traffic, or much of both traffic and throughput."""
        slower = self.sample.change - self.sample.mean(self.outside) < -math.log(OPTIONS.shift_factor)
        return self.traffic.lost | (self.traffic.fell & slower)

    @property
    def has_collapse(self) -> bool:
        excess = _share(self.collapsed, self.reached) - _share(self.collapsed, self.beyond)
        return excess > OPTIONS.max_collapsed_share

    @property
    def gains_at_worst(self) -> bool:
        """Whether the area gains even if the change is to blame for all that is in doubt.

        A cell that sheds its slowest users looks faster. And counters may have vanished because the traffic did.
        """
        traffic, change = self.traffic, self.sample.change - self.sample.mean(self.outside)
        change = np.where(self.shifted, np.minimum(change, np.minimum(np.nan_to_num(traffic.shift), 0)), change)
        here, elsewhere = (_share(traffic.vanished, members) for members in (self.reached, self.beyond))
        change[traffic.vanished] = LOST * (1 - elsewhere / here) if here > elsewhere else np.nan
        return bool(shares_of(self.sample.weights, self.reached & np.isfinite(change)) @ np.nan_to_num(change) > 0)
