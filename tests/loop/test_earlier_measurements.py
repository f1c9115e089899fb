"""A measurement belongs to the settings that ran when it was made."""

import leap_lte
import polars as pl
import pytest
from leap_lte import Store

from tests.loop_site import heard, ring

REPORTS = heard(1, each=200)


def after_plans(path, table, count, **options):
    store = Store(path)
    store.ingest(REPORTS, table)
    for _ in range(count):
        assert store.mark_applied(store.optimize(**options).id)
    return store


def truth(store, table, **options):
    """What the settings that run give, in a model that is fitted to the table as it was measured."""
    running = store.cells().table.select("cell_id", "p0_dbm", "alpha")
    statistics = leap_lte.ingest(REPORTS, table)
    return leap_lte.evaluate(running, statistics, baselines=False, **options).cells


def test_iot_follows_the_plans_that_were_applied(tmp_path):
    table = ring(p0_dbm=-90, measured_iot_db=10.0, prb_utilisation=0.5)
    store = after_plans(tmp_path / "leap.db", table, 2, model="per-block")
    expected_db = truth(store, table, model="per-block")["iot_db"].to_numpy()
    assert expected_db.min() > 10.7
    assert store.optimize(model="per-block").table["old_iot_db"].to_numpy() == pytest.approx(expected_db, abs=0.05)


def after_a_rise(path, table):
    """The table shows much higher settings, and still the measurements from before."""
    store = after_plans(path, table, 0)
    store.set_cells(table.with_columns(p0_dbm=-66))
    return store


@pytest.mark.slow
@pytest.mark.parametrize("allocation", ["headroom", "spread"])
def test_iot_follows_the_settings_in_the_table(tmp_path, allocation):
    table = ring(p0_dbm=-90, measured_iot_db=4.0, prb_utilisation=0.9)
    store = after_a_rise(tmp_path / "leap.db", table)
    expected_db = truth(store, table, allocation=allocation)["iot_db"].to_numpy()
    plan = store.optimize(allocation=allocation)
    assert expected_db.min() > 4.5
    assert plan.table["old_iot_db"].to_numpy() == pytest.approx(expected_db, abs=0.1)
    assert "not refreshed" in plan.assumptions[-1]
    assert store.recompute(plan.id).table.equals(plan.table)


@pytest.mark.slow
@pytest.mark.parametrize("shown", [False, True])
def test_traffic_stays_when_utilisation_is_not_refreshed(tmp_path, shown, caplog):
    table = ring(prb_utilisation=0.5)
    store = after_plans(tmp_path / "leap.db", table, 2)
    if shown:
        store.set_cells(store.cells())
    expected = truth(store, table)["prb_utilisation"].to_numpy()
    assert expected.max() < 0.4
    assert store.optimize(max_changes=0).table["prb_utilisation"].to_numpy() == pytest.approx(expected, rel=0.05)
    store.statistics()
    assert "prb_utilisation was measured under earlier settings" in caplog.text


def test_each_column_keeps_its_own_date(tmp_path):
    table, options = ring(p0_dbm=-90, measured_iot_db=4.0, prb_utilisation=0.9), {"allocation": "spread"}
    store = after_a_rise(tmp_path / "leap.db", table)
    now, table = truth(store, table, **options), store.cells().table
    store.set_cells(table.with_columns(now["prb_utilisation"]))
    plan = store.optimize(max_changes=0, **options)
    assert plan.table["old_iot_db"].to_numpy() == pytest.approx(now["iot_db"].to_numpy(), abs=0.2)
    assert plan.assumptions[-1].startswith("measured_iot_db: not refreshed")
    store.set_cells(table.with_columns(now["prb_utilisation"], measured_iot_db=pl.lit(15.0)))
    plan = store.optimize(max_changes=0, **options)
    assert plan.table["old_iot_db"].to_numpy() == pytest.approx(15, abs=0.05)
    assert "not refreshed" not in str(plan.assumptions)
