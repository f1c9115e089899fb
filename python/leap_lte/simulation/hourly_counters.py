"""The hourly counters of a simulated city, under today's settings and then under a plan."""

import dataclasses
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, some_of
from ..planning.plan import Plan
from ..settings import Settings
from ..uploads.sample import sample_reports
from ..uploads.simulator import Scenario, Simulator
from .traffic import running, with_counters

#: A Monday.
FIRST_HOUR = datetime(2030, 1, 7, tzinfo=UTC)
#: The uploads of this time stand for an hour's, so the counters are noisier than a real cell's.
_SECONDS_PER_HOUR = 20.0
#: Assumptions: traffic peaks at this hour, and falls to this share of the peak twelve hours from it.
_BUSY_HOUR, _NIGHT_SHARE = 18, 0.3
#: An assumption: the standard deviation of the log of a cell's traffic from day to day.
_DAILY_SPREAD = 0.1


def under_plan(cells: Cells, reports: pl.DataFrame, traffic_mbps: Floats, plan: Plan, seed: int) -> Cells:
    """The cell table once the plan is loaded."""
    if len(strangers := plan.table["cell_id"].filter(cells.rows_of(plan.table["cell_id"]) == NO_CELL)):
        raise InputError(
            f"the simulated city lacks the plan's cell(s) {some_of(strangers.to_list())}; "
            "give the options that made the plan's city"
        )
    names = "p0_dbm", "alpha"
    planned = {
        name: np.where(np.isnan(values), cells.numbers(name), values)
        for name, values in zip(names, plan.by_row(cells, *names), strict=True)
    }
    return with_counters(cells.with_columns(**planned), reports, traffic_mbps, seed)


def _day(simulator: Simulator, peak: Scenario, day: int) -> list[pl.DataFrame]:
    factor = np.random.default_rng(simulator.seed(4, day)).lognormal(0, _DAILY_SPREAD, len(peak.traffic_mbps))
    shares = np.interp(np.cos((np.arange(24) - _BUSY_HOUR) * np.pi / 12), (-1, 1), (_NIGHT_SHARE, 1))
    hours = [
        dataclasses.replace(peak, traffic_mbps=peak.traffic_mbps * factor * share, seed=simulator.seed(5, day, hour))
        for hour, share in enumerate(shares)
    ]
    return [
        pl.DataFrame(
            {
                "cell_id": simulator.cells.ids,
                "time": (FIRST_HOUR + timedelta(days=day, hours=hour)).isoformat(),
                "prb_utilisation": measured.utilisation,
                "uplink_mbps": measured.carried_mbps,
                "throughput_mbps": measured.throughput_mbps,
                "measured_iot_db": measured.iot_db,
                "load": measured.active_users,
            },
            nan_to_null=True,
        ).filter(simulator.serves)
        for hour, measured in enumerate(simulator.run(hours))
    ]


def hourly_counters(
    cells: Cells, reports: pl.DataFrame, traffic_mbps: Floats, days: int, later: Cells | None, settings: Settings
) -> pl.DataFrame:
    """A counter table of `days` from `FIRST_HOUR`, and as many more under the settings of `later`, if given."""
    simulator = Simulator(sample_reports(reports, cells), cells, Settings(seed=settings.seed, threads=settings.threads))
    today = running(simulator, traffic_mbps, _SECONDS_PER_HOUR)
    peaks = [today] * days
    if later is not None:
        setting = simulator.setting(later.numbers("p0_dbm"), later.numbers("alpha"))
        peaks += [dataclasses.replace(today, setting=setting)] * days
    table = pl.concat(hour for day, peak in enumerate(peaks) for hour in _day(simulator, peak, day))
    return table.with_columns(pl.col(pl.Float64).round(4))
