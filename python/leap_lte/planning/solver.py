"""Statistics in, plan out: once, or period after period."""

import dataclasses
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.reader import CellSource, read_cells
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, log, quoted
from ..measurements.ingestion import bins_for, ingest
from ..measurements.sources import ReportSource, list_sources
from ..measurements.statistics import Statistics
from ..settings import Settings
from ..tables.batches import TableSource
from ..tables.mapping import MappingSource
from . import outcome
from .assumptions import NOT_CONVERGED, model_assumptions
from .carrier_problem import IterationCallback
from .core_inputs import CellInputs, Multipliers
from .count_choice import sample_notes, sample_would_do
from .doubtful_caps import eased_limits_db
from .equipment_account import caution_line, equipment_account
from .gain_range import gain_range, most_telling
from .headroom import without_headroom
from .hedging import HedgingStart
from .log_normal import fit_pairs
from .network import Carrier, Network
from .plan import Plan, starting_settings
from .problem import Problem
from .results import Results, solve_carriers
from .status import statuses
from .trial import choose_trial

# The counters' readers and the learning of equipment are loaded only by a run that has counters.
if TYPE_CHECKING:
    from ..counters.busy_hour import BusyHours
    from ..counters.reader import CounterSource
    from ..counters.selection import Days, Moment

#: The column of `Solver.state` for each multiplier. Stores keep these names.
_MULTIPLIER_COLUMNS = {
    "hard_cap": "hard_cap_price",
    "soft_cap": "soft_cap_price",
    "min_sinr": "sinr_floor_price",
    "min_rate": "rate_floor_price",
}

#: A plan that loses this share is warned of. Less is within the error of a prediction.
_NOTABLE_LOSS = 0.05

Columns: TypeAlias = dict[str, Floats]


def _as_statistics(
    statistics: ReportSource,
    cells: CellSource | None,
    settings: Settings,
    bin_db: float | None,
    mapping: MappingSource = None,
) -> Statistics:
    if isinstance(statistics, Statistics) and cells is None:
        return statistics
    sources = list_sources(statistics)
    table, bin_db = None if cells is None else read_cells(cells, mapping=mapping), bins_for(sources, bin_db)
    sample = table is not None and sample_would_do(settings, table, bin_db)
    return ingest(sources, table, bin_db=bin_db, mapping=mapping, threads=settings.threads, sample=sample)


class Solver:
    """Keeps its last result between periods, so that each solve starts warm.

    `statistics`, `settings`, `cells`, `start` and `options` are as for `optimize`.

    Example:
        >>> solver = Solver(statistics, iot_cap_db=18)
        >>> plan = solver.solve()
        >>> plan = solver.update("reports.csv").solve()  # the next period's
    """

    def __init__(
        self,
        statistics: ReportSource,
        settings: Settings | None = None,
        *,
        cells: CellSource | None = None,
        start: Plan | TableSource | None = None,
        **options: Any,
    ) -> None:
        start = None if start is None else Plan.read(start)
        self.settings = starting_settings(start, settings, options)
        self.statistics = _as_statistics(statistics, cells, self.settings, None if start is None else start.bin_db)
        self._last_model = None if start is None else start.recorded_settings.get("model")
        self._carriers: list[Carrier] | None = None
        self._fits: Floats | None = None
        self._hedging: dict[int, HedgingStart | None] = {}
        self._warm: Columns = {} if start is None else self._from_plan(start)

    def _from_plan(self, plan: Plan) -> Columns:
        names = "p0_dbm", "alpha", "continuous_p0_dbm", "continuous_alpha", "cap_price"
        p0_dbm, alpha, fine_p0_dbm, fine_alpha, cap_price = plan.by_row(self.statistics.cells, *names)
        if np.isnan(p0_dbm).all():
            log.warning("the start plan shares no cell with the statistics, so the solve starts cold")
        fine = ~np.isnan(fine_p0_dbm + fine_alpha)
        return {
            "start_p0_dbm": np.where(fine, fine_p0_dbm, p0_dbm),
            "start_alpha": np.where(fine, fine_alpha, alpha),
            "start_target_db": plan.by_row(self.statistics.cells, "closed_loop_target_db")[0],
            "hard_cap_price": cap_price,
        }

    def _warm_inputs(self, problem: Problem) -> CellInputs:
        inputs = problem.inputs

        def kept(column: str) -> Floats:
            return np.asarray(self._warm.get(column, np.full(len(inputs.load), np.nan)), np.float64)

        multipliers = Multipliers(**{name: kept(column) for name, column in _MULTIPLIER_COLUMNS.items()})
        start = problem.given(kept("start_p0_dbm"), kept("start_alpha"), kept("start_target_db"))
        return dataclasses.replace(inputs, start=start, start_multipliers=multipliers)

    @property
    def state(self) -> pl.DataFrame:
        """What the next solve starts from, by `cell_id`. Another solver that is given it carries on from there.

        It lacks this solver's first guesses, so it takes longer, and its plan may differ by rounding.
        """
        return pl.DataFrame({"cell_id": self.statistics.cells.ids} | self._warm)

    @state.setter
    def state(self, table: pl.DataFrame) -> None:
        rows = Cells(table).rows_of(self.statistics.cells.ids)
        self._warm = {
            column.name: np.append(column.to_numpy(), np.nan).take(rows, mode="clip")
            for column in table.drop("cell_id")
        }

    def update(
        self,
        statistics: ReportSource | None = None,
        *,
        cells: CellSource | None = None,
        load: Mapping[str, float] | None = None,
        mapping: MappingSource = None,
    ) -> "Solver":
        """Changes what the next solve plans for. Cells may come and go.

        Args:
            statistics: New statistics, or anything that `ingest` takes. They replace the old ones. Reports are
                counted in the bins of the old ones.
            cells: A new cell table.
            load: Values for the cell table's column `load` (mean active UEs), by cell id. Cells that have no load
                follow their report counts, at the ratio of those that have one.
            mapping: As for `ingest`. Statistics do not remember theirs, so give it with each update that needs it.

        Returns:
            This solver.

        Example:
            >>> plan = Solver(statistics).update(load={"M0A": 12.0}).solve()
        """
        before = self.statistics
        if statistics is not None and not isinstance(statistics, Statistics) and cells is None:
            cells = before.cells
        source = before if statistics is None else statistics
        after = _as_statistics(source, cells, self.settings, before.bin_db, mapping)
        if load is not None:
            after = _with_load(after, load)
        if after.histograms is not before.histograms or not np.array_equal(after.cells.carrier, before.cells.carrier):
            self._carriers, self._fits, self._hedging = None, None, {}
        state, self.statistics = self.state, after
        if not after.cells.ids.equals(before.cells.ids):
            self.state = state
        return self

    def solve(self, *, progress: IterationCallback | None = None) -> Plan:
        """Makes a plan, starting from the last one.

        Args:
            progress: Gets the number of iterations so far, about twenty times a second.

        Returns:
            The plan. It is valid on equipment whatever its `status`.
        """
        began, network = time.perf_counter(), Network(self.statistics, self.settings, self._carriers)
        settings, self._carriers = network.settings, network.carriers
        problem = Problem(network)
        if settings.method == "ce" and self._fits is None:
            self._fits = fit_pairs(self.statistics.histograms, settings.threads)
        inputs, fits = self._warm_inputs(problem), np.empty(0) if self._fits is None else self._fits.ravel()
        inputs = dataclasses.replace(inputs, iot_limit_db=eased_limits_db(problem))
        if trial := None if settings.trial is None else choose_trial(problem, settings.trial):
            inputs = dataclasses.replace(inputs, held=inputs.held | (problem.known & ~trial.study))
        results = solve_carriers(problem, inputs, fits, began, progress, self._hedging)
        self._hedging = dict(enumerate(result.next_start for result in results.carriers))

        cell_statuses, flag_warnings = statuses(problem, results)
        table, heard = outcome.tables(problem, results, cell_statuses, trial)
        cap_missed = problem.cap_missed(results.iot_db, results.today_iot_db)
        status = results.stopped_at or ("cap_not_met" if cap_missed else "solved")
        assumptions, doubts = model_assumptions(network)
        assumptions += dict.fromkeys(filter(None, (caution_line(network, each.caution) for each in results.carriers)))
        sampled, too_rough = sample_notes(self.statistics, settings)
        assumptions += sampled
        warnings = doubts + too_rough + problem.warnings() + flag_warnings
        if self.settings.model == "auto" and self._last_model not in (None, settings.model):
            warnings.append(
                f"this plan is in the {settings.model} model, and the one it starts from is {self._last_model}; "
                "--model chooses"
            )
        self._last_model = settings.model
        if settings.max_changes is not None and (forced := results.forced(inputs)).sum() > settings.max_changes:
            warnings.append(f"bounds force more changes than max_changes allows: {problem.names(forced)}")
        if results.stopped_at:
            warnings.append(f"stopped at the {status.replace('_', ' ')}: the plan is valid, but short of the optimum")
        if (gain := _predicted_gain(problem, results)) is not None and gain < 1 - _NOTABLE_LOSS:
            warnings.append(
                f"the plan is predicted to lose {1 - gain:.0%} against today's settings, to meet its IoT caps, bounds, "
                "minimum SINR or fairness; check those before you load it"
            )
        if not results.converged:
            warnings.append(NOT_CONVERGED)
        for line in warnings:
            log.warning(line)
        self._warm = {column: vars(results.multipliers)[name] for name, column in _MULTIPLIER_COLUMNS.items()} | {
            f"start_{name}": np.where(network.serves, values, np.nan)
            for name, values in vars(results.continuous).items()
            if name != "target_db" or network.steers.any()
        }
        seconds, gains = time.perf_counter() - began, results.gains
        return Plan(
            table,
            status,
            results.iterations,
            seconds,
            settings,
            heard,
            warnings,
            bin_db=self.statistics.bin_db,
            counts=self.statistics.counts,
            assumptions=assumptions,
            columns=network.statistics.columns,
            without_headroom=without_headroom(problem, results.setting),
            predicted_gain=gain,
            predicted_gain_range=gain_range(network, gains, np.where(problem.known, results.traffic_mbps, 0))
            if gains
            else None,
            range_narrowed_by=most_telling(network, gains) if gains else None,
            equipment=equipment_account(network) if problem.has_traffic else {},
            overloaded=network.cells.ids.filter(
                results.overloaded | (results.today_overloaded & problem.known)
            ).to_list(),
        )


def _predicted_gain(problem: Problem, results: Results) -> float | None:
    """Over the cells that have a present setting, weighted as in the objective, and by the chance of any effect."""
    weight = results.traffic_mbps if problem.has_traffic else problem.inputs.load
    log_gain = results.column(lambda found: np.log1p(found.own_gain))
    for carrier, belief in zip(problem.network.carriers, problem.network.beliefs, strict=True):
        log_gain[carrier.rows] *= 1 - (belief.no_effect or 0)
    counted = problem.known & (weight > 0) & np.isfinite(log_gain)
    return float(np.exp(np.average(log_gain[counted], weights=weight[counted]))) if counted.any() else None


def _with_load(statistics: Statistics, load: Mapping[str, float]) -> Statistics:
    ids = pl.Series(list(load), dtype=pl.String, strict=False)
    values = pl.Series(list(load.values()), dtype=pl.Float64, strict=False).to_numpy()
    # The column itself, gaps included: `Statistics.load` would freeze the loads that follow the report counts.
    rows, merged = statistics.cells.rows_of(ids), statistics.cells.numbers("load")
    for bad, cause in (
        (rows == NO_CELL, "is not in the cell table"),
        (~(values >= 0) | np.isinf(values), "has no valid load"),
    ):
        if bad.any():
            raise InputError(f"cell {quoted(ids[int(bad.argmax())])} {cause}")
    merged[rows] = values
    return statistics.with_cells(statistics.cells.with_columns(load=merged))


def optimize(
    statistics: ReportSource,
    settings: Settings | None = None,
    *,
    cells: CellSource | None = None,
    start: Plan | TableSource | None = None,
    progress: IterationCallback | None = None,
    counters: "CounterSource | None" = None,
    since: "Moment" = None,
    until: "Moment" = None,
    exclude_day: "Days" = None,
    history: TableSource | None = None,
    **options: Any,
) -> Plan:
    """Finds P0 and alpha for every cell that served a report.

    Args:
        statistics: Statistics, or anything that `ingest` takes.
        settings: How to optimise. Without it, the limits that `start` records apply, and else the defaults.
        cells: A cell table, which replaces that of the statistics. Raw reports need one.
        start: An earlier plan, or its file, to start from. Raw reports are counted in the bins that it was made from.
        progress: Gets the number of iterations so far, about twenty times a second.
        counters: KPI exports, or what `read_counters` gives. Their busy hour fills the cells' traffic and IoT. If
            they span several settings, the equipment that is not stated is learnt from them.
        since: The first day or time of the counters to use, such as 2030-01-31.
        until: Their last day, or the time at which they end.
        exclude_day: A day or days of them to leave out, such as holidays.
        history: When each setting under them began: `cell_id`, `time`, `p0_dbm`, `alpha`, `closed_loop_target_db`.
        **options: Fields of `Settings`, which replace those of `settings`.

    Returns:
        The plan, with P0 in dBm. It is valid on equipment whatever its `status`.

    Example:
        >>> plan = optimize("reports.csv", cells="cells.csv", iot_cap_db=18)
        >>> plan.write("plan.csv")
    """
    solver = Solver(statistics, settings, cells=cells, start=start, **options)
    if counters is None:
        return solver.solve(progress=progress)
    from ..counters.busy_hour import busy_hours
    from ..counters.selection import selecting

    days = selecting(None, since, until, exclude_day, history)
    busy = busy_hours(solver.statistics.cells, counters, mapping=days, noise_figure_db=solver.settings.noise_figure_db)
    plan = solve_with_counters(solver, busy, progress)
    return dataclasses.replace(plan, assumptions=[*plan.assumptions, *busy.lines()])


def solve_with_counters(solver: Solver, busy: "BusyHours", progress: IterationCallback | None) -> Plan:
    from .from_counters import with_counters

    found = with_counters(solver.statistics, solver.settings, busy)
    solver.statistics = found.statistics
    plan = solver.solve(progress=progress)
    return dataclasses.replace(
        plan, assumptions=[*plan.assumptions, *found.assumptions], warnings=[*found.warnings, *plan.warnings]
    )
