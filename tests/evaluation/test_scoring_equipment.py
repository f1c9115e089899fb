"""Equipment and closed loops in `evaluate`, `compare`, `hotspots` and `simulate`."""

import dataclasses

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.evaluation import Snapshot, best_uniform
from leap_lte.planning.assumptions import NOT_CONVERGED
from leap_lte.planning.throughput import ThroughputModel

from tests.html_reports import cell_data

TARGET = "closed_loop_target_db"
CITY = {"reports_per_cell": 80, "traffic_mbps": 2}
STATED = {"allocation": "spread", "rx_antennas": 2, "max_modulation": "64qam", "link_gain_db": 0, "upload_mb": 0.5}


@pytest.fixture(scope="module")
def town():
    return leap_lte.simulate(9, **CITY)


def in_cells(where, value):
    return pl.when(pl.int_range(pl.len()).is_in(where)).then(pl.lit(value))


def plan_of(cells, **changes):
    return cells.select(pl.selectors.by_name("cell_id", "p0_dbm", "alpha", TARGET, require_all=False)).with_columns(
        **changes
    )


@pytest.mark.slow
@pytest.mark.parametrize("technology", ["lte", "nr"])
def test_a_planned_target_is_scored_in_the_model_the_simulator_and_the_report(technology, tmp_path):
    city = leap_lte.simulate(9, **CITY, technology=technology, allocation="spread", closed_loop_target_db=3)
    plan, cells = plan_of(city.cells, closed_loop_target_db=14.0), city.cells.drop("p0_dbm", "alpha")
    assessment = leap_lte.evaluate(plan, city.reports, cells, simulate=True)
    summary = assessment.summary()
    assert assessment.evaluation.sinr_db.max() == pytest.approx(14, abs=3)
    simulated = summary["simulated"]["schedulers"]["spread"]
    gain, (low, high) = simulated["gain_over"]["today"]["geomean"], summary["predicted_gain_range"]
    assert 1 < low < gain < high
    assert "SINR target" in simulated["baselines"]["tuned_uniform"]["name"]
    assert summary["baselines"]["best_uniform"]["p0_dbm"] is None
    assert summary["baselines"]["best_uniform"][TARGET] > 3
    assert assessment.cells.select(TARGET, "p0_dbm").unique().rows() == [(14, None)]
    assessment.write_report(tmp_path / "report.html")
    assert "SINR target (dB)" in [each["title"] for each in cell_data(tmp_path / "report.html")["colourings"]]


def test_hotspots_under_a_plan_are_those_of_a_network_that_runs_its_targets(town):
    def caused(cells, plan=None):
        found = leap_lte.find_hotspots(leap_lte.ingest(town.reports, cells), plan, allocation="spread")
        return found.cells.sort("cell_id")["caused_share"].to_numpy()

    today = town.cells.drop("prb_utilisation").with_columns(closed_loop_target_db=8.0)
    later = today.with_columns(closed_loop_target_db=in_cells([0, 4], 25.0).otherwise(8.0))
    assert caused(today, plan_of(later)) == pytest.approx(caused(later), abs=1e-3)
    assert caused(today) != pytest.approx(caused(later), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("steering", "cap_db"), [(range(9), 20), ([0, 2, 4, 6], 20), ([0, 2, 4, 6], 3)])
def test_the_best_uniform_setting_matches_a_grid_of_targets(town, steering, cap_db):
    cells = town.cells.with_columns(closed_loop_target_db=in_cells(list(steering), 28.0))
    snapshot = Snapshot(leap_lte.ingest(town.reports, cells), leap_lte.Settings(allocation="spread", iot_cap_db=cap_db))
    pairs = [(round(dbm - alpha * 110), alpha) for alpha in (0.6, 0.8, 1) for dbm in range(-8, 17, 3)]
    pairs = pairs[:1] if len(steering) == 9 else pairs
    grid = [snapshot.score("", *pair, target_db=target_db) for pair in pairs for target_db in range(4, 31, 2)]
    best = best_uniform(snapshot)
    assert best.max_iot_db <= cap_db + 0.1
    assert best.geomean >= 0.998 * max(each.geomean for each in grid if each.max_iot_db <= cap_db)


def test_no_scheme_changes_a_cell_whose_loop_is_not_modelled(town, caplog):
    cells = town.cells.with_columns(power_control_mode=in_cells([1], "PuschIAwPucchCL"), p0_dbm=-91)
    assessment = leap_lte.evaluate(plan_of(cells, p0_dbm=-70), town.reports, cells)
    for scheme in (assessment.evaluation, *assessment.baselines.values()):
        assert (scheme.p0_dbm[1], scheme.alpha[1]) == (-91, 0.8)
    assert assessment.summary()["baselines"]["best_uniform"]["p0_dbm"] == assessment.baselines["best_uniform"].p0_dbm[0]
    assert "overrides the plan's P0 and alpha in 'M0B'" in caplog.text


def test_a_target_for_an_open_loop_cell_is_warned_of(town, caplog):
    leap_lte.evaluate(
        plan_of(town.cells, closed_loop_target_db=in_cells([2], 9.0)), town.reports, town.cells, baselines=False
    )
    assert "is not scored for 'M0C'" in caplog.text


def test_a_new_cell_takes_the_stand_in_and_is_named(town, caplog):
    known = town.cells.with_columns(p0_dbm=-87)
    cells = known.with_columns(pl.when(pl.col("cell_id") != "M1A").then(pl.col("p0_dbm", "alpha")))
    plan = plan_of(town.cells)
    ours, whole = (leap_lte.evaluate(plan, town.reports, table) for table in (cells, known))
    assert ours.baselines["today"].geomean == pytest.approx(whole.baselines["today"].geomean)
    assert "no present setting for 'M1A'" in caplog.text
    caplog.clear()
    assert leap_lte.find_hotspots(leap_lte.ingest(town.reports, cells)).settings_name == "today's settings"
    assert "no present setting for 'M1A'" in caplog.text


@pytest.mark.slow
def test_the_range_holds_the_gain_on_each_plausible_equipment_and_narrows_when_it_is_stated(town):
    def scored(**options):
        return leap_lte.evaluate(plan_of(town.cells, p0_dbm=-86), town.reports, town.cells, **options).summary()

    unstated = scored()
    low, high = unstated["predicted_gain_range"]
    assert unstated["equipment"][unstated["range_narrowed_by"]]["source"] == "assumed"
    for change in ({}, {"rx_antennas": 8}, {"max_modulation": "16qam"}, {"allocation": "fill", "link_gain_db": -7}):
        stated = scored(**STATED | change)
        own_low, own_high = stated["predicted_gain_range"]
        assert max(low, own_low) < stated["gain_over"]["today"]["geomean"] < min(high, own_high)
        assert own_high - own_low < (high - low) / 2
        assert stated["range_narrowed_by"] is None


@pytest.mark.slow
def test_the_commands_and_the_report_lead_with_the_range(leap, town, tmp_path):
    paths, report = town.write(tmp_path), tmp_path / "report.html"
    plan_of(town.cells, p0_dbm=-86).write_csv(plan := tmp_path / "plan.csv")
    for command in (("evaluate", plan), ("compare", "--methods", "sl")):
        arguments = (*command, paths["reports"], "--cells", paths["cells"], "--report", report)
        summary = leap(*arguments, "--json").json
        low, high = summary["predicted_gain_range"]
        assert f"on the scored reports: {low:.2f}x to {high:.2f}x" in leap(*arguments).out.splitlines()[0]
        assert summary["equipment"]["rx_antennas"]["source"] == "assumed"
        if low < high:
            assert f"<h1>The plan changes throughput by {low - 1:+.1%} to {high - 1:+.1%}" in report.read_text()


def test_a_fixed_point_that_did_not_converge_is_warned_of(town, monkeypatch, caplog):
    predict = ThroughputModel.predict
    monkeypatch.setattr(
        ThroughputModel, "predict", lambda *given: dataclasses.replace(predict(*given), converged=False)
    )
    summary = leap_lte.evaluate(plan_of(town.cells), town.reports, town.cells).summary()
    leap_lte.find_hotspots(leap_lte.ingest(town.reports, town.cells))
    assert caplog.messages.count(NOT_CONVERGED) == 2
    assert NOT_CONVERGED in summary["assumptions"]


@pytest.mark.slow
def test_the_simulator_runs_each_cells_own_scheduler(town):
    def simulated(allocation):
        cells = town.cells.drop("prb_utilisation").with_columns(allocation=allocation)
        summary = leap_lte.evaluate(plan_of(cells), town.reports, cells, simulate=True, baselines=False).summary()
        return {name: found["geomean_mbps"] for name, found in summary["simulated"]["schedulers"].items()}

    headroom, fill = simulated(pl.lit("headroom"))["headroom"], simulated(pl.lit("fill"))["fill"]
    assert headroom < simulated(in_cells([0, 1, 2, 3], "fill").otherwise(pl.lit("headroom")))["mixed"] < fill
    assert list(simulated(in_cells([0], "fill"))) == ["headroom", "spread"]


@pytest.mark.slow
def test_a_city_measures_its_counters_under_its_equipment(town):
    def utilisation(**equipment):
        return leap_lte.simulate(9, **CITY, **equipment).cells["prb_utilisation"].mean()

    usual = town.cells["prb_utilisation"].mean()
    assert utilisation(rx_antennas=8) < 0.9 * usual
    for worse in ({"max_modulation": "16qam"}, {"link_gain_db": -7}, {"upload_mb": 0.02}, {"closed_loop_high_db": 5}):
        assert utilisation(**worse) > 1.1 * usual


def test_a_site_tables_own_equipment_outranks_the_arguments(town):
    sites = town.cells.with_columns(
        rx_antennas=in_cells([0], 8), closed_loop_low_db=in_cells([1], 4.0), power_control_mode=in_cells([2], "open")
    )
    cells = leap_lte.simulate(sites=sites, **CITY, rx_antennas=4, closed_loop_target_db=12).cells
    assert cells["rx_antennas"].to_list() == [8] + [4] * 8
    assert cells[TARGET].to_list() == [12, None, None] + [12] * 6


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({TARGET: 10, "closed_loop_low_db": 5}, "a target or a window"),
        ({"closed_loop_low_db": 11, "closed_loop_high_db": 8}, "is above"),
        ({TARGET: float("nan")}, TARGET),
        ({"max_modulation": "8psk"}, "max_modulation"),
    ],
)
def test_impossible_equipment_is_refused(options, cause):
    with pytest.raises(leap_lte.InputError, match=cause):
        leap_lte.simulate(3, **options)


def test_hourly_counters_follow_a_planned_target(leap, tmp_path):
    city = (
        "simulate",
        "--cells",
        3,
        "--traffic-mbps",
        1,
        "--closed-loop-target-db",
        4,
        "--rx-antennas",
        8,
        "-o",
        tmp_path,
    )
    leap(*city)
    plan_of(pl.read_csv(tmp_path / "cells.csv"), closed_loop_target_db=12).write_csv(plan := tmp_path / "plan.csv")
    leap(*city, "--counter-days", 1, "--plan", plan)
    assert pl.read_csv(tmp_path / "cells.csv").select(TARGET, "rx_antennas").unique().rows() == [(12, 8)]
    before, after = np.array_split(pl.read_csv(tmp_path / "counters.csv")["sinr_db"].to_numpy(), 2)
    # UEs that lack power fall short of the target.
    assert (np.nanmedian(before), np.nanmedian(after)) == pytest.approx((4, 12), abs=1.5)
    counters = leap_lte.read_counters(tmp_path / "counters.csv")
    assert len(counters.table) == 2 * 24 * 3
    assert not any(layout["warnings"] for layout in counters.columns)
