from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.evaluation import Snapshot, best_uniform, fa_fpc

from tests.monte_carlo import scored
from tests.oracles import ALPHAS, NOISE_DBM, Tiny


@pytest.fixture(scope="module")
def full_town():
    """Every resource block is in use, as `scored` takes it to be."""
    town = leap_lte.simulate(20, reports_per_cell=300, seed=5)
    return town.reports, town.redrop(1), town.cells.select("cell_id", "rs_power_dbm")


def test_a_plan_scores_on_unseen_reports_as_monte_carlo_finds(full_town):
    reports, unseen, cells = full_town
    plan = leap_lte.optimize(reports, cells=cells, model="per-block")
    ours, theirs = leap_lte.evaluate(plan, unseen, cells).summary(), scored(unseen, cells, plan.table)
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, rel=0.01)
    assert theirs["max_iot_db"] <= 20
    uniform = {name: pl.lit(ours["baselines"]["best_uniform"][name]) for name in ("p0_dbm", "alpha")}
    uniform_geomean = scored(unseen, cells, plan.table.with_columns(**uniform))["geomean"]
    assert ours["baselines"]["best_uniform"]["geomean"] == pytest.approx(uniform_geomean, rel=0.01)
    assert theirs["geomean"] > uniform_geomean


@pytest.mark.slow
@pytest.mark.parametrize("reports", ["shanghai/busy-b.csv", "munich/reports-b.csv"])
def test_agrees_with_the_independent_scorer(leap, shared, score, reports):
    path = shared / "data" / reports
    cells = path.with_name("cells.csv")
    assert leap("optimize", path, "--cells", cells).code == 0
    ours = leap("evaluate", "plan.csv", path, "--cells", cells, "--json").json
    theirs = score(path, cells, "plan.csv")
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("reports", ["shanghai/busy-b.csv", "munich/reports-b.csv"])
def test_best_uniform_agrees_with_the_independent_scorer(shared, score, reports):
    path = shared / "data" / reports
    cells = path.with_name("cells.csv")
    ours = best_uniform(Snapshot(leap_lte.ingest(path, cells, bin_db=0.1)))
    assert ours.geomean == pytest.approx(score(path, cells, "--uniform")["geomean"], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "cap_db"), [(0, 20), (1, 9), (2, 60)])
def test_best_uniform_matches_a_full_search(seed, cap_db):
    tiny = Tiny.random(seed, 3, 6)
    snapshot = Snapshot(
        leap_lte.ingest(tiny.reports(), tiny.cells()), leap_lte.Settings(iot_cap_db=cap_db, model="per-block")
    )
    every = (snapshot.score("", p0_dbm, alpha) for alpha in ALPHAS for p0_dbm in range(-126, 25))
    assert best_uniform(snapshot).geomean == pytest.approx(
        max(e.geomean for e in every if e.max_iot_db <= cap_db + 0.1), rel=1e-4
    )


def test_rates_follow_the_formulas_with_load_and_utilisation():
    tiny, load, p0_dbm, alpha = Tiny.random(0, 3, 5), [1.0, 5, 2], np.array([-80, -60, -100]), np.array([0.8, 0.7, 1])
    plan = tiny.cells().select("cell_id", p0_dbm=p0_dbm, alpha=alpha)
    found = leap_lte.evaluate(
        plan, tiny.reports(), tiny.cells(load=load, kind=["macro", "macro", "pico"]), baselines=False, model="per-block"
    )
    expected = tiny.log_rates(p0_dbm, alpha)
    assert found.cells["geomean_bps_hz"].to_numpy() == pytest.approx(np.exp(expected))
    assert found.geomean == pytest.approx(np.exp(np.average(expected, weights=load)))
    assert found.summary()["groups"]["pico"]["p50"] == found.cells["p50_bps_hz"][2]


def test_percentiles_are_numpys(town, town_statistics):
    load = np.random.default_rng(0).integers(0, 4, 20) * np.linspace(1, 2, 20)
    snapshot = Snapshot(town_statistics.with_cells(town.cells.with_columns(load=load)), rate="attenuated")
    found, ranks, counts = (
        snapshot.score("", -105, 0.9),
        [0, 5, 33.3, 50, 95, 100],
        town_statistics.histograms.serving_count,
    )
    assert 0 < found.figures()["outage"] < 1
    for where in (snapshot.cell >= 0, snapshot.cell % 3 == 0):
        expected = np.percentile(found.rate[where], ranks, weights=snapshot.weight[where], method="inverted_cdf")
        assert found.percentiles(ranks, where) == pytest.approx(expected, rel=1e-9)
    by_cell = [np.repeat(found.rate[snapshot.cell == cell], counts[snapshot.cell == cell]) for cell in range(20)]
    expected = [np.percentile(rates, 50, method="inverted_cdf") for rates in by_cell]
    assert found.cell_percentile(50) == pytest.approx(expected, rel=1e-9)


def test_modes_and_rate_models():
    reports = {"serving_cell": ["A"] * 3, "serving_rsrp_dbm": [-75, -100, -135]}
    inputs = (
        {"cell_id": ["A"], "p0_dbm": [0], "alpha": [0], "iot_db": [3.0]},
        reports,
        {"cell_id": ["A"], "rs_power_dbm": [15]},
    )
    snr_db = -np.array([90, 115, 150]) - NOISE_DBM
    paper, attenuated = (
        leap_lte.evaluate(*inputs, baselines=False, **how) for how in ({"mode": "paper"}, {"rate": "attenuated"})
    )
    assert paper.evaluation.rate_bps_hz == pytest.approx(np.log2(1 + 10 ** ((snr_db - 3) / 10)))
    assert attenuated.evaluation.rate_bps_hz == pytest.approx([2, 0.4 * np.log2(1 + 10 ** (snr_db[1] / 10)), 0])
    assert (paper.summary()["mode"], attenuated.summary()["outage"]) == ("paper", pytest.approx(1 / 3))


def test_fa_fpc_puts_the_edge_at_the_decoding_threshold():
    tiny = Tiny.random(0, 3, 8)
    found = fa_fpc(Snapshot(leap_lte.ingest(tiny.reports(), tiny.cells()), mode="paper"), 10)
    edges_db = [found.sinr_db[found.snapshot.cell == cell].min() for cell in range(3)]
    assert all(-10 <= edge_db < -9 for edge_db in edges_db)


def test_a_plan_for_another_network_is_refused(town):
    with pytest.raises(leap_lte.InputError, match="no setting for 20 cell"):
        leap_lte.evaluate({"cell_id": ["other"], "p0_dbm": [-80], "alpha": [0.8]}, town.reports, town.cells)


@pytest.mark.slow
def test_compare_scores_everything_on_held_out_reports(leap, town, town_files):
    town.cells.with_columns(p0_dbm=-100, alpha=0.8).write_csv("cells.csv")
    flags = (
        "--paper-iterations",
        2000,
        "--sweep-bin-db",
        "1,6",
        "--sweep-iot-cap-db",
        "6,20",
        "--no-guardrails",
        "--model",
        "per-block",
        "--json",
    )
    found = leap("compare", town_files["reports"], "--cells", "cells.csv", *flags).json
    rows = {row["method"]: row for row in found["rows"]}
    assert list(rows) == ["sl", "ce", "exact", "sl-paper", "today", "best_uniform", "fa_fpc"]
    assert found["reports_fitted"] + found["reports_scored"] == 3000
    assert rows["sl"]["geomean"] == pytest.approx(rows["exact"]["geomean"], rel=0.01)
    assert rows["sl"]["geomean"] > rows["today"]["geomean"]
    fine, coarse, tight, loose = found["sweeps"]
    assert fine["geomean"] == loose["geomean"] == rows["sl"]["geomean"] > max(coarse["geomean"], tight["geomean"])
    assert tight["max_iot_db"] < 6
    assert "sl-paper" in Path("comparison.html").read_text()


def test_hotspots_find_a_loud_cell(town, town_statistics):
    cells = town.cells.with_columns(p0_dbm=pl.when(pl.col("cell_id") == "M3B").then(-75).otherwise(-95), alpha=0.8)
    found = leap_lte.find_hotspots(town_statistics.with_cells(cells), model="per-block")
    assert found.cells["cell_id"][0] == found.regions["aggressors"][0][0] == "M3B"
    assert (found.regions["cells"].sum(), found.regions["loss_share"].sum()) == (20, pytest.approx(1))
