"""The store remembers each cell's setting before our first change."""

import shutil
from pathlib import Path

import leap_lte
import polars as pl
import pytest
from leap_lte import Store

from tests.old_stores import turn_back

FIRST = (-100, 0.8)


def references(store):
    with store.view() as view:
        return view.cells().table.select("reference_p0_dbm", "reference_alpha").rows()


@pytest.fixture
def store(db, town):
    """After two plans, both applied."""
    store = Store(db)
    store.ingest(town.reports, town.cells.with_columns(p0_dbm=FIRST[0], alpha=FIRST[1], uplink_mbps=1.0))
    for _ in range(2):
        assert store.mark_applied(store.optimize().id) > 10
    return store


@pytest.mark.slow
def test_references_outlast_plans_rollbacks_and_pruning(store):
    assert set(references(store)) == {FIRST}
    assert store.plan(2).settings.model == "throughput"
    assert all(store.recompute(number).table.equals(store.plan(number).table) for number in (1, 2))
    store.mark_rolled_back(2)
    store.optimize()
    store.prune(1, keep_plans=1)
    assert set(references(store)) == {FIRST}


@pytest.mark.slow
def test_a_change_by_hand_and_the_tables_own_columns_win(store):
    cells = store.cells()
    p0_dbm, alpha, stated_p0_dbm, stated_alpha = map(cells.numbers, ("p0_dbm", "alpha", "none", "none"))
    p0_dbm[0], alpha[0], stated_p0_dbm[1], stated_alpha[1] = -40, 0.4, -67, 0.7
    store.set_cells(
        cells.with_columns(p0_dbm=p0_dbm, alpha=alpha, reference_p0_dbm=stated_p0_dbm, reference_alpha=stated_alpha)
    )
    for _ in range(2):
        assert references(store) == [(-40, 0.4), (-67, 0.7)] + [FIRST] * 18
        store.mark_applied(store.optimize().id)


@pytest.mark.slow
def test_the_migration_reads_references_off_the_plans(db, store):
    store.set_cells(store.cells())
    turn_back(store, 2)
    assert set(references(Store(db))) == {FIRST}


def test_a_store_of_the_first_release_gets_its_references(tmp_path):
    store = Store(shutil.copy(Path(__file__).parents[1] / "released/0.1.0/leap.db", tmp_path))
    oldest = store.plan(store.plans()[-1]["id"])
    assert store.mark_applied(oldest.id)
    with store.view() as view:
        both = oldest.table.filter("changed").join(view.cells().table, "cell_id")
    assert both["reference_p0_dbm", "reference_alpha"].rows() == both["old_p0_dbm", "old_alpha"].rows()


@pytest.mark.slow
def test_losses_do_not_add_up_over_periods(tmp_path, town, town_statistics):
    first = town.cells.with_columns(p0_dbm=-70, alpha=0.8)

    def worst(max_total_loss):
        store = Store(tmp_path / f"{max_total_loss}.db")
        store.ingest(town.reports, first)
        for _ in range(5):
            store.mark_applied((plan := store.optimize(model="per-block", max_total_loss=max_total_loss)).id)
        return leap_lte.evaluate(plan, town_statistics, first).cells.select(pl.min("gain_over_today")).item()

    assert worst(1) < 0.9
    assert worst(0.05) > 0.945
