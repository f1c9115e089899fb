"""Equipment in the throughput model, against closed forms and our simulator, and the range of a gain."""

import dataclasses

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.planning import districts
from leap_lte.planning.belief import Assumption
from leap_lte.uploads.sample import sample_reports
from leap_lte.uploads.simulator import Simulator

from .test_throughput_model import NOISE_DBM, geomean, model_of, snr, twins, with_traffic

USUAL = {"allocation": "spread", "rx_antennas": 2, "max_modulation": "64qam", "link_gain_db": 0, "upload_mb": 0.5}
KINDS = [
    {},
    {"allocation": "headroom"},
    {"rx_antennas": 8},
    {"allocation": "headroom", "max_modulation": "16qam"},
    {"max_modulation": "256qam"},
    {"allocation": "fill", "link_gain_db": -7},
    {"upload_mb": 0.02},
]


def band_mbps(sinr, top=4.4):
    return 46 * 0.18 * min(0.6 * np.log2(1 + sinr), top)


class Site:
    """A town in our simulator, with the cell table that it measures."""

    def __init__(self, town, equipment, mbps=2.0, **columns):
        cells = leap_lte.read_cells(town.cells.with_columns(**{"p0_dbm": -80, "alpha": 0.8} | columns))
        self.simulator = Simulator(sample_reports(town.reports, cells), cells, leap_lte.Settings(**USUAL | equipment))
        seconds = 20 if "upload_mb" in equipment else 200
        self.today = self.simulator.today(np.full(len(cells), mbps), Assumption(), seconds, 1)
        [self.measured] = self.simulator.run([self.today])
        self.cells = cells.with_columns(prb_utilisation=self.measured.utilisation)
        self.statistics = leap_lte.ingest(town.reports, self.cells)

    def gain(self, plan):
        setting = self.simulator.setting(*plan.by_row(self.cells, "p0_dbm", "alpha", "closed_loop_target_db"))
        [run] = self.simulator.run([dataclasses.replace(self.today, setting=setting)])
        return np.exp(np.log(run.upload_mbps).mean() - np.log(self.measured.upload_mbps).mean())


@pytest.mark.parametrize(("antennas", "gain_db"), [(1, 0), (4, -2), (8, 0), (2, -7), (64, -12)])
def test_antennas_and_link_gain_shift_the_sinr(antennas, gain_db):
    model = model_of(twins(100, uplink_mbps=0.001), rx_antennas=antennas, link_gain_db=gain_db)
    sinr = snr(-8, 100) * antennas / 2 * 10 ** (gain_db / 10)
    assert model.predict([-108, -108], [1, 1]).throughput_mbps == pytest.approx(band_mbps(sinr), rel=0.01)


def test_a_cells_column_outranks_the_flag():
    statistics = twins(70, uplink_mbps=0.001, max_modulation=["16QAM", None])
    found = model_of(statistics, max_modulation="256qam").predict([-70, -70], [1, 1])
    assert found.throughput_mbps == pytest.approx([46 * 0.18 * 2.4, 46 * 0.18 * 6], rel=0.01)


def test_fill_gives_a_far_ue_every_block():
    found = model_of(twins(132, uplink_mbps=0.001), allocation="fill").predict([-60, -60], [1, 1])
    assert found.throughput_mbps == pytest.approx(band_mbps(snr(23 - 10 * np.log10(46), 132)), rel=0.01)


def test_a_small_burst_waits_for_its_grant_and_holds_all_of_it():
    found = model_of(twins(70, uplink_mbps=0.01), upload_mb=0.005).predict([-70, -70], [1, 1])
    assert found.throughput_mbps == pytest.approx(0.04 / (0.04 / band_mbps(np.inf) + 0.005), rel=0.02)
    assert found.utilisation == pytest.approx(0.01 / 0.04 * 0.01, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("equipment", KINDS, ids=str)
def test_gains_hold_in_the_simulator(town, equipment):
    site = Site(town, equipment, mbps=1.0 if "link_gain_db" in equipment else 2.0)
    stated = leap_lte.optimize(site.statistics, guardrails=False, iot_cap_db=60, **USUAL | equipment)
    assert site.gain(stated) == pytest.approx(stated.predicted_gain, abs=0.05)

    unstated = leap_lte.optimize(site.statistics)
    (low, high), gain = unstated.predicted_gain_range, site.gain(unstated)
    assert unstated.table["changed"].any()
    assert 0.98 <= low <= unstated.predicted_gain <= high
    assert max(low - 0.02, 0.98) <= gain <= high + 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("p0_dbm", "alpha"), [(-70, 0.8), (-80, 0.8), (-92, 1), (-50, 0.5), (-100, 0.8)])
def test_the_default_plan_loses_little_on_each_kind(town_statistics, p0_dbm, alpha):
    statistics = with_traffic(town_statistics, 0.2, p0_dbm=p0_dbm, alpha=alpha)
    plan, ones = leap_lte.optimize(statistics), np.ones(len(statistics.cells))
    gains = []
    for equipment in KINDS:
        model = model_of(statistics, **USUAL | equipment)
        gains.append(
            geomean(model, *plan.by_row(statistics.cells, "p0_dbm", "alpha"))
            / geomean(model, p0_dbm * ones, alpha * ones)
        )
    low, high = plan.predicted_gain_range
    assert 0.98 <= low <= min(gains) + 1e-3
    assert max(gains) <= high + 1e-3


def test_a_plan_that_is_held_back_says_why_and_still_moves(town_statistics):
    statistics = with_traffic(town_statistics, 0.2, p0_dbm=-70)
    bold, plan = leap_lte.optimize(statistics, max_range_loss=1), leap_lte.optimize(statistics)
    assert bold.predicted_gain_range[0] < 0.95
    assert 1.02 < plan.predicted_gain < bold.predicted_gain
    assert any("max_range_loss" in line and "--link-gain-db" in line for line in plan.assumptions)
    assert not any("max_range_loss" in line for line in bold.assumptions)


def test_the_property_that_is_named_narrows_the_range_most(town_statistics):
    statistics = with_traffic(town_statistics, 0.2)

    def width(**stated):
        low, high = leap_lte.optimize(
            statistics, guardrails=False, **{"allocation": "spread"} | stated
        ).predicted_gain_range
        return high / low

    plan = leap_lte.optimize(statistics, guardrails=False, allocation="spread")
    widths = {name: width(**{name: value}) for name, value in USUAL.items()}
    assert plan.range_narrowed_by == min(widths, key=widths.get)
    assert width(**USUAL) < min(widths.values())
    assert leap_lte.optimize(statistics, **USUAL).range_narrowed_by is None


def test_districts_give_the_range_of_the_whole_network(city_statistics, monkeypatch):
    statistics = with_traffic(city_statistics, 0.2)
    whole = leap_lte.optimize(statistics, max_range_loss=1)
    monkeypatch.setattr(districts, "OPTIONS", districts.DistrictOptions(districts=3, district_cells=30, least_ratio=1))
    sampled = leap_lte.optimize(statistics, max_range_loss=1)
    assert sampled.predicted_gain_range != whole.predicted_gain_range
    assert sampled.predicted_gain_range == pytest.approx(whole.predicted_gain_range, abs=0.03)


def test_a_run_says_what_was_stated_and_leads_with_the_range(leap, town):
    town.reports.write_csv("reports.csv")
    town.cells.with_columns(p0_dbm=-80, alpha=0.8, prb_utilisation=0.2, rx_antennas=4).write_csv("cells.csv")
    arguments = "optimize", "reports.csv", "--cells", "cells.csv", "--max-modulation", "256qam"
    summary = leap(*arguments, "--json").json
    assert summary["equipment"]["rx_antennas"] == {"source": "stated", "value": 4}
    assert summary["equipment"]["link_gain_db"] == {"source": "assumed", "value": 0, "range": [-7, 0]}
    assert leap_lte.Plan.read("plan.csv").settings.max_modulation == "256qam"
    text = leap(*arguments).out
    assert text.index("{:.2f}x to {:.2f}x".format(*summary["predicted_gain_range"])) < text.index("Model:")


@pytest.mark.parametrize("model", ["throughput", "per-block"])
def test_a_linear_mean_is_fitted_as_one(model):
    """An interferer that is on a fifth of the time, over a floor of 3 dB."""
    interference, floor = snr(-2, 103), 2.0
    measured_db = 10 * np.log10(floor + 0.2 * interference)
    statistics = twins(100, 3, p0_dbm=-102, alpha=1.0, prb_utilisation=0.2, measured_iot_db=measured_db)
    plan = leap_lte.optimize(statistics, model=model, iot_average="linear")
    expected_db = 10 * (0.8 * np.log10(floor) + 0.2 * np.log10(floor + interference))
    assert plan.table["old_iot_db"].to_numpy() == pytest.approx(expected_db, abs=0.05)


@pytest.mark.slow
def test_a_linear_mean_that_is_not_stated_does_no_harm(town):
    site = Site(town, {}, mbps=5.0, p0_dbm=-72)
    statistics = site.statistics.with_cells(site.cells.with_columns(measured_iot_db=site.measured.linear_iot_db))
    unstated, wrong = (site.gain(leap_lte.optimize(statistics, iot_average=given, **USUAL)) for given in (None, "db"))
    assert wrong < 0.97
    assert unstated >= 0.98


@pytest.mark.parametrize("model", ["throughput", "per-block"])
def test_a_cap_that_only_one_reading_exceeds_turns_nobody_down(model):
    statistics = twins(
        100, 3, p0_dbm=-92, alpha=1.0, prb_utilisation=0.3, measured_iot_db=[9.0, None], iot_cap_db=[10.0, 40.0]
    )
    unstated, stated = (
        leap_lte.optimize(statistics, model=model, iot_average=given, min_reports=0, min_gain=0, max_range_loss=1)
        for given in (None, "db")
    )
    uncapped = statistics.with_cells(statistics.cells.table.drop("iot_cap_db"))
    free = leap_lte.optimize(uncapped, model=model, min_reports=0, min_gain=0, max_range_loss=1)
    assert stated.table["p0_dbm"][1] < unstated.table["p0_dbm"][1] == min(-92, free.table["p0_dbm"][1])


def test_a_plan_that_loses_to_meet_its_limits_says_so(town_statistics):
    plan = leap_lte.optimize(with_traffic(town_statistics), guardrails=False, iot_cap_db=4)
    assert plan.predicted_gain < 0.9
    assert any("predicted to lose" in line for line in plan.warnings)


def test_a_loop_holds_the_sinr_at_its_target_or_within_its_window():
    statistics = twins(
        100,
        uplink_mbps=0.001,
        closed_loop_target_db=[12.0, None],
        closed_loop_low_db=[None, 2.0],
        closed_loop_high_db=[None, 14.0],
    )
    model = model_of(statistics, rx_antennas=4)
    for p0_dbm, window_db in ((-125, 2), (-111, -111 - NOISE_DBM + 3.01), (-97, 14)):
        found = model.predict([p0_dbm, p0_dbm], [1, 1], [7, np.nan])
        assert found.throughput_mbps == pytest.approx([band_mbps(10**0.7), band_mbps(10 ** (window_db / 10))], rel=0.01)


def test_targets_are_planned_and_beat_todays(town):
    site = Site(town, {"max_modulation": "16qam"}, mbps=3.0, closed_loop_target_db=25)
    plan = leap_lte.optimize(site.statistics, guardrails=False, **USUAL | {"max_modulation": "16qam"})
    assert (plan.table["closed_loop_target_db"] < 22).all()
    assert site.gain(plan) > 1.03
    assert site.gain(plan) == pytest.approx(plan.predicted_gain, abs=0.1)


@pytest.mark.parametrize("technology", ["lte", "nr"])
def test_open_and_closed_cells_share_a_carrier(technology):
    town, row = leap_lte.simulate(18, reports_per_cell=150, seed=2, technology=technology), pl.int_range(pl.len())
    cells = town.cells.with_columns(
        p0_dbm=pl.when(row != 0).then(-96),
        alpha=pl.when(row != 0).then(0.8),
        prb_utilisation=0.2,
        closed_loop_target_db=pl.when(row % 3 == 0).then(2.5),
        power_control_mode=pl.when(row == 1).then(pl.lit("PuschIAwPucchCL")),
    )
    plan = leap_lte.optimize(town.reports, cells=cells, **USUAL)
    closed, others = (plan.table.filter(where) for where in (row % 3 == 0, row % 3 != 0))
    steps_db = (closed["closed_loop_target_db"] - closed["old_closed_loop_target_db"]).to_numpy()
    assert set(steps_db) <= set(range(-4, 5))
    assert steps_db.any()
    assert (closed["changed"].to_numpy() == (steps_db != 0)).all()
    assert closed.select("p0_dbm", "alpha").unique().rows() == [(-96, 0.8)]
    assert others["closed_loop_target_db"].is_null().all()
    assert others["changed"].any()
    assert plan.cells_with("closed_loop") == [cells["cell_id"][1]]
    assert not plan.table["changed"][1]

    per_block = leap_lte.optimize(town.reports, cells=cells, model="per-block")
    assert set(per_block.cells_with("closed_loop")) == {*closed["cell_id"], cells["cell_id"][1]}
    assert not per_block.table.filter(pl.col("status").str.contains("closed_loop"))["changed"].any()
