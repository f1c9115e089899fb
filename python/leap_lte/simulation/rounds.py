"""Planning a simulated city day after day: measure its counters, plan, load the plan, and measure again."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.reader import read_cells
from ..cells.setting import SETTING, or_else, settings_of, with_settings
from ..cells.table import Cells
from ..counters.busy_hour import busy_hours, filled
from ..measurements.statistics import Statistics
from ..planning.belief import PROPERTIES
from ..planning.core_inputs import PowerControls
from ..planning.plan import Plan
from ..planning.solver import Solver, solve_with_counters
from ..settings import Settings
from .drop import Simulation
from .hourly_counters import BUSY_HOUR, day_of_counters
from .traffic import city_simulator, running

_HOURS = range(BUSY_HOUR - 1, BUSY_HOUR + 2)
#: The uploads of this time stand for an hour's, so the counters are noisier than a real cell's.
_SECONDS_PER_HOUR = 30.0
#: Assumptions on how a cell's counters differ from the truth. Real cells count fewer Mbit/s than a link model gives:
#: the mean and standard deviation of the log of that factor. Then the standard deviation of the offset of the SINR.
_LOG_FACTOR, _SINR_OFFSET_DB = (-0.7, 0.4), 2.0


class SimulatedNetwork:
    """A city as its operator meets it: it takes settings and gives counters, and does not show its equipment."""

    def __init__(self, city: Simulation, settings: Settings) -> None:
        """`city` has traffic, and its cell table has the true equipment."""
        assert city.traffic_mbps is not None
        cells = read_cells(city.cells)
        self.simulator = city_simulator(cells, city.reports, settings)
        self.first = running(self.simulator, city.traffic_mbps, _SECONDS_PER_HOUR)
        known = Cells(cells.table.drop(*PROPERTIES, strict=False), cells.name)
        #: What the operator knows of the cells.
        self.cells = known.with_columns(p0_dbm=self.first.setting.p0_dbm, alpha=self.first.setting.alpha)
        rng = np.random.default_rng(self.simulator.seed(6))
        self._factors = rng.lognormal(*_LOG_FACTOR, (2, len(cells)))[:, self.simulator.serves]
        self._sinr_offset_db = rng.normal(0, _SINR_OFFSET_DB, len(cells))[self.simulator.serves]

    def counters(self, setting: PowerControls, day: int) -> pl.DataFrame:
        """The three busiest hours of a day under `setting`, which each row names."""

        def by_row(values: Floats) -> pl.Series:
            return pl.Series(np.tile(values, len(_HOURS)))

        serves = self.simulator.serves
        table = day_of_counters(self.simulator, dataclasses.replace(self.first, setting=setting), day, _HOURS)
        return table.with_columns(
            pl.col("uplink_mbps") * by_row(self._factors[0]),
            pl.col("throughput_mbps") * by_row(self._factors[1]),
            pl.col("sinr_db") + by_row(self._sinr_offset_db),
            p0_dbm=by_row(setting.p0_dbm[serves]),
            alpha=by_row(setting.alpha[serves]),
        ).with_columns(pl.col(pl.Float64).round(4))


@dataclass(frozen=True, eq=False)
class Round:
    #: What the plan was made from: that day's cell table with the busy hour's load, and the counters so far.
    cells: Cells
    counters: pl.DataFrame
    plan: Plan
    #: As the optimiser completed them, with the busy hour's load and the equipment that it learnt.
    statistics: Statistics
    #: What the network runs once the plan is loaded.
    setting: PowerControls


def plan_rounds(
    network: SimulatedNetwork, statistics: Statistics, settings: Settings, count: int, *, learn: bool = True
) -> Iterator[Round]:
    """One round a day. As in the loop, `max_total_loss` counts from the settings that ran at first.

    Without `learn`, a plan sees only its own day's counters, which span one setting and so teach nothing.
    """
    setting, days = network.first.setting, []
    cells = with_settings(network.cells, settings_of(network.cells), "reference_")
    solver = Solver(statistics, settings)
    for day in range(count):
        days.append(network.counters(setting, day))
        counters = pl.concat(days) if learn else days[-1]
        busy = busy_hours(cells, counters, noise_figure_db=settings.noise_figure_db)
        loaded = read_cells(filled(cells, busy.means).table)
        solver.update(statistics.with_cells(loaded))
        plan = solve_with_counters(solver, busy, None)
        planned = or_else(np.array(plan.by_row(cells, *SETTING)), settings_of(cells))
        setting = network.simulator.setting(*planned)
        yield Round(loaded, counters, plan, solver.statistics, setting)
        cells = with_settings(cells, planned)
