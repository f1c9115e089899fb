"""Timings by pytest-benchmark. Each records its quality; `python -m benches.timings` turns them into ratios."""

import os

import leap_lte
import numpy as np
import pytest

from benches.common import (
    NETWORKS,
    RESULTS,
    run_leap,
    statistics_file,
    statistics_of,
)
from benches.peers.ipopt_peer import solve_ce
from benches.peers.numpy_peer import NumpySl
from benches.peers.quality import continuous_rate, convex_rate, highest_iot_db

from .release_cases import with_uniform_setting

PEER_LIMIT_S = float(os.environ.get("LEAP_BENCH_PEER_LIMIT_S", 60))
WITH_PEERS = ("125", "1000", "10000")
CASES = [
    (name, method)
    for name in NETWORKS
    for method in ("exact", "sl", "ce", *(("sl-one-thread", "numpy", "ipopt") if name in WITH_PEERS else ()))
]
#: The peers know no thin-cell rule, so the methods are compared on the problem without it.
GUARDED = leap_lte.Settings(model="per-block")
UNGUARDED = leap_lte.Settings(model="per-block", guardrails=False)
#: The default cap less its cushion.
IOT_LIMIT_DB = 18
#: The peers stop before rounding and its check, so they are held to the limit as closely as an iterate can be.
PEER_TOLERANCE_DB = 0.1
#: How far short of `exact` a finished solve may be. The log-normal model costs about 7%.
MOST_SHORTFALL = {"sl": 1e-3, "sl-one-thread": 1e-3, "numpy": 1e-3, "ce": 0.1, "ipopt": 0.1}
#: The shortfalls at which `sl-paper` is timed. `sl` ends within the last.
SHORTFALLS = (0.02, 0.01, 0.001)
#: By network, so that `exact` runs once.
EXACT_RATES = {}


def available_statistics(network):
    if not NETWORKS[network].get("sites", RESULTS.parent).exists():
        pytest.skip("the real site table is not beside this checkout")
    return statistics_of(network)


def exact_rate(network):
    if network not in EXACT_RATES:
        statistics = statistics_of(network)
        EXACT_RATES[network] = continuous_rate(statistics, leap_lte.optimize(statistics, UNGUARDED, method="exact"))
    return EXACT_RATES[network]


def median_seconds(plans):
    return float(np.median([plan.solve_seconds for plan in plans]))


def predicted_rate(statistics, plan):
    return leap_lte.evaluate(plan, statistics, baselines=False).geomean


def repeated(benchmark, solve, rounds):
    plans = []
    benchmark.pedantic(lambda: plans.append(solve()), rounds=rounds)
    return plans


@pytest.mark.parametrize("guarded", [False, True], ids=["first-plan", "guarded"])
@pytest.mark.parametrize("network", ["1000", "10000", "100000-light"])
def test_default_solve(benchmark, network, guarded):
    """Default settings, as `leap optimize` has them. Guarded, every cell runs one uniform setting today."""
    statistics = with_uniform_setting(statistics_of(network)) if guarded else statistics_of(network)
    plans = repeated(benchmark, lambda: leap_lte.optimize(statistics, GUARDED), 5)
    summary = plans[-1].summary()
    benchmark.extra_info |= {"seconds": median_seconds(plans), "changed": summary["changed"]}
    assert summary["status"] in ("solved", "cap_not_met")
    if guarded:
        assert summary["changed"] > 0
    else:
        assert summary["max_iot_db"] <= IOT_LIMIT_DB + 1e-3


def time_peer(benchmark, statistics, method):
    if method == "ipopt":
        seconds, finished, *found = benchmark.pedantic(solve_ce, (statistics, UNGUARDED, PEER_LIMIT_S))
    else:
        found = benchmark.pedantic(lambda: NumpySl(statistics, UNGUARDED).solve(), rounds=2)
        seconds, finished = benchmark.stats["min"], True
    max_iot_db = highest_iot_db(statistics, *found)
    assert not finished or max_iot_db <= IOT_LIMIT_DB + PEER_TOLERANCE_DB
    return {"seconds": seconds, "finished": finished, "rate": convex_rate(statistics, *found), "max_iot_db": max_iot_db}


def time_method(benchmark, statistics, method):
    options = {"threads": 1} if method == "sl-one-thread" else {"method": method}
    plans = repeated(
        benchmark, lambda: leap_lte.optimize(statistics, UNGUARDED, **options), 1 if method == "exact" else 5
    )
    max_iot_db = plans[-1].summary()["max_iot_db"]
    assert max_iot_db <= IOT_LIMIT_DB + 1e-3
    return {
        "seconds": median_seconds(plans),
        "finished": True,
        "rate": continuous_rate(statistics, plans[-1]),
        "rounded_rate": convex_rate(statistics, *plans[-1].by_row(statistics.cells, "p0_dbm", "alpha")),
        "max_iot_db": max_iot_db,
    }


@pytest.mark.parametrize(("network", "method"), CASES)
def test_solve(benchmark, network, method):
    timed = time_peer if method in ("numpy", "ipopt") else time_method
    result = timed(benchmark, available_statistics(network), method)
    if method == "exact":
        EXACT_RATES[network] = result["rate"]
    benchmark.extra_info |= result | {"best_rate": exact_rate(network)}
    if result["finished"] and method != "exact":
        assert -1e-3 <= 1 - result["rate"] / exact_rate(network) <= MOST_SHORTFALL[method]


@pytest.mark.parametrize("network", WITH_PEERS)
def test_time_to_quality(benchmark, network):
    """`sl-paper` cannot stop itself, so it is run afresh with twice the iterations until it is as good as `sl`."""
    statistics, runs = statistics_of(network), []

    def shortfall(plan):
        return 1 - continuous_rate(statistics, plan) / exact_rate(network)

    ours = repeated(benchmark, lambda: leap_lte.optimize(statistics, UNGUARDED), 5)
    assert shortfall(ours[-1]) <= SHORTFALLS[-1]
    for doublings in range(23):
        options = {"method": "sl-paper", "paper_iterations": 100 << doublings, "time_limit_s": PEER_LIMIT_S}
        plan = leap_lte.optimize(statistics, UNGUARDED, **options)
        runs.append((plan.solve_seconds, shortfall(plan)))
        if plan.status == "time_limit" or runs[-1][1] <= SHORTFALLS[-1]:
            break
    benchmark.extra_info |= {"seconds": median_seconds(ours), "paper_runs": runs, "shortfalls": SHORTFALLS}


@pytest.mark.parametrize("fresh", [True, False], ids=["fresh-reports", "loads-only"])
@pytest.mark.parametrize(("network", "guarded"), [("1000", False), ("1000", True), ("10000", True)])
def test_next_period(benchmark, network, guarded, fresh):
    """Cold and warm solves take turns, so that both meet the same noise. Guarded, the last plan has been applied.

    Both check every cell's IoT. An unguarded warm solve of 2,000 cells or more does not, so it has no case here.
    """
    before = with_uniform_setting(statistics_of(network)) if guarded else statistics_of(network)
    after = leap_lte.Statistics.read(statistics_file(network, drop=1)) if fresh else before
    cells = before.cells.with_columns(load=before.load * np.random.default_rng(0).choice([0.9, 1.1], len(before.cells)))
    if guarded:
        p0_dbm, alpha = leap_lte.optimize(before, GUARDED).by_row(cells, "p0_dbm", "alpha")
        cells = cells.with_columns(p0_dbm=p0_dbm, alpha=alpha)
    after, cold, warm = after.with_cells(cells), [], []

    def prepare():
        cold.append(leap_lte.optimize(after, GUARDED))
        (solver := leap_lte.Solver(before, GUARDED)).solve()
        return (solver,), {}

    benchmark.pedantic(lambda solver: warm.append(solver.update(after).solve()), setup=prepare, rounds=9)
    rate_ratio = predicted_rate(after, warm[-1]) / predicted_rate(after, cold[-1])
    benchmark.extra_info |= {
        "seconds": median_seconds(warm),
        "cold_seconds": median_seconds(cold),
        "rate_over_cold": rate_ratio,
    }
    assert rate_ratio == pytest.approx(1, abs=5e-3)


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
