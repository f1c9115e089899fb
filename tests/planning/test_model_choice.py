"""Which model a run uses, and that it says so."""

from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte import InputError, Settings
from leap_lte.planning.model_choice import resolved

RELEASED = Path(__file__).parents[1] / "released/0.1.0"
TODAY = {"p0_dbm": -90, "alpha": 0.8}


def table(**columns):
    return leap_lte.read_cells(pl.DataFrame({"cell_id": ["A", "B"], "rs_power_dbm": [15, 15]} | columns))


@pytest.fixture(scope="module")
def busy(town_statistics):
    return town_statistics.with_cells(town_statistics.cells.table.with_columns(**TODAY, prb_utilisation=0.2))


@pytest.fixture(scope="module")
def plan(busy):
    return leap_lte.optimize(busy)


@pytest.mark.parametrize(
    ("columns", "options", "model"),
    [
        ({}, {}, "per-block"),
        ({"load": [1, 2], "prb_utilisation": ["", ""]}, {}, "per-block"),
        ({"prb_utilisation": [None, 0.1]}, {}, "throughput"),
        ({"uplink_mbps": [1, 2]}, {}, "throughput"),
        (TODAY, {}, "throughput"),
        ({}, {"utilisation": 0.2}, "throughput"),
        (TODAY, {"method": "ce"}, "per-block"),
        (TODAY, {"method": "sl-paper"}, "per-block"),
        (TODAY, {"pmax_dbm": 20}, "per-block"),
        (TODAY, {"model": "per-block"}, "per-block"),
        ({}, {"model": "throughput", "pmax_dbm": 20}, "throughput"),
    ],
)
def test_auto(columns, options, model):
    assert resolved(Settings(**options), table(**columns)).model == model


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"uplink_mbps": [1, -1]}, "uplink_mbps"),
        ({"bandwidth_mhz": [1.4, 12]}, "is not one of 1.4, 3"),
        ({"uplink_share": [1, 0]}, "must be over 0"),
        ({"uplink_share": [1, 40]}, "outside 0 to 1"),
        ({"reference_p0_dbm": [-80, -80], "reference_alpha": [0.8, None]}, "reference_alpha"),
        ({"reference_p0_dbm": [-80.0, -80.5], "reference_alpha": ["AL08", "AL1"]}, "reference_p0_dbm"),
    ],
)
def test_bad_cell_columns_name_their_row(tmp_path, columns, cause):
    pl.DataFrame({"cell_id": ["A", "B"], "rs_power_dbm": [15, 15]} | columns).write_csv(tmp_path / "cells.csv")
    with pytest.raises(InputError, match=f"row 3.*{cause}"):
        leap_lte.read_cells(tmp_path / "cells.csv")


def test_an_explicit_throughput_model_refuses_what_it_lacks(busy, plan, town):
    for call, cause in (
        (lambda: leap_lte.optimize(busy, model="throughput", method="ce"), "method ce"),
        (lambda: leap_lte.evaluate(plan, busy, model="throughput", mode="paper"), "mode paper"),
        (lambda: leap_lte.optimality_gap(plan, busy, model="throughput"), "the bound"),
        (lambda: leap_lte.compare(town.reports, busy.cells, model="throughput", methods=["sl-paper"]), "sl-paper"),
    ):
        with pytest.raises(InputError, match=f"{cause} exists only in the per-block model"):
            call()


@pytest.mark.parametrize("option", [{"mode": "paper"}, {"rate": "attenuated"}, {"pmax_dbm": 14}])
def test_released_options_score_a_throughput_plan_per_block(busy, plan, option, caplog):
    found = leap_lte.evaluate(plan, busy, baselines=False, **option)
    assert (plan.settings.model, found.unit) == ("throughput", "bit/s/Hz")
    assert "only in the per-block model" in caplog.text
    assert found.geomean == leap_lte.evaluate(plan, busy, baselines=False, model="per-block", **option).geomean


def test_a_solver_chooses_again_when_its_table_changes(town_statistics, busy):
    solver = leap_lte.Solver(town_statistics)
    assert solver.solve().settings.model == "per-block"
    again = solver.update(cells=busy.cells).solve()
    assert again.settings.model == "throughput"
    assert any("starts from is per-block" in line for line in again.warnings)


def test_a_start_plan_does_not_pin_the_model(busy, plan):
    assert leap_lte.optimize(busy, start=RELEASED / "plan.csv").settings.model == "throughput"
    assert leap_lte.optimize(busy, start=plan, method="ce").settings.model == "per-block"


def test_a_hand_made_plan_is_scored_under_auto(town_statistics, busy, plan):
    bare = plan.table.select("cell_id", "p0_dbm", "alpha")
    units = [leap_lte.evaluate(bare, statistics, baselines=False).unit for statistics in (town_statistics, busy)]
    assert units == ["bit/s/Hz", "Mbit/s"]


@pytest.mark.slow
def test_every_command_says_its_model(leap, town, town_files):
    reports = town_files["reports"]
    town.cells.with_columns(**TODAY).write_csv("today.csv")
    for cells, words, warned in ((town_files["cells"], "saturated network", False), ("today.csv", "23 dBm", True)):
        for command in (["optimize"], ["evaluate", "plan.csv"], ["hotspots"], ["compare", "--methods", "sl"]):
            run = leap(*command, reports, "--cells", cells, "--verbose")
            assert f"Model: {'throughput' if warned else 'per-block'}" in run.out, run.err
            assert words in run.out
            assert ("mean utilisation of 0.2" in run.err) == warned
        assert words in Path("comparison.html").read_text()
    assert np.isfinite(leap("optimize", reports, "--cells", "today.csv", "--json").json["predicted_gain"])
