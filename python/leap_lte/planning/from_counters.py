"""What counters add to statistics: each cell's load under today's settings, and what they teach of the equipment."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ..cells.setting import differ, or_else, settings_of, with_settings
from ..cells.table import Cells
from ..counters.busy_hour import BusyHours, by_row, filled
from ..measurements.statistics import Statistics
from ..settings import Settings
from .earlier_measurements import MEASUREMENTS, carried_to_today, earlier_prefix, measured_earlier
from .learning.learner import with_learnt_equipment


@dataclass(frozen=True)
class WithCounters:
    statistics: Statistics
    assumptions: list[str]
    warnings: list[str]


def with_busy_hour(running: Cells, means: pl.DataFrame) -> Cells:
    """`running` with the busy hour's load, and the settings that it was measured under if those are not today's."""
    cells, today, ran = filled(running, means), settings_of(running), settings_of(means, like=running)
    for measurement in MEASUREMENTS:
        prefix, is_earlier = earlier_prefix(measurement), measurement in measured_earlier(running)
        counted = ~np.isnan(by_row(means, measurement, running))
        then = or_else(np.where(counted, ran, np.nan), settings_of(running, prefix) if is_earlier else today)
        if is_earlier or differ(then, today).any():
            cells = with_settings(cells, then, prefix)
    return cells


def with_counters(statistics: Statistics, settings: Settings, busy: BusyHours) -> WithCounters:
    statistics = statistics.with_cells(with_busy_hour(statistics.cells, busy.means))
    statistics, warnings = with_learnt_equipment(statistics, settings, busy.counters.table)
    statistics, carried = carried_to_today(statistics, settings)
    return WithCounters(statistics, carried, warnings)
