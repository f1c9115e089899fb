from functools import partial

import leap_lte
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from leap_lte.evaluation import Snapshot
from leap_lte.planning.calibration import calibrate
from leap_lte.planning.network import Network
from leap_lte.settings import METHODS

from tests.oracles import Tiny, assert_valid, settings_of

PER_BLOCK = leap_lte.Settings(model="per-block")
optimize = partial(leap_lte.optimize, model="per-block")

GUARDRAILS = st.fixed_dictionaries(
    {
        "max_step_db": st.sampled_from([0, 0.7, 1, 3, 10]),
        "max_loss": st.sampled_from([0, 0.02, 0.1, 1]),
        "min_gain": st.sampled_from([0, 0.01, 0.1]),
        "max_changes": st.sampled_from([None, 0, 1, 2]),
        "iot_cap_db": st.sampled_from([8, 20]),
        "fairness": st.sampled_from([1, 2]),
        "method": st.sampled_from(METHODS),
    }
)


def random_today(rng, cells, spread_db=15):
    alpha = rng.choice([0.6, 0.7, 0.8, 1.0], cells)
    return np.round(3 - 105 * alpha + rng.uniform(-spread_db, spread_db, cells)), alpha


@pytest.mark.slow
@settings(max_examples=150)
@given(st.integers(0, 9999), GUARDRAILS)
def test_each_guardrail_holds_in_the_rounded_plan(seed, options):
    tiny, rng = Tiny.random(seed, 4), np.random.default_rng(seed)
    today, locked = random_today(rng, 4), rng.random(4) < 0.2
    ceiling_dbm = today[0] + rng.integers(0, 4, 4)
    cells = tiny.cells(p0_dbm=today[0], alpha=today[1], locked=locked, p0_max_dbm=ceiling_dbm, alpha_min=0.6)
    plan = optimize(tiny.reports(), cells=cells, min_reports=0, paper_iterations=500, **options)
    assert_valid(plan)
    new = settings_of(plan.table)
    changed = (new[0] != today[0]) | (new[1] != today[1])
    for c in range(4):
        step_db = new[0][c] - today[0][c] + (new[1][c] - today[1][c]) * tiny.loss[c][:, c]
        assert np.abs(step_db).max() <= options["max_step_db"] + 1e-6
    assert (np.exp(tiny.log_rates(*new) - tiny.log_rates(*today)) >= 1 - options["max_loss"] - 1e-5).all()
    iot_db, limit_db = tiny.iot_db(*new), options["iot_cap_db"] - 2
    assert (iot_db <= np.maximum(limit_db, tiny.iot_db(*today)) + 1e-5).all()
    assert plan.cells_with("over_cap") == [f"C{c}" for c in np.flatnonzero(iot_db > limit_db + 1e-4)]
    assert (new[0] <= ceiling_dbm).all()
    assert (new[1] >= 0.6).all()
    assert not changed[locked].any()
    assert changed.sum() <= (4 if options["max_changes"] is None else options["max_changes"])
    assert plan.table["changed"].to_list() == changed.tolist()


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 9999), GUARDRAILS)
def test_guardrails_hold_in_a_whole_city(city_statistics, seed, options):
    today = random_today(np.random.default_rng(seed), 125, 8)
    statistics = city_statistics.with_cells(city_statistics.cells.with_columns(p0_dbm=today[0], alpha=today[1]))
    plan, snapshot = optimize(statistics, paper_iterations=100, **options), Snapshot(statistics, PER_BLOCK)
    before, after = snapshot.score("", *today), snapshot.score_plan(plan)
    assert (after.cell_geomean / before.cell_geomean).min() >= 1 - options["max_loss"] - 2e-3
    assert (after.iot_db <= np.maximum(before.iot_db, options["iot_cap_db"] - 2) + 0.02).all()
    assert plan.table["own_gain"].to_numpy() == pytest.approx(after.cell_geomean / before.cell_geomean - 1, abs=5e-3)


def with_today(statistics, p0_dbm, alpha, **columns):
    table = statistics.cells.table.with_columns(p0_dbm=p0_dbm, alpha=alpha, **columns)
    return statistics.with_cells(table)


def test_todays_settings_come_back_when_nothing_is_better(town_statistics):
    best = optimize(town_statistics).table
    assert (
        not optimize(with_today(town_statistics, best["p0_dbm"], best["alpha"]), min_gain=0.05).table["changed"].any()
    )
    assert not optimize(with_today(town_statistics, -100, 0.8), max_step_db=0.9).table["changed"].any()


def test_cautious_defaults_are_on_with_todays_settings(town_statistics):
    statistics = with_today(town_statistics, -100, 0.8)
    guarded, free = optimize(statistics).table, optimize(statistics, guardrails=False).table
    assert guarded["own_gain"].min() >= -0.15
    assert (guarded["binding_limit"] == "max_step").mean() > 0.5
    assert free["p0_dbm"].equals(optimize(town_statistics, guardrails=False).table["p0_dbm"])


def test_a_network_over_its_cap_is_brought_down(town_statistics):
    statistics, highest_db = with_today(town_statistics, -75, 0.8), []
    for _ in range(8):
        table = optimize(statistics, iot_cap_db=12).table
        statistics = with_today(statistics, table["p0_dbm"], table["alpha"])
        highest_db.append(table["iot_db"].max())
    assert highest_db[0] > 12
    assert highest_db[-1] < 10.6


def test_bounds_beyond_one_step_are_approached_and_named(town_statistics):
    plan = optimize(
        with_today(town_statistics, -80, 0.8, p0_max_dbm=pl.Series([-90] + [None] * 19), alpha_min=0.8, alpha_max=0.8)
    )
    assert plan.table.row(0)[1:3] == (-84, 0.8)
    assert plan.cells_with("outside_bounds") == ["M0A"]


def test_a_locked_cell_still_interferes_and_is_protected():
    tiny = Tiny.random(2, 2, 30, heard=1, busy=True)
    cells = tiny.cells(p0_dbm=[-95, -95], alpha=[1, 1], locked=[True, False], iot_cap_db=[8, 60])
    plan = optimize(tiny.reports(), cells=cells, guardrails=False)
    iot_db = tiny.iot_db(*settings_of(plan.table))
    assert plan.table.select("p0_dbm", "alpha", "status").row(0) == (-95, 1, "locked")
    assert plan.table["iot_db"].to_numpy() == pytest.approx(iot_db, abs=0.03)
    assert 4.5 < iot_db[0] <= 6


def test_thin_cells_keep_their_setting_or_follow_their_peers(town):
    reports = town.reports.filter((pl.col("serving_cell") != "M2A") | (pl.int_range(pl.len()).over("serving_cell") < 3))
    statistics = leap_lte.ingest(reports, town.cells)

    def below_peers_db(plan):
        power = plan.table.select("cell_id", dbm=pl.col("p0_dbm") + 105 * pl.col("alpha"))
        return power["dbm"].median() - power.filter(cell_id="M2A")["dbm"].item()

    plan = optimize(statistics)
    assert "M2A" in plan.cells_with("thin_cautious")
    assert 0 <= below_peers_db(plan) < 7 < below_peers_db(optimize(statistics, guardrails=False))
    kept = optimize(with_today(statistics, -97, 0.8)).table.filter(cell_id="M2A")
    assert kept.select("p0_dbm", "alpha").row(0) == (-97, 0.8)
    assert "thin_kept" in kept["status"].item()


def test_load_earns_a_cell_rate(town, town_statistics):
    def rate(load):
        return optimize(
            town_statistics, cells=town.cells.with_columns(load=pl.Series([float(load)] + [1.0] * 19))
        ).table["rate_bps_hz"][0]

    assert rate(0) < rate(1) < rate(5)


def test_doubtful_data_is_flagged(town):
    quiet = pl.col("serving_cell").cast(pl.String) < "M3"
    reports = town.reports.filter(~quiet | (pl.int_range(pl.len()).over("serving_cell") < 2))
    assert any("very uneven" in line for line in optimize(reports, cells=town.cells).warnings)
    cells = town.cells.with_columns(
        p0_dbm=-90,
        alpha=0.8,
        prb_utilisation=0.5,
        measured_iot_db=pl.Series([35] + [None] * 19),
        rs_power_dbm=pl.Series([18.2] * 19 + [46]),
    )
    plan = optimize(reports, cells=cells)
    assert (plan.cells_with("iot_mismatch"), plan.cells_with("odd_rs_power")) == (["M0A"], ["P1"])
    assert not any("very uneven" in line for line in plan.warnings)


def test_calibration_reproduces_the_measurement(town_statistics):
    today = np.full(20, -85.0), np.full(20, 0.8)
    noise_floor_db = np.linspace(0, 25, 20)
    measured_db = Network(town_statistics, PER_BLOCK).iot_db(*today, noise_floor_db)
    network = Network(with_today(town_statistics, -85, 0.8, measured_iot_db=measured_db), PER_BLOCK)
    assert calibrate(network).noise_floor_db == pytest.approx(noise_floor_db, abs=0.15)


def test_the_change_budget_is_shared_by_carriers(town):
    cells = town.cells.with_columns(earfcn=pl.int_range(pl.len()) // 10, p0_dbm=-100, alpha=0.8)
    assert optimize(town.reports, cells=cells, max_changes=5).table["changed"].sum() in (4, 5)


def test_a_change_carries_its_effect_on_the_neighbours():
    tiny, today = Tiny.random(4, 3, 25), (np.full(3, -95.0), np.full(3, 0.8))
    table = optimize(tiny.reports(), cells=tiny.cells(p0_dbm=today[0], alpha=today[1]), max_changes=1).table
    (cell,) = np.flatnonzero(table["changed"])
    effect = tiny.log_rates(*settings_of(table)) - tiny.log_rates(*today)
    assert table["own_gain"][int(cell)] == pytest.approx(np.expm1(effect[cell]), abs=1e-4)
    assert table["neighbour_gain"][int(cell)] == pytest.approx(effect.sum() - effect[cell], rel=0.2)


@pytest.mark.parametrize(("fitted", "scored"), [("shanghai/busy-a", "busy-b"), ("munich/reports-a", "reports-b")])
def test_fairness_beats_the_uniform_setting_at_the_edge_too(shared, fitted, scored):
    path = shared / f"data/{fitted}.csv"
    plan = optimize(path, cells=path.with_name("cells.csv"), fairness=2)
    gain = leap_lte.evaluate(plan, path.with_stem(scored), path.with_name("cells.csv")).summary()["gain_over"][
        "best_uniform"
    ]
    assert min(gain["geomean"], gain["p5"]) > 1


def test_a_cell_just_over_its_limit_is_named_but_the_plan_counts_as_solved(town, town_statistics):
    statistics = town_statistics.with_cells(town.cells.with_columns(p0_dbm=-85, alpha=0.8, locked=True))
    highest_db = optimize(statistics).summary()["max_iot_db"]
    for over_db, status in ((0.3, "solved"), (0.7, "cap_not_met")):
        plan = optimize(statistics, iot_cap_db=highest_db + 2 - over_db)
        assert (plan.status, bool(plan.cells_with("over_cap"))) == (status, True)


@pytest.mark.slow
def test_fresh_reports_hardly_change_a_settled_network(city, city_statistics):
    today, changed = city_statistics.cells, []
    plan = optimize(city_statistics)
    for period in range(1, 9):
        p0_dbm, alpha = plan.by_row(today, "p0_dbm", "alpha")
        today = today.with_columns(p0_dbm=p0_dbm, alpha=alpha)
        statistics = leap_lte.ingest(city.redrop(period), today)
        plan = optimize(statistics)
        changed.append(plan.table["changed"].mean())
    assert np.mean(changed[4:]) < 0.02
    assert optimize(statistics, min_gain=0).table["changed"].mean() > 0.2


def test_calibration_halves_the_error_of_the_iot_predicted_for_a_new_plan():
    town = leap_lte.simulate(30, reports_per_cell=200, neighbours=3, seed=5)
    truth = Snapshot(leap_lte.ingest(town.redrop(1, neighbours=29), town.cells, bin_db=0.1))
    truth.noise_floor_db = np.random.default_rng(0).uniform(0, 10, len(truth.cells))
    measured_db, ones = truth.score("today", -85, 0.8).iot_db, np.ones(len(truth.cells))
    cells = truth.cells.with_columns(p0_dbm=-85 * ones, alpha=0.8 * ones, measured_iot_db=measured_db)

    def error_db(**options):
        plan = optimize(town.reports, cells=cells, **options)
        assert plan.table["changed"].any()
        return np.sqrt(np.nanmean((plan.by_row(cells, "iot_db")[0] - truth.score_plan(plan).iot_db) ** 2))

    assert error_db() < error_db(calibrate=False) / 2
