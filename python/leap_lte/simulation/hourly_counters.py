"""The hourly counters of a simulated city, under today's settings and then under a plan."""

import dataclasses
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.setting import SETTING, TARGET, or_else, settings_of, with_settings
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, some_of
from ..planning.belief import Assumption
from ..planning.plan import Plan
from ..settings import Settings
from ..uploads.simulator import Scenario, Simulator
from .traffic import city_simulator, running, with_counters

#: A Monday.
FIRST_HOUR = datetime(2030, 1, 7, tzinfo=UTC)
#: The uploads of this time stand for an hour's, so the counters are noisier than a real cell's.
_SECONDS_PER_HOUR = 20.0
#: Assumptions: traffic peaks at this hour, and falls to this share of the peak twelve hours from it.
BUSY_HOUR, _NIGHT_SHARE = 18, 0.3
#: An assumption: the standard deviation of the log of a cell's traffic from day to day.
_DAILY_SPREAD = 0.1


def under_plan(cells: Cells, reports: pl.DataFrame, traffic_mbps: Floats, plan: Plan, settings: Settings) -> Cells:
    """The cell table once the plan is loaded."""
    if len(strangers := plan.table["cell_id"].filter(cells.rows_of(plan.table["cell_id"]) == NO_CELL)):
        raise InputError(
            f"the simulated city lacks the plan's cell(s) {some_of(strangers.to_list())}; "
            "give the options that made the plan's city"
        )
    planned = or_else(np.array(plan.by_row(cells, *SETTING)), settings_of(cells))
    if (open_loop := ~np.isnan(planned[-1]) & ~cells.has_target).any():
        raise InputError(
            f"the plan has a {TARGET} for {some_of(cells.ids.filter(open_loop).to_list())}, which steer to no "
            "target in the simulated city; give the options that made the plan's city"
        )
    loaded = city_simulator(cells, reports, settings).setting(*planned)
    cells = with_settings(cells, np.array([loaded.p0_dbm, loaded.alpha, loaded.targets_db]))
    return with_counters(cells, reports, traffic_mbps, settings)


def _counted_throughput_mbps(carried_mbps: Floats, active_users: Floats) -> Floats:
    """As a base station counts it: the bits over the time that UEs had data to send. NaN in an idle cell."""
    return carried_mbps / np.where(active_users > 0, active_users, np.nan)


def day_of_counters(simulator: Simulator, peak: Scenario, day: int, hours: range = range(24)) -> pl.DataFrame:
    """`peak` has the traffic of a usual day's busy hour, and `day` counts from `FIRST_HOUR`."""
    factor = np.random.default_rng(simulator.seed(4, day)).lognormal(0, _DAILY_SPREAD, len(peak.traffic_mbps))
    shares = np.interp(np.cos((np.array(hours) - BUSY_HOUR) * np.pi / 12), (-1, 1), (_NIGHT_SHARE, 1))
    scenarios = [
        dataclasses.replace(peak, traffic_mbps=peak.traffic_mbps * factor * share, seed=simulator.seed(5, day, hour))
        for hour, share in zip(hours, shares, strict=True)
    ]
    return pl.concat(
        pl.DataFrame(
            {
                "cell_id": simulator.cells.ids,
                "time": (FIRST_HOUR + timedelta(days=day, hours=hour)).isoformat(),
                "prb_utilisation": measured.utilisation,
                "uplink_mbps": measured.carried_mbps,
                "throughput_mbps": _counted_throughput_mbps(measured.carried_mbps, measured.active_users),
                "measured_iot_db": simulator.measured_iot_db(measured, Assumption()),
                "load": measured.active_users,
                "sinr_db": measured.sinr_db,
                "power_limited": measured.power_limited,
            },
            nan_to_null=True,
        ).filter(simulator.serves)
        for hour, measured in zip(hours, simulator.run(scenarios), strict=True)
    )


def hourly_counters(
    cells: Cells, reports: pl.DataFrame, traffic_mbps: Floats, days: int, later: Cells | None, settings: Settings
) -> pl.DataFrame:
    """A counter table of `days` from `FIRST_HOUR`, and as many more under the settings of `later`, if given."""
    simulator = city_simulator(cells, reports, settings)
    today = running(simulator, traffic_mbps, _SECONDS_PER_HOUR)
    peaks = [today] * days
    if later is not None:
        setting = simulator.setting(*settings_of(later))
        peaks += [dataclasses.replace(today, setting=setting)] * days
    table = pl.concat(day_of_counters(simulator, peak, day) for day, peak in enumerate(peaks))
    return table.with_columns(pl.col(pl.Float64).round(4))
