"""Scoring in the throughput model."""

from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.evaluation import Snapshot, best_uniform
from leap_lte.radio.technology import ALPHAS

from tests.planning.test_throughput_model import block_mbps, snr


def loaded(statistics, utilisation):
    table = statistics.cells.table.with_columns(p0_dbm=-90, alpha=0.8, prb_utilisation=utilisation)
    return statistics.with_cells(table)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "utilisation", "cap_db"), [(1, 0.15, 20), (2, 0.6, 20), (3, 0.5, 4)])
def test_best_uniform_matches_a_full_search(seed, utilisation, cap_db):
    village = leap_lte.simulate(7, reports_per_cell=60, seed=seed)
    statistics = loaded(leap_lte.ingest(village.reports, village.cells), utilisation)
    snapshot = Snapshot(statistics, leap_lte.Settings(iot_cap_db=cap_db))
    everything = (snapshot.score("", p0_dbm, alpha) for alpha in ALPHAS for p0_dbm in range(-126, 25))
    best, found = max(one.geomean for one in everything if one.max_iot_db <= cap_db + 0.1), best_uniform(snapshot)
    assert found.max_iot_db <= cap_db + 0.11
    assert found.geomean == pytest.approx(best, rel=2e-3)


def test_the_plan_and_its_evaluation_agree(town_statistics):
    statistics = loaded(town_statistics, np.linspace(0.05, 0.4, 20))
    plan = leap_lte.optimize(statistics)
    found = leap_lte.evaluate(plan, statistics)
    summary, both = found.summary(), plan.table.join(found.cells, "cell_id")
    assert both["geomean_mbps"].to_numpy() == pytest.approx(both["throughput_mbps"].to_numpy(), rel=0.02)
    assert plan.predicted_gain == pytest.approx(summary["gain_over"]["today"]["geomean"], rel=0.01)
    assert plan.predicted_gain > 1.02
    assert not summary["gain_unsure"]["today"]
    assert not plan.summary()["gain_unsure"]
    assert leap_lte.find_hotspots(statistics, plan).model == "throughput"


def test_hotspots_share_out_the_loss_as_its_closed_form_does():
    """A disturbs C and B disturbs D, each from one place, and nobody disturbs A or B."""
    isolation_db, busy, mbps = np.array([3, 12]), np.array([0.5, 0.3]), np.array([0.1, 0.3])
    reports = {"serving_cell": list("ABCD"), "serving_rsrp_dbm": -100.0}
    reports |= {"n1_cell": ["C", "D", None, None], "n1_rsrp_dbm": [*(-100.0 - isolation_db), None, None]}
    cells = {"cell_id": list("ABCD"), "rs_power_dbm": 0.0, "p0_dbm": -102, "alpha": 1.0}
    cells |= {"prb_utilisation": [*busy, None, None], "uplink_mbps": [None, None, *mbps]}
    statistics = leap_lte.ingest(pl.DataFrame(reports), pl.DataFrame(cells))
    found = leap_lte.find_hotspots(statistics, allocation="headroom").cells.sort("cell_id")
    signal = snr(-2, 100)
    met = np.array([block_mbps(signal / (1 + snr(-2, 100 + each_db))) for each_db in isolation_db])
    lost = -mbps * np.log(1 - busy + busy * (met / block_mbps(signal)) ** 0.75)
    assert found["suffered_share"].to_list() == pytest.approx([0, 0, *lost / lost.sum()], abs=0.01)
    assert found["caused_share"].to_list() == pytest.approx([*lost / lost.sum(), 0, 0], abs=0.01)


def test_overload_is_named_and_makes_gains_unsure(leap, town, town_files):
    town.cells.with_columns(p0_dbm=-90, alpha=0.8, prb_utilisation=np.r_[1, np.full(19, 0.2)]).write_csv("full.csv")
    for command in (["optimize"], ["evaluate", "plan.csv", "--report", "report.html"]):
        out = leap(*command, town_files["reports"], "--cells", "full.csv").out
        assert "(unsure" in next(line for line in out.splitlines() if "ver today's settings" in line)
        assert town.cells["cell_id"][0] in next(line for line in out.splitlines() if "overloaded under today" in line)
    assert "Overloaded under today" in Path("report.html").read_text()


@pytest.mark.slow
def test_compare_keeps_every_method_unless_one_is_named(town, town_statistics):
    cells = loaded(town_statistics, 0.2).cells
    everything = leap_lte.compare(town.reports, cells, paper_iterations=100)
    assert everything.summary()["unit"] == "Mbit/s"
    assert everything.table["method"].to_list() == ["sl", "ce", "exact", "sl-paper", "today", "best_uniform", "fa_fpc"]
    assert everything.table["name"][1] == "ce (planned per block)"
    assert leap_lte.compare(town.reports, cells, methods=["sl", "ce"]).summary()["model"] == "per-block"
