"""Plans are valid, reproducible and honest about what they miss."""

import os
import signal
import threading
import time

import leap_lte
import numpy as np
import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from leap_lte.settings import METHODS

from tests.oracles import NOISE_DBM, Tiny, assert_valid, settings_of


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fitted", "scored", "least"), [("shanghai/busy-a", "busy-b", 2.22), ("munich/reports-a", "reports-b", 1.41)]
)
def test_held_out_score_on_real_data(leap, shared, score, fitted, scored, least):
    path = shared / f"data/{fitted}.csv"
    assert leap("optimize", path, "--cells", path.with_name("cells.csv"), "-o", "plan.csv").code == 0
    figures = score(path.with_stem(scored), path.with_name("cells.csv"), "plan.csv")
    assert figures["geomean"] >= least
    assert figures["max_iot_db"] <= 20


def test_cells_with_one_report_get_a_valid_plan(leap, shared, score):
    reports, cells = shared / "data/shanghai/reports-a.csv", shared / "data/shanghai/cells.csv"
    assert leap("optimize", reports, "--cells", cells, "-o", "plan.csv", "--json").json["cells"] == 122
    assert score(reports, cells, "plan.csv")["max_iot_db"] <= 20


@pytest.mark.slow
@given(st.integers(0, 9999), st.sampled_from(METHODS), st.floats(2.2, 25), st.floats(-10, 23), st.booleans())
@example(seed=0, method="sl", cap_db=2.25, pmax_dbm=0.0, guardrails=False).via("P0 at its lowest, so alpha must give")
def test_the_rounded_plan_meets_the_cap_and_pmax(seed, method, cap_db, pmax_dbm, guardrails):
    tiny = Tiny.random(seed, 4)
    options = {"iot_cap_db": cap_db, "pmax_dbm": pmax_dbm, "guardrails": guardrails, "paper_iterations": 2000}
    plan = leap_lte.optimize(tiny.reports(), cells=tiny.cells(), method=method, **options)
    assert_valid(plan)
    p0_dbm, alpha = settings_of(plan.table)
    iot_db = tiny.iot_db(p0_dbm, alpha, pmax_dbm)
    assert iot_db.max() <= cap_db - 2 + 1e-5
    assert plan.table["iot_db"].to_numpy() == pytest.approx(iot_db, abs=1e-3)
    assert all(p0_dbm[c] + alpha[c] * tiny.loss[c][:, c].max() <= pmax_dbm + 1e-6 for c in range(4))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_one_seed_gives_one_plan_on_any_thread_count(method):
    city = leap_lte.simulate(400, reports_per_cell=30)
    statistics = leap_lte.ingest(city.reports, city.cells)
    options = {"method": method, "paper_iterations": 100, "iot_cap_db": 14}
    first, *others = (leap_lte.optimize(statistics, threads=threads, **options).table for threads in (1, 2, 5))
    assert all(first.equals(other) for other in others)


def test_the_seed_is_used(town_statistics):
    assert not leap_lte.optimize(town_statistics, seed=1).continuous.equals(
        leap_lte.optimize(town_statistics).continuous
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cells", [1, 3])
def test_cells_without_neighbours_go_to_pmax(method, cells):
    tiny = Tiny.random(0, cells, 40, heard=0)
    plan = leap_lte.optimize(tiny.reports(), cells=tiny.cells(), model="per-block", method=method)
    assert plan.table["iot_db"].to_list() == [0] * cells
    if method == "sl-paper":
        # It returns the mean of its iterates, which nears a bound only slowly.
        assert plan.table["alpha"].to_list() == [0] * cells
        assert plan.table["p0_dbm"].is_between(19, 20).all()
    else:
        assert plan.table.select("p0_dbm", "alpha").rows() == [(20, 0.0)] * cells


def test_a_cell_that_is_only_heard_is_capped():
    reports = {
        "serving_cell": ["A"] * 30,
        "serving_rsrp_dbm": [-85] * 30,
        "n1_cell": ["B"] * 30,
        "n1_rsrp_dbm": [-90] * 30,
    }
    plan = leap_lte.optimize(reports, cells={"cell_id": ["A", "B"], "rs_power_dbm": [15, 15]})
    ((cell_id, p0_dbm, alpha),) = plan.table.select("cell_id", "p0_dbm", "alpha").rows()
    iot_db = 10 * np.log10(1 + 10 ** ((p0_dbm + alpha * 100 - 105 - NOISE_DBM) / 10))
    assert cell_id == "A"
    assert 17 < iot_db <= 18
    assert plan.heard.row(0) == ("B", pytest.approx(iot_db, abs=0.02), "ok")


def test_each_carrier_is_its_own_problem(town):
    other = {name: "x" + pl.col(name).cast(pl.String) for name in town.reports.columns if name.endswith("_cell")}
    reports = town.reports.cast({pl.Enum: pl.String})
    cells = pl.concat(
        [town.cells.with_columns(cell_id="x" + pl.col("cell_id"), earfcn=pl.lit(1650, pl.Int64)), town.cells]
    )
    both = leap_lte.optimize([reports, reports.head(900).with_columns(**other)], cells=cells).table
    assert both.filter(earfcn=5230).equals(leap_lte.optimize(reports, cells=town.cells).table)


def test_an_impossible_cell_cap_is_named_and_costs_no_other_cell(town, town_statistics):
    cells = town.cells.with_columns(iot_cap_db=pl.when(pl.col("cell_id") == "M1A").then(1.0))
    plan = leap_lte.optimize(town_statistics, cells=cells)
    assert (plan.status, plan.cells_with("over_cap")) == ("cap_not_met", ["M1A"])
    assert any("'M1A'" in line for line in plan.warnings)
    assert plan.table["p0_dbm"].equals(leap_lte.optimize(town_statistics).table["p0_dbm"])


def test_an_impossible_sinr_floor_is_named():
    tiny = Tiny.random(0, 3, 30)
    tiny.loss[2] += 36
    tiny.loss[2][tiny.loss[2] > 170] = np.inf
    plan = leap_lte.optimize(tiny.reports(), cells=tiny.cells())
    assert plan.cells_with("below_min_sinr") == ["C2"]
    assert plan.table["rate_bps_hz"][:2].min() > 0.5


def test_sinr_target_follows_the_papers_formula(town_statistics):
    plan = leap_lte.optimize(town_statistics)
    cell_id, p0_dbm, alpha, iot_db = plan.table.row(0)[:4]
    expected = [p0_dbm - (1 - alpha) * 80 - NOISE_DBM - iot_db, 20 - 170 - NOISE_DBM - iot_db]
    assert plan.sinr_target_db(cell_id, [80, 170]) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["plan.csv", "plan.parquet"])
def test_a_written_plan_reads_back(town_statistics, tmp_path, name):
    plan = leap_lte.optimize(town_statistics)
    plan.write(tmp_path / name)
    back = leap_lte.Plan.read(tmp_path / name).table
    assert back.schema == plan.table.schema
    assert back.select("cell_id", "p0_dbm", "alpha", "status").equals(
        plan.table.select("cell_id", "p0_dbm", "alpha", "status")
    )
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cell_id,p0_dbm,alpha\nA,-80.5,0.8", "row 2: p0_dbm '-80.5'"),
        ("cell_id,p0_dbm,alpha\nA,-80,0.3", "row 2: alpha '0.3'"),
        ("cell_id,p0_dbm,alpha\nA,-80,1\nA,-81,1", "row 3: cell_id 'A' is in the plan twice"),
        ("cell_id,p0_dbm,alpha,format_version\nA,-80,1,4", "upgrade"),
    ],
)
def test_a_bad_plan_is_refused(tmp_path, text, message):
    (tmp_path / "plan.csv").write_text(text)
    with pytest.raises(leap_lte.InputError, match=message):
        leap_lte.Plan.read(tmp_path / "plan.csv")


def test_the_gil_is_released_and_ctrl_c_stops_the_solve(town_statistics):
    # The signal comes from a Python thread, which cannot run unless the GIL is free. The solve would take hours.
    seen = []

    def interrupt():
        while not seen:
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        leap_lte.optimize(town_statistics, method="sl-paper", paper_iterations=10**9, progress=seen.append)
    signal.signal(signal.SIGINT, previous)
    assert seen == sorted(seen)
