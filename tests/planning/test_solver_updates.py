"""Loads given to a running solver, and the budget of changes that carriers share."""

import time
from types import SimpleNamespace

import leap_lte
import numpy as np
import polars as pl
import pytest

from tests.oracles import Tiny


def test_a_load_given_to_the_solver_means_what_it_does_in_the_cell_table():
    tiny = Tiny.random(5, 3, 40)
    solver = leap_lte.Solver(tiny.reports(), cells=tiny.cells()).update(load={"C1": 7})
    assert solver.statistics.load.tolist() == pytest.approx([7, 7, 7])
    from_table = leap_lte.optimize(tiny.reports(), cells=tiny.cells(load=[None, 7.0, None]))
    assert solver.solve().table.equals(from_table.table)


def test_loads_that_were_not_given_keep_following_the_reports():
    tiny = Tiny.random(5, 3, 40)
    solver = leap_lte.Solver(tiny.reports(), cells=tiny.cells(load=[4.0, None, None])).update(load={"C1": 6})
    solver.update(pl.concat([tiny.reports(), tiny.reports().filter(serving_cell="C2")]))
    assert solver.statistics.load.tolist() == pytest.approx([4, 6, 10])


@pytest.mark.parametrize("load", [-1, np.nan, np.inf, None, "busy"])
def test_a_bad_load_is_refused_by_cell(load):
    tiny = Tiny.random(5, 3, 5)
    with pytest.raises(leap_lte.InputError, match="'C2' has no valid load"):
        leap_lte.Solver(tiny.reports(), cells=tiny.cells()).update(load={"C0": 1, "C2": load})


@pytest.mark.slow
@pytest.mark.parametrize("bound", [{"p0_max_dbm": -101}, {"alpha_max": 0.7}])
@pytest.mark.parametrize(("forced", "max_changes"), [([3], 1), ([3], 3), ([3, 17], 2), ([3, 4, 17], 4), ([3, 17], 1)])
def test_forced_changes_use_the_budget_of_all_carriers_first(town, bound, forced, max_changes):
    row = pl.int_range(pl.len())
    bounds = {name: pl.when(row.is_in(forced)).then(value) for name, value in bound.items()}
    cells = town.cells.with_columns(earfcn=row // 7, p0_dbm=-100, alpha=0.8, **bounds)
    plan = leap_lte.optimize(town.reports, cells=cells, max_changes=max_changes, max_step_db=20)
    changed = set(plan.table.filter("changed")["cell_id"])
    assert changed >= set(cells["cell_id"].gather(forced))
    assert len(changed) == max(max_changes, len(forced))
    assert any("force more changes" in line for line in plan.warnings) == (len(forced) > max_changes)


@pytest.mark.parametrize("bin_db", [0.5, 2])
def test_new_reports_are_counted_in_the_bins_of_the_old(town, bin_db):
    solver = leap_lte.Solver(leap_lte.ingest(town.reports, town.cells, bin_db=bin_db))
    assert solver.update(town.redrop(1)).statistics == leap_lte.ingest(town.redrop(1), town.cells, bin_db=bin_db)
    assert solver.update(town.redrop(2), cells=town.cells).solve().bin_db == bin_db


def test_new_statistics_keep_their_own_bins(town, tmp_path):
    leap_lte.ingest(town.reports, town.cells, bin_db=2).save(tmp_path / "coarse.stats")
    solver = leap_lte.Solver(town.reports, cells=town.cells)
    assert solver.update([town.redrop(1), tmp_path / "coarse.stats"]).statistics.bin_db == 2


def test_an_update_takes_a_mapping(town, town_statistics):
    mapping = {"reports": {"columns": {"serving_cell": "home"}}}
    solver = leap_lte.Solver(town.redrop(1), cells=town.cells)
    assert solver.update(town.reports.rename({"serving_cell": "home"}), mapping=mapping).statistics == town_statistics


def test_reports_are_counted_in_the_bins_of_the_start_plan(leap, town_files, town_statistics):
    files = (town_files["reports"], "--cells", town_files["cells"])
    assert leap("optimize", *files, "--bin-db", 0.5, "-o", "first.csv").code == 0
    for flags, bin_db in (((), 0.5), (("--bin-db", 2), 2)):
        assert leap("optimize", *files, "--start", "first.csv", *flags, "--json").json["ingestion"]["bin_db"] == bin_db
    assert leap_lte.optimize(files[0], cells=files[2], start="first.csv").bin_db == 0.5
    assert leap_lte.optimize(town_statistics, cells=files[2], start="first.csv").bin_db == 1


@pytest.mark.slow
@pytest.mark.parametrize("model", ["per-block", "throughput"])
@pytest.mark.parametrize("carriers", [2, 3])
def test_the_budget_is_shared_out_even_if_the_first_solves_took_all_the_time(town, monkeypatch, model, carriers):
    cells = town.cells.with_columns(earfcn=pl.int_range(pl.len()) * carriers // pl.len(), p0_dbm=-104, alpha=0.8)
    statistics = leap_lte.ingest(town.reports, cells)
    unhurried = leap_lte.optimize(statistics, model=model, max_changes=4)
    readings = iter([0] * carriers)
    clock = SimpleNamespace(perf_counter=lambda: time.perf_counter() + next(readings, 10**4))
    monkeypatch.setattr("leap_lte.planning.results.time", clock)
    hurried = leap_lte.optimize(statistics, model=model, max_changes=4, time_limit_s=1000)
    assert hurried.summary()["changed"] == unhurried.summary()["changed"] == 4
    assert hurried.predicted_gain - 1 > 0.9 * (unhurried.predicted_gain - 1) > 0


@pytest.mark.parametrize(
    ("earfcn", "bandwidth_mhz", "warns"),
    [([1, 1, 1], [20, 5, 20], True), ([1, 1, 1], [10, None, 10], False), ([1, 2, 1], [20, 5, 20], False)],
)
def test_the_per_block_model_warns_of_unequal_bandwidths_on_a_carrier(earfcn, bandwidth_mhz, warns):
    tiny = Tiny.random(5, 3, 40)
    cells = tiny.cells(earfcn=earfcn, bandwidth_mhz=bandwidth_mhz)
    plan = leap_lte.optimize(tiny.reports(), cells=cells, model="per-block")
    lines = [line for line in plan.warnings if "bandwidth_mhz" in line]
    assert [line.rpartition(": ")[2] for line in lines] == ["'C1'"] * warns
