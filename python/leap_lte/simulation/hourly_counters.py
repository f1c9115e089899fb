"""The hourly counters of a simulated city, under today's settings and then under a plan."""

import dataclasses
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, some_of
from ..planning.core_inputs import PowerControls
from ..planning.plan import Plan
from ..settings import Settings
from ..uploads.sample import sample_reports
from ..uploads.simulator import Scenario, Simulator
from .traffic import running

#: A Monday.
FIRST_HOUR = datetime(2030, 1, 7, tzinfo=UTC)
#: The uploads of this time stand for an hour's, so the counters are noisier than a real cell's.
_SECONDS_PER_HOUR = 20.0
#: Assumptions: traffic peaks at this hour, and falls to this share of the peak twelve hours from it.
_BUSY_HOUR, _NIGHT_SHARE = 18, 0.3
#: An assumption: the standard deviation of the log of a cell's traffic from day to day.
_DAILY_SPREAD = 0.1


def _planned(plan: Plan, cells: Cells, today: PowerControls) -> PowerControls:
    if len(strangers := plan.table["cell_id"].filter(cells.rows_of(plan.table["cell_id"]) == NO_CELL)):
        raise InputError(
            f"the simulated city lacks the plan's cell(s) {some_of(strangers.to_list())}; "
            "give the options that made the plan's city"
        )
    p0_dbm, alpha = plan.by_row(cells, "p0_dbm", "alpha")
    kept = np.isnan(p0_dbm)
    return PowerControls(np.where(kept, today.p0_dbm, p0_dbm), np.where(kept, today.alpha, alpha))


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
    cells: Cells, reports: pl.DataFrame, traffic_mbps: Floats, days: int, plan: Plan | None, settings: Settings
) -> pl.DataFrame:
    """A counter table of `days` from `FIRST_HOUR`, and with a plan, as many more. `traffic_mbps` is the busy hour's."""
    simulator = Simulator(sample_reports(reports, cells), cells, Settings(seed=settings.seed, threads=settings.threads))
    today = running(simulator, traffic_mbps, _SECONDS_PER_HOUR)
    peaks = [today] * days
    if plan is not None:
        peaks += [dataclasses.replace(today, setting=_planned(plan, cells, today.setting))] * days
    table = pl.concat(hour for day, peak in enumerate(peaks) for hour in _day(simulator, peak, day))
    return table.with_columns(pl.col(pl.Float64).round(4))
