"""The cases that `benches.timings.release` times. Both builds run this file, so it uses only names that both have.

To add a case, write a function that sets it up and returns what is to be timed, and enter it in `CASES`.
"""

import json
import logging
import sys
import time
from collections.abc import Callable
from pathlib import Path

import leap_lte
import numpy as np
import polars as pl

#: Today's setting in guarded solves: the best uniform one of the generated city.
UNIFORM_P0_DBM, UNIFORM_ALPHA = -89, 0.9
MEAN_UTILISATION = 0.25

#: The work to time. It returns how to get, untimed, a figure that shows whether both builds did the same job.
Work = Callable[[], Callable[[], float]]


def with_uniform_setting(statistics: leap_lte.Statistics) -> leap_lte.Statistics:
    table = statistics.cells.table.with_columns(p0_dbm=pl.lit(UNIFORM_P0_DBM), alpha=pl.lit(UNIFORM_ALPHA))
    return statistics.with_cells(table)


def uneven_utilisation(reports: np.ndarray) -> np.ndarray:
    """By cell. It follows the reports, give or take 30%."""
    spread = np.exp(np.random.default_rng(0).normal(0, 0.3, len(reports)))
    return np.minimum(MEAN_UTILISATION * spread * reports / reports.mean(), 0.85)


def with_traffic(statistics: leap_lte.Statistics, **today: float) -> leap_lte.Statistics:
    utilisation = uneven_utilisation(statistics.reports)
    return statistics.with_cells(statistics.cells.table.with_columns(prb_utilisation=utilisation, **today))


def _statistics(cache: Path, cell_count: int) -> leap_lte.Statistics:
    if not (path := cache / f"{cell_count}.stats").exists():
        simulation = leap_lte.simulate(cell_count)
        leap_lte.ingest(simulation.reports, simulation.cells).save(path)
    return leap_lte.Statistics.read(path)


def _predicted_geomean(plan: leap_lte.Plan) -> float:
    rate_bps_hz, reports = plan.table.select("rate_bps_hz", "reports").to_numpy().T
    return float(np.exp(np.average(np.log(rate_bps_hz), weights=reports)))


def _solving(statistics: leap_lte.Statistics) -> Work:
    def work() -> Callable[[], float]:
        # The default, but given: both releases take it, and it selects the per-block model where there is a choice.
        plan = leap_lte.optimize(statistics, pmax_dbm=20)
        return lambda: _predicted_geomean(plan)

    return work


def solve(cache: Path, cell_count: int) -> Work:
    return _solving(_statistics(cache, cell_count))


def guarded_solve(cache: Path, cell_count: int) -> Work:
    return _solving(with_uniform_setting(_statistics(cache, cell_count)))


def throughput_solve(cache: Path, cell_count: int) -> Work:
    """With all defaults, traffic and today's settings. A release without that model makes a per-block first plan."""
    statistics = _statistics(cache, cell_count)
    if not hasattr(leap_lte.Settings(), "allocation"):
        return _solving(statistics)
    running = with_traffic(statistics, p0_dbm=-80, alpha=0.8)

    def work() -> Callable[[], float]:
        leap_lte.optimize(running)
        # The two models' rates are not comparable.
        return lambda: np.nan

    return work


CASES: dict[str, Callable[[Path, int], Work]] = {
    "solve": solve,
    "guarded-solve": guarded_solve,
    "throughput-solve": throughput_solve,
}


def serve(case: str, cache: str, cell_count: str) -> None:
    """Answers each line of input with the seconds and the figure of one run."""
    logging.getLogger("leap_lte").setLevel(logging.ERROR)
    work = CASES[case](Path(cache), int(cell_count))
    for _ in sys.stdin:
        began = time.perf_counter()
        figure = work()
        seconds = time.perf_counter() - began
        print(json.dumps([seconds, figure()]), flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
