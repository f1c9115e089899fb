"""Whether throughput has fallen since a change: the look that the loop takes before its next step."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from .._typing import Flags, Floats
from .changes import Days, cell_changes
from .estimates import shares_of
from .options import OPTIONS
from .panel import Panel
from .result import named_changes
from .traffic import traffic_of, weights_of


@dataclass(frozen=True)
class Outcome:
    """What was measured since a change. Effects are relative: -0.3 is 30% less throughput."""

    #: Whether throughput fell by more than ordinary days explain.
    has_fallen: bool
    #: Over the changed cells and their neighbours, each counting by its traffic.
    effect: float
    #: Over the changed cells alone.
    changed_effect: float
    #: `cell_id` and `effect` of those that lost more than the network drifts, worst first.
    fallen_cells: pl.DataFrame
    #: How much was compared on the shorter side of the change.
    days: float

    @property
    def sentence(self) -> str:
        """The measured change, and after a fall the cells, to follow a colon."""
        if not self.has_fallen:
            return f"measured uplink throughput moved by {self.effect:+.0%}"
        return (
            f"measured uplink throughput fell by {-min(self.effect, self.changed_effect):.0%}, "
            f"most in {named_changes(self.fallen_cells, 'effect')}"
        )


def _margin(days: Days, shares: Floats) -> float:
    """How far the mean of these cells may stray. Its noise from day to day is shrunk towards a usual one."""
    squares = days.hours @ (shares @ days.residuals) ** 2
    prior = OPTIONS.prior_days * OPTIONS.prior_day_deviation**2 * days.hours.max(initial=1)
    variance = (squares + prior) / (max(days.degrees_of_freedom, 0) + OPTIONS.prior_days) * days.variance_ratio
    return OPTIONS.throughput_drift + OPTIONS.fall_deviations * math.sqrt(variance)


def outcome_of(
    counters: pl.DataFrame, changed: Iterable[str], applied_at: datetime, neighbours: Iterable[str] | None = None
) -> Outcome | None:
    """Compares cells with their own past; None while the counters are too few, or have no throughput.

    `counters` is a table as in `Counters`, best with a week before `applied_at`, which is on their clock. They should
    hold no other change. Without `neighbours`, every other cell of the counters is one.

    Throughput has fallen if the whole area's has, or if that of the changed cells has and the area shows no gain.
    Missing rows are never taken for a fall, but rows without traffic are.
    """
    if "throughput_mbps" not in counters or not len(counters):
        return None
    ids = counters["cell_id"].unique().sort()
    panel, is_changed = Panel(counters, ids, applied_at), ids.is_in(list(changed)).to_numpy()
    in_area = is_changed | (True if neighbours is None else ids.is_in(list(neighbours)).to_numpy())
    changes = cell_changes(panel, panel.log_throughput)
    traffic, weights = traffic_of(panel, changes, is_changed), weights_of(panel)
    # Other users came, so the cell's throughput tells little of the change.
    change = np.where(traffic.rose, np.nan, traffic.counted(changes))
    known = np.isfinite(change)
    days = traffic.shorter_side_days if traffic.lost.any() else changes.shorter_side_days
    if days < OPTIONS.fall_min_days or not (known & is_changed).any():
        return None

    def mean_and_fall(members: Flags) -> tuple[float, bool]:
        shares = shares_of(weights, members & known)
        mean = float(shares @ np.nan_to_num(change))
        return mean, mean < -_margin(changes.days, shares)

    (area, area_fell), (own, own_fell) = mean_and_fall(in_area), mean_and_fall(is_changed)
    cells = pl.DataFrame({"cell_id": ids, "effect": np.expm1(change)})
    return Outcome(
        has_fallen=area_fell or (own_fell and area < 0),
        effect=math.expm1(area),
        changed_effect=math.expm1(own),
        fallen_cells=cells.filter(in_area & (change < -OPTIONS.throughput_drift)).sort("effect", "cell_id"),
        days=float(days),
    )
