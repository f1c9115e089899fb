"""The loop and the store on one carrier with open and closed loops."""

import json

import leap_lte
import polars as pl
import pytest
from leap_lte import Settings
from leap_lte.planning.network import Network
from leap_lte.planning.problem import Problem
from leap_lte.planning.trial import Coupling
from leap_lte.verification.groups import assign_groups

from tests.loop_site import PERIOD_S, RingSite, heard, ring
from tests.store.test_stored_targets import ROW, TARGET, mixed, planned_for, put, store_of

SETTING = ("p0_dbm", "alpha", TARGET)
STATED = {"rx_antennas": 2, "max_modulation": "64qam", "link_gain_db": 0, "allocation": "spread"}


def too_quiet(**columns):
    """The closed loops steer far too low. R4 has a window, and R9 a loop that is not modelled."""
    return mixed(
        closed_loop_target_db=pl.when(ROW < 4).then(2.0),
        closed_loop_low_db=pl.when(ROW == 4).then(8.0),
        closed_loop_high_db=pl.when(ROW == 4).then(11.0),
        power_control_mode=pl.when(ROW == 9).then(pl.lit("PuschCLPucchCL")),
        prb_utilisation=0.2,
    ).with_columns(pl.when(ROW < 9).then(pl.col("p0_dbm", "alpha")), **columns)


@pytest.mark.slow
def test_targets_move_step_by_step_as_plans_are_applied(tmp_path):
    site = RingSite(tmp_path, too_quiet(measured_iot_db=4.0), Settings(threads=1, **STATED))
    first = too_quiet().select(SETTING).rows()
    for period in range(1, 4):
        assert site.after(PERIOD_S, heard(period)).startswith("published")
        plan, ran = site.store.plan(), site.store.cells().table
        assert plan.table[f"old_{TARGET}"].equals(ran[TARGET], check_names=False)
        step_db = (plan.table[TARGET] - ran[TARGET])[:4]
        assert step_db.is_in([0.0, 1.0, 2.0, 3.0, 4.0]).all()
        assert step_db.sum() > 0
        assert plan.table["changed"][:4].to_list() == (step_db != 0).to_list()
        assert any("carried over" in line for line in plan.assumptions) == (period > 1)

        change, rollback = (pl.read_csv(site.outbox / "latest" / name) for name in ("change.csv", "rollback.csv"))
        assert site.loop.status.gauges["plan_pending_cells"] == len(change) == site.store.mark_applied(plan.id)
        running = site.store.cells().table
        for loaded, table in ((change, running), (rollback, ran)):
            assert loaded[TARGET].to_list() == table.join(loaded, "cell_id", "semi")[TARGET].to_list()
        assert running.select("p0_dbm", "alpha")[[0, 1, 2, 3, 9]].rows() == [first[row][:2] for row in (0, 1, 2, 3, 9)]
        assert planned_for(site.store, f"reference_{TARGET}")[:4] == [(2,)] * 4
    assert site.store.recompute(3).table.equals(plan.table)
    assert set(plan.differences(site.store.plan(1))["cell_id"]) >= {"R0", "R1", "R2", "R3"}
    back = pl.read_csv(site.store.export(1, "csv", as_planned=False).change.encode())
    assert back[TARGET][:4].to_list() == site.store.plan(1).table[TARGET][:4].to_list()
    for plan_id in (3, 2, 1):
        site.store.mark_rolled_back(plan_id)
    assert site.store.cells().table.select(SETTING).rows() == first


def test_utilisation_is_carried_over_to_a_new_target(tmp_path):
    """The same traffic needs fewer blocks at a higher SINR."""
    cells = mixed(closed_loop_target_db=2.0, prb_utilisation=0.3)
    store = store_of(tmp_path / "leap.db", cells)
    first = store.optimize(threads=1, **STATED)
    store.mark_applied(first.id)
    second = store.optimize(threads=1, max_changes=0, **STATED)
    assert first.table["prb_utilisation"].mean() < 0.27
    assert second.table["prb_utilisation"].to_numpy() == pytest.approx(
        first.table["prb_utilisation"].to_numpy(), rel=0.05
    )


@pytest.mark.slow
def test_a_stored_plan_keeps_its_range_and_equipment_and_shows_them(tmp_path, leap):
    site = RingSite(tmp_path, ring(prb_utilisation=0.2), Settings(threads=1, rx_antennas=4))
    assert site.after(PERIOD_S, heard(0)).startswith("published")
    solved, stored = site.store.recompute(1), site.store.plan(1)
    low, high = solved.predicted_gain_range
    assert low < high
    assert (stored.predicted_gain_range, stored.equipment) == ((low, high), solved.equipment)
    assert stored.range_narrowed_by == solved.range_narrowed_by is not None

    site.restart()
    site.after(1)
    status, manifest = (
        json.loads((site.outbox / name).read_text()) for name in ("status.json", "latest/manifest.json")
    )
    listed = leap("plans", "list", "--db", site.options.db, "--json").json["plans"][0]
    for shown in (status, manifest, listed, leap("plans", "show", 1, "--db", site.options.db, "--json").json):
        assert (shown["predicted_gain_range"], shown["equipment"]) == ([low, high], solved.equipment)
    assert f"{low:.3f}, {high:.3f}" in leap("plans", "list", "--db", site.options.db).out
    metrics = (site.outbox / "leap.prom").read_text()
    assert f"leap_plan_predicted_gain_low {low!r}\n" in metrics
    assert f"leap_plan_predicted_gain_high {high!r}\n" in metrics

    site.loop.settings = Settings(threads=1, model="per-block")
    assert site.after(PERIOD_S, heard(1)).startswith("published")
    assert "predicted_gain" not in (site.outbox / "leap.prom").read_text()


@pytest.mark.slow
def test_a_trial_changes_targets_only_in_its_study_cells(city, city_statistics):
    cells = city.cells.with_columns(closed_loop_target_db=2.0, prb_utilisation=0.2)
    plan = leap_lte.optimize(city_statistics, cells=cells, trial=0.15, **STATED)
    moved = plan.table.filter(pl.col(TARGET) != 2)
    assert set(moved["trial_group"]) == {"study"}


def test_a_trial_weighs_a_closed_loop_by_its_target_and_not_by_its_p0():
    def shares_of_r2(change):
        statistics = leap_lte.ingest(heard(0), mixed(prb_utilisation=0.2).with_columns(change))
        coupling = Coupling.of(Problem(Network(statistics, Settings(**STATED))))
        return coupling.share[coupling.source == 2]

    usual = shares_of_r2(put(TARGET, R2=20))
    assert (shares_of_r2(put(TARGET, R2=5)) < usual - 0.01).all()
    assert shares_of_r2(put("p0_dbm", R2=-120)) == pytest.approx(usual, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["per-block", "throughput"])
@pytest.mark.parametrize("others_known", [True, False])
def test_a_cell_that_a_loop_holds_is_never_counted_as_changed(tmp_path, model, others_known):
    cells = ring(power_control_mode=["PuschCLPucchCL"] + [None] * 9)
    cells = cells.with_columns(pl.when((ROW > 0) & others_known).then(pl.col("p0_dbm", "alpha")))
    store = store_of(tmp_path / "leap.db", cells)
    plan = store.optimize(model=model, **STATED)
    assert store.mark_applied(plan.id) == len(store.export(plan.id, "csv", allow_no_rollback=True).changed) > 0
    assert planned_for(store, "p0_dbm")[0] == (None,)
    before = leap_lte.read_cells(
        cells.with_columns(p0_dbm=pl.when(ROW > 0).then(-104), alpha=pl.when(ROW > 0).then(0.8))
    )
    assert assign_groups(plan, before, None).table["group"][0] != "changed"
