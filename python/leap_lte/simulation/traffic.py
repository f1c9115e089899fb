"""Uneven traffic for a simulated city, and the counters that its cells measure under it."""

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.table import Cells
from ..planning.belief import Assumption
from ..settings import Settings
from ..uploads.sample import sample_reports
from ..uploads.simulator import Scenario, Simulator

#: The scheduler of a simulated city's cells that state none.
CITY_ALLOCATION = "spread"
#: The standard deviation of the log of a cell's traffic per UE. An assumption: a tenth of cells have twice the median.
_UNEVENNESS = 0.55
#: Counters are means over this time, which holds a hundred or more uploads of a typical cell.
_MEASURED_SECONDS = 200.0


def uneven_traffic(cells: Cells, reports: pl.DataFrame, mean_mbps: float, rng: np.random.Generator) -> Floats:
    """The Mbit/s offered to each cell: its share of the UEs, times a log-normal factor."""
    ues = np.bincount(cells.rows_of(reports["serving_cell"]), minlength=len(cells))
    weight: Floats = ues * rng.lognormal(0, _UNEVENNESS, len(cells))
    return mean_mbps * len(cells) * weight / float(weight.sum())


def city_simulator(cells: Cells, reports: pl.DataFrame, settings: Settings) -> Simulator:
    """Of the settings, a city heeds only those that its cell table cannot hold."""
    own = {name: getattr(settings, name) for name in ("seed", "threads", "upload_mb", "iot_average")}
    return Simulator(sample_reports(reports, cells), cells, Settings(**own))


def running(simulator: Simulator, traffic_mbps: Floats, seconds: float) -> Scenario:
    """The city under the settings of its cell table, or else the usual one."""
    return simulator.today(traffic_mbps, Assumption(CITY_ALLOCATION), seconds, simulator.seed(3))


def with_counters(cells: Cells, reports: pl.DataFrame, traffic_mbps: Floats, settings: Settings) -> Cells:
    """The cell table with the settings that it runs, and the `prb_utilisation` and `uplink_mbps` that it measures."""
    simulator = city_simulator(cells, reports, settings)
    today = running(simulator, traffic_mbps, _MEASURED_SECONDS)
    [measured] = simulator.run([today])
    return cells.with_columns(
        p0_dbm=today.setting.p0_dbm,
        alpha=today.setting.alpha,
        prb_utilisation=measured.utilisation.round(4),
        uplink_mbps=measured.carried_mbps.round(3),
    )
