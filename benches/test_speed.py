"""Timings by pytest-benchmark. Each records its quality; `python -m benches` turns them into ratios."""

import os

import leap_lte
import numpy as np
import pytest

from tests.mro_files import as_operator, write_mro

from .common import (
    NETWORKS,
    RESULTS,
    continuous_rate,
    convex_rate,
    held_to_cores,
    run_leap,
    statistics_file,
    statistics_of,
)
from .ipopt_peer import solve_ce
from .numpy_peer import NumpySl

PEER_LIMIT_S = float(os.environ.get("LEAP_BENCH_PEER_LIMIT_S", 60))
PEERS = {
    "125": ("sl-paper", "numpy", "ipopt"),
    "1000": ("sl-paper", "numpy", "ipopt"),
    "10000": ("sl-paper", "numpy", "ipopt"),
}
CASES = [(name, method) for name in NETWORKS for method in ("exact", "sl", "ce", *PEERS.get(name, ()))]


def record(benchmark, statistics, plans):
    rounded = convex_rate(statistics, *plans[-1].by_row(statistics.cells, "p0_dbm", "alpha"))
    benchmark.extra_info |= {
        "seconds": float(np.median([plan.solve_seconds for plan in plans])),
        "rate": continuous_rate(statistics, plans[-1]),
        "rounded_rate": rounded,
        "max_iot_db": plans[-1].summary()["max_iot_db"],
        "finished": plans[-1].status != "time_limit",
    }
    assert benchmark.extra_info["max_iot_db"] <= 18.001


@pytest.mark.parametrize(("network", "method"), CASES)
def test_solve(benchmark, network, method):
    if not NETWORKS[network].get("sites", RESULTS.parent).exists():
        pytest.skip("the real site table is not beside this checkout")
    statistics = statistics_of(network)
    # The peers know no thin-cell rule, so every row solves the problem without it.
    settings = leap_lte.Settings(guardrails=False)
    if method == "ipopt":
        seconds, finished, *found = benchmark.pedantic(solve_ce, (statistics, PEER_LIMIT_S))
        benchmark.extra_info |= {"seconds": seconds, "finished": finished, "rate": convex_rate(statistics, *found)}
    elif method == "numpy":
        found = benchmark.pedantic(lambda: NumpySl(statistics, settings).solve(), rounds=2)
        benchmark.extra_info |= {
            "seconds": benchmark.stats["min"],
            "finished": True,
            "rate": convex_rate(statistics, *found),
        }
    else:
        plans, limit_s = [], PEER_LIMIT_S if method == "sl-paper" else None
        rounds = 5 if method in ("sl", "ce") else 1
        benchmark.pedantic(
            lambda: plans.append(leap_lte.optimize(statistics, settings, method=method, time_limit_s=limit_s)),
            rounds=rounds,
        )
        record(benchmark, statistics, plans)
    assert benchmark.extra_info["rate"] > 0


@pytest.mark.parametrize("fresh", [True, False], ids=["fresh-reports", "loads-only"])
def test_next_period(benchmark, fresh):
    """Cold and warm solves take turns, so that both meet the same noise."""
    before = statistics_of("10000")
    after = leap_lte.Statistics.read(statistics_file("10000", drop=1)) if fresh else before
    load = before.load * np.random.default_rng(0).choice([0.9, 1.1], len(before.cells))
    after, cold, warm = after.with_cells(after.cells.with_columns(load=load)), [], []

    def prepare():
        cold.append(leap_lte.optimize(after).solve_seconds)
        (solver := leap_lte.Solver(before)).solve()
        return (solver,), {}

    benchmark.pedantic(lambda solver: warm.append(solver.update(after).solve()), setup=prepare, rounds=15)
    record(benchmark, after, warm)
    best = continuous_rate(after, leap_lte.optimize(after, method="exact"))
    benchmark.extra_info |= {"cold_seconds": float(np.median(cold)), "best_rate": best}


@pytest.mark.parametrize("network", ["1000", "10000", "10000-light", "100000-light"])
def test_whole_process(benchmark, network, tmp_path):
    runs, path = [], statistics_file(network)
    benchmark.pedantic(lambda: runs.append(run_leap("optimize", path, "-o", tmp_path / "plan.csv")), rounds=3)
    benchmark.extra_info |= {"seconds": benchmark.stats["median"], "megabytes": runs[-1][1]}
    assert len(leap_lte.Plan.read(tmp_path / "plan.csv")) > 0.99 * NETWORKS[network]["cell_count"]


def simulated_files(cells, reports_per_cell, parquet):
    folder = RESULTS / f"reports-{cells}-{reports_per_cell}"
    if not (reports := folder / ("reports.parquet" if parquet else "reports.csv")).exists():
        simulation = leap_lte.simulate(cells, reports_per_cell=reports_per_cell)
        simulation.write(folder), simulation.write(folder, parquet=True)
    return reports, folder / "cells.csv"


@pytest.mark.parametrize("form", ["parquet", "csv"])
@pytest.mark.parametrize(("cells", "reports_per_cell"), [(125, 8000), (125, 80_000), (10_000, 500)])
def test_ingest(benchmark, cells, reports_per_cell, form, tmp_path):
    reports, table = simulated_files(cells, reports_per_cell, form == "parquet")
    used = benchmark.pedantic(lambda: leap_lte.ingest(reports, table).account.reports_used, rounds=3)
    _, megabytes = run_leap("ingest", reports, "--cells", table, "-o", tmp_path / "out.stats")
    benchmark.extra_info |= {"seconds": benchmark.stats["median"], "reports": used, "megabytes": megabytes}
    assert used > 0.99 * cells * reports_per_cell


@pytest.fixture(scope="module")
def mro_files(tmp_path_factory):
    (cells, reports), folder = (
        as_operator(leap_lte.simulate(125, reports_per_cell=2000)),
        tmp_path_factory.mktemp("mro"),
    )
    return folder, cells, len(reports), write_mro(folder, cells, reports)


@pytest.mark.parametrize("threads", [1, 2])
def test_mro(benchmark, mro_files, threads):
    """From gzipped files to statistics, with the process held to as many cores as threads where the system allows."""
    folder, cells, reports, size_bytes = mro_files
    with held_to_cores(threads):
        used = benchmark.pedantic(
            lambda: leap_lte.ingest(folder, cells, threads=threads).account.reports_used, rounds=3
        )
    benchmark.extra_info |= {"seconds": benchmark.stats["median"], "megabytes_of_xml": size_bytes / 1e6}
    assert used == reports
