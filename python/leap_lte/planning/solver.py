"""Statistics in, plan out: once, or period after period."""

import time
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, log, quoted
from ..measurements.ingestion import ingest
from ..measurements.statistics import Statistics
from ..settings import Settings
from ..tables.batches import TableSource
from . import outcome
from .log_normal import fit_pairs
from .network import Carrier, Network
from .plan import Plan
from .problem import PRICES, Problem

#: In the order of the core's `Status`.
_STATUSES = ("solved", "iteration_limit", "time_limit")

IterationCallback: TypeAlias = Callable[[int], object]
Columns: TypeAlias = dict[str, Floats]


def _as_statistics(statistics: Statistics | TableSource, cells: TableSource, threads: int) -> Statistics:
    if isinstance(statistics, Statistics) and cells is None:
        return statistics
    return ingest(statistics, cells, threads=threads)


class Solver:
    """Keeps its last result between periods, so that each solve starts warm.

    >>> solver = Solver(statistics)
    >>> plan = solver.solve()
    >>> plan = solver.update(next_statistics).solve()
    """

    def __init__(
        self,
        statistics: Statistics | TableSource,
        settings: Settings | None = None,
        *,
        cells: TableSource = None,
        start: Plan | TableSource = None,
        **options: Any,
    ) -> None:
        self.settings = Settings.of(settings, **options)
        self.statistics = _as_statistics(statistics, cells, self.settings.threads)
        self._carriers: list[Carrier] | None = None
        self._fits: Floats | None = None
        self._warm: Columns = {} if start is None else self._from_plan(Plan.read(start))

    def _from_plan(self, plan: Plan) -> Columns:
        names = "p0_dbm", "alpha", "continuous_p0_dbm", "continuous_alpha", "cap_price"
        p0_dbm, alpha, fine_p0_dbm, fine_alpha, cap_price = plan.by_row(self.statistics.cells, *names)
        if np.isnan(p0_dbm).all():
            log.warning("the start plan shares no cell with the statistics, so the solve starts cold")
        fine = ~np.isnan(fine_p0_dbm + fine_alpha)
        return {
            "start_p0_dbm": np.where(fine, fine_p0_dbm, p0_dbm),
            "start_alpha": np.where(fine, fine_alpha, alpha),
            "hard_cap_price": cap_price,
        }

    @property
    def state(self) -> pl.DataFrame:
        """What the next solve starts from, by `cell_id`. Another solver that is given it carries on from there."""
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
        statistics: Statistics | TableSource = None,
        *,
        cells: TableSource = None,
        load: Mapping[str, float] | None = None,
    ) -> "Solver":
        """Takes new statistics, a new cell table, or new loads by cell id. Cells may come and go."""
        before = self.statistics
        if statistics is not None and not isinstance(statistics, Statistics) and cells is None:
            cells = before.cells
        after = _as_statistics(before if statistics is None else statistics, cells, self.settings.threads)
        if load is not None:
            after = _with_load(after, load)
        if after.histograms is not before.histograms:
            self._carriers = self._fits = None
        state, self.statistics = self.state, after
        if not after.cells.ids.equals(before.cells.ids):
            self.state = state
        return self

    def solve(self, *, progress: IterationCallback | None = None) -> Plan:
        """`progress` gets the number of iterations so far, about twenty times a second."""
        began, settings = time.perf_counter(), self.settings
        network = Network(self.statistics, settings, self._carriers)
        self._carriers = network.carriers
        problem = Problem(network)
        inputs = problem.columns() | self._warm
        if settings.method == "ce" and self._fits is None:
            self._fits = fit_pairs(self.statistics.histograms, settings.threads)

        run = _Run(problem, inputs, np.empty(0) if self._fits is None else self._fits.ravel(), began, progress)
        results = run.all_carriers()
        flags = outcome.cell_flags(problem, inputs, results)
        table, heard = outcome.tables(problem, inputs, results, flags)
        cap_missed = problem.cap_missed(results["iot_db"], results["today_iot_db"])
        status = "cap_not_met" if run.status == 0 and cap_missed else _STATUSES[run.status]
        warnings = problem.doubts() + outcome.flag_warnings(problem, flags)
        if run.status:
            warnings.append(f"stopped at the {status.replace('_', ' ')}: the plan is valid, but short of the optimum")
        for line in warnings:
            log.warning(line)
        self._warm = {name: results[name] for name in PRICES} | {
            f"start_{name}": np.where(network.serves, results[f"continuous_{name}"], np.nan)
            for name in ("p0_dbm", "alpha")
        }
        return Plan(table, status, run.iterations, time.perf_counter() - began, settings, heard, warnings)


def _with_load(statistics: Statistics, load: Mapping[str, float]) -> Statistics:
    ids, values = (
        pl.Series(list(load), dtype=pl.String, strict=False),
        np.fromiter(load.values(), np.float64, len(load)),
    )
    rows, merged = statistics.cells.rows_of(ids), statistics.load
    for bad, cause in (
        (rows == NO_CELL, "is not in the cell table"),
        (~(values >= 0) | np.isinf(values), "has no valid load"),
    ):
        if bad.any():
            raise InputError(f"cell {quoted(ids[int(bad.argmax())])} {cause}")
    merged[rows] = values
    return statistics.with_cells(statistics.cells.with_columns(load=merged))


class _Run:
    """One solve over all carriers, which share the time limit and the budget of changes."""

    def __init__(
        self, problem: Problem, inputs: Columns, fits: Floats, began: float, progress: IterationCallback | None
    ) -> None:
        self.problem, self.inputs, self.fits, self.began, self.progress = problem, inputs, fits, began, progress
        self.status = self.iterations = 0

    def _solve(self, budgets: list[int | None]) -> Columns:
        network = self.problem.network
        results: Columns = {}
        settings, cells_left = network.settings, int(network.involved.sum())
        progress = self.progress
        for carrier, max_changes in zip(network.carriers, budgets, strict=True):
            options = self.problem.options() | {"max_changes": max_changes}
            if settings.time_limit_s is not None:
                seconds_left = settings.time_limit_s - (time.perf_counter() - self.began)
                options["time_limit_s"] = seconds_left * len(carrier.rows) / cells_left
            status, iterations, columns = carrier.core.solve(
                carrier.pick(self.inputs),
                options,
                self.fits,
                settings.threads,
                None if progress is None else lambda count: progress(self.iterations + count),
            )
            self.status, cells_left = max(self.status, status), cells_left - len(carrier.rows)
            self.iterations += iterations
            for name, values in columns.items():
                results.setdefault(name, np.full(len(network.cells), np.nan))[carrier.rows] = values
        return results

    def all_carriers(self) -> Columns:
        network = self.problem.network
        max_changes, carriers = network.settings.max_changes, network.carriers
        results = self._solve([max_changes] * len(carriers))
        if max_changes is None or len(carriers) == 1:
            return results
        changed = (results["p0_dbm"] != self.inputs["today_p0_dbm"]) | (results["alpha"] != self.inputs["today_alpha"])
        rows = np.flatnonzero(changed & self.problem.known)
        if len(rows) <= max_changes:
            return results
        # Each carrier gets as many changes as it has among the best of all.
        gain = np.log(results["rate_bps_hz"] / results["today_rate_bps_hz"]) + results["neighbour_effect"]
        best = rows[np.argsort(-(gain * self.inputs["load"])[rows], kind="stable")[:max_changes]]
        return self._solve([int(np.isin(best, carrier.rows).sum()) for carrier in carriers])


def optimize(
    statistics: Statistics | TableSource,
    settings: Settings | None = None,
    *,
    cells: TableSource = None,
    start: Plan | TableSource = None,
    progress: IterationCallback | None = None,
    **options: Any,
) -> Plan:
    """Finds P0 and alpha for every cell that served a report.

    `statistics` may also be anything that `ingest` takes. `cells` replaces their cell table, `start` is an earlier plan
    to start from, and `options` are fields of `Settings`.
    """
    return Solver(statistics, settings, cells=cells, start=start, **options).solve(progress=progress)
