"""Each method against an independent optimum, and the bound against the true gap."""

import leap_lte
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from leap_lte.evaluation import Snapshot
from leap_lte.planning.log_normal import fit_pairs

from tests.oracles import ALPHAS, Tiny, settings_of

PAPERS_PROBLEM = {"model": "per-block", "guardrails": False, "edge_quantile": 1, "min_sinr_db": -100}


def solved(tiny, **options):
    return leap_lte.optimize(tiny.reports(), cells=tiny.cells(), **PAPERS_PROBLEM | options)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "cap_db"), [(0, 20), (1, 20), (2, 12), (3, 8), (4, 5)])
def test_exact_matches_ipopt(seed, cap_db):
    tiny = Tiny.random(seed, 4)
    best, objective = tiny.ipopt(tiny.enumerated_iot, cap_db - 2)
    plan = solved(tiny, method="exact", iot_cap_db=cap_db)
    assert plan.status == "solved"
    assert objective(*settings_of(plan.continuous)) == pytest.approx(best, abs=1e-4)
    assert tiny.iot_db(*settings_of(plan.continuous)).max() < cap_db - 2 + 0.005


def test_a_sinr_floor_that_can_be_met_is_met():
    tiny = Tiny.random(5, 3, 4)
    free, _ = tiny.ipopt(tiny.enumerated_iot)
    least_sinr_db = solved(tiny).table["edge_sinr_db"].min() + 2
    best, objective = tiny.ipopt(tiny.enumerated_iot, min_sinr_db=least_sinr_db)
    plan = solved(tiny, method="exact", min_sinr_db=least_sinr_db)
    assert best < free - 1e-3
    assert objective(*settings_of(plan.continuous)) == pytest.approx(best, abs=1e-4)
    assert plan.table["edge_sinr_db"].min() >= least_sinr_db - 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "cells", "ues", "cap_db"), [(0, 12, 30, 20), (1, 12, 30, 30), (2, 6, 2, 20), (3, 5, 1, 12)]
)
def test_ce_matches_ipopt(seed, cells, ues, cap_db):
    tiny = Tiny.random(seed, cells, ues, heard=0.4)
    best, objective = tiny.ipopt(tiny.log_normal_iot, cap_db - 2)
    assert objective(*settings_of(solved(tiny, method="ce", iot_cap_db=cap_db).continuous)) == pytest.approx(
        best, abs=1e-4
    )


@pytest.mark.parametrize("ues", [1, 2, 40])
def test_log_normal_fit_is_the_sample_mean_and_covariance(ues):
    tiny = Tiny.random(0, 2, ues, heard=1)
    fit = fit_pairs(leap_lte.ingest(tiny.reports(), tiny.cells(), bin_db=0.5).histograms)[0]
    own, cross = tiny.loss[1][:, 1], tiny.loss[1][:, 0]
    covariance = (own * cross).mean() - own.mean() * cross.mean()
    assert fit == pytest.approx([own.mean(), cross.mean(), own.var(), covariance, cross.var()], abs=1e-8)


@pytest.mark.slow
def test_sl_paper_approaches_the_same_optimum():
    tiny = Tiny.random(1, 3, 4)
    best, objective = tiny.ipopt(tiny.enumerated_iot)
    counts = 1000, leap_lte.Settings().paper_iterations, 3_000_000
    plans = [solved(tiny, method="sl-paper", paper_iterations=count) for count in counts]
    early, by_default, late = (abs(best - objective(*settings_of(plan.continuous))) for plan in plans)
    assert by_default < min(0.03, early / 10)
    assert late < 1e-3


def assert_sl_is_near_exact(statistics, **options):
    options["model"] = "per-block"
    # Pmax is lifted in scoring only, which makes the score the convex problem's objective.
    snapshot = Snapshot(statistics, leap_lte.Settings(pmax_dbm=60))
    best = snapshot.score_plan(leap_lte.optimize(statistics, method="exact", **options), continuous=True).geomean
    for seed in range(3):
        found = snapshot.score_plan(leap_lte.optimize(statistics, seed=seed, **options), continuous=True).geomean
        assert found == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(("utilisation", "cap_db"), [(1, 20), (1, 12), (0.2, 20)])
def test_sl_is_near_exact_in_the_city(city_statistics, utilisation, cap_db):
    cells = city_statistics.cells.with_columns(prb_utilisation=np.full(125, utilisation))
    assert_sl_is_near_exact(city_statistics.with_cells(cells), iot_cap_db=cap_db)


@pytest.mark.parametrize("reports", ["munich/reports-a.csv", "shanghai/busy-a.csv", "shanghai/reports-a.csv"])
def test_sl_is_near_exact_on_real_data(shared, reports):
    path = shared / "data" / reports
    assert_sl_is_near_exact(leap_lte.ingest(path, path.with_name("cells.csv")), guardrails=False)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([8, 20]), st.sampled_from(ALPHAS))
def test_the_bound_is_never_below_the_true_gap(seed, cap_db, alpha):
    tiny = Tiny.random(seed)
    best, objective = tiny.ipopt(tiny.enumerated_iot, cap_db - 2)
    plan = tiny.cells().select("cell_id", p0_dbm=round(-5 - 105 * alpha), alpha=pl.lit(alpha))
    true_gap = np.expm1(best - objective(*settings_of(plan)))
    bound = leap_lte.optimality_gap(
        plan, leap_lte.ingest(tiny.reports(), tiny.cells()), iot_cap_db=cap_db, **PAPERS_PROBLEM
    )
    assert bound.gap >= true_gap
    assert best <= np.log(bound.upper_bound_bps_hz) <= best + 0.005


def test_the_bound_is_tight_for_exact(city_statistics):
    bound = leap_lte.optimality_gap(leap_lte.optimize(city_statistics, method="exact"), city_statistics)
    assert bound.continuous_gap < 1e-3 < bound.gap
