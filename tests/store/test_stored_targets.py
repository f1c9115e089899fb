"""A closed loop's target is part of a cell's setting, wherever the store, the gate and `verify` handle one."""

import dataclasses
from datetime import datetime

import leap_lte
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from leap_lte import InputError, Plan, Settings, Store
from leap_lte.loop.gate import HeldError, check_plan, damaged_table, exported
from leap_lte.store.plans import pending_cells
from leap_lte.verification.groups import assign_groups

from tests.loop_site import CELLS, RingSite, heard, ring

TARGET = "closed_loop_target_db"
ROW = pl.int_range(pl.len())


def mixed(**columns):
    """R0 to R3 steer to 20 dB, and R0 and R1 have no P0 and alpha."""
    cells = ring().with_columns(
        pl.when(ROW > 1).then(pl.col("p0_dbm", "alpha")), pl.when(ROW < 4).then(20.0).alias(TARGET)
    )
    return cells.with_columns(**columns)


def put(column, **by_cell):
    return pl.col("cell_id").replace_strict(by_cell, default=pl.col(column), return_dtype=pl.Float64).alias(column)


def draft_of(store, targets=(), p0_dbm=()):
    """A plan with just these changes. A cell without P0 and alpha gets some that mean nothing."""
    draft = store.draft(Settings(threads=1), 4, 1)
    table = draft.cells.table.select(
        "cell_id",
        put("p0_dbm", **dict(p0_dbm)).fill_null(-90),
        pl.col("alpha").fill_null(1.0),
        put(TARGET, **dict(targets)),
        pl.col("p0_dbm", "alpha", TARGET).name.prefix("old_"),
        changed=pl.col("cell_id").is_in([*targets, *p0_dbm]),
        iot_db=5.0,
    )
    return dataclasses.replace(draft, plan=dataclasses.replace(draft.plan, table=table))


def store_of(address, cells):
    store = Store(address)
    store.ingest(heard(0), cells)
    return store


def planned_for(store, *columns):
    with store.view() as view:
        return view.cells().table.select(columns).rows()


def test_a_target_is_applied_and_rolled_back_like_p0(db):
    store = store_of(db, mixed())
    before = planned_for(store, "p0_dbm", "alpha", TARGET)
    plan = store.keep(draft_of(store, {"R0": 17, "R2": 22}, {"R5": -101}))
    assert pending_cells(plan, store.cells()) == 3
    assert store.mark_applied(plan.id) == 3
    after = [(None, None, 17), before[1], (-104, 0.8, 22), *before[3:5], (-101, 0.8, None), *before[6:]]
    assert planned_for(store, "p0_dbm", "alpha", TARGET) == after
    assert pending_cells(plan, store.cells()) == 0
    assert store.mark_rolled_back(plan.id) == 3
    assert planned_for(store, "p0_dbm", "alpha", TARGET) == before


def test_an_applied_target_holds_until_the_table_changes_that_target(db):
    store = store_of(db, mixed())
    store.mark_applied(store.keep(draft_of(store, {"R0": 17, "R1": 17, "R2": 17})).id)
    store.set_cells(mixed().with_columns(put(TARGET, R0=12, R1=None), put("p0_dbm", R2=-99)))
    assert planned_for(store, "p0_dbm", TARGET)[:3] == [(None, 12), (None, None), (-99, 17)]


def test_a_target_cannot_be_applied_to_a_cell_that_has_lost_its_loop(db):
    store = store_of(db, mixed())
    plan = store.keep(draft_of(store, {"R2": 17}))
    store.set_cells(ring())
    with pytest.raises(InputError, match="'R2' cannot run that target"):
        store.mark_applied(plan.id)


def test_a_table_that_shows_every_new_target_marks_the_plan_as_applied(db):
    cells = mixed(p0_dbm=None, alpha=None, closed_loop_target_db=20)
    store = store_of(db, cells)
    store.mark_published(store.keep(draft_of(store, {"R0": 17, "R1": 18})).id)
    store.set_cells(cells.with_columns(put(TARGET, R0=17)))
    assert store.describe()["applied_at"] is None
    store.set_cells(cells.with_columns(put(TARGET, R0=17, R1=18)))
    assert store.describe()["applied_at"] is not None


@pytest.mark.slow
@hypothesis_settings(max_examples=8)
@given(
    st.lists(st.tuples(st.sampled_from(["applied", "skipped", "undone"]), st.integers(1, 4)), min_size=1, max_size=4)
)
def test_the_reference_is_the_target_before_our_first_change(tmp_path_factory, steps):
    store, target_db = store_of(tmp_path_factory.mktemp("store") / "leap.db", mixed()), 20
    for fate, step_db in steps:
        plan = store.keep(draft_of(store, dict.fromkeys(("R0", "R2"), target_db - step_db)))
        if fate != "skipped":
            store.mark_applied(plan.id)
        if fate == "undone":
            store.mark_rolled_back(plan.id)
        target_db -= step_db * (fate == "applied")
        assert planned_for(store, TARGET, f"reference_{TARGET}")[:4] == [(target_db, 20), (20, 20)] * 2


def test_a_target_of_the_operator_is_its_own_reference_and_a_stated_one_wins(db):
    store = store_of(db, mixed())
    store.mark_applied(store.keep(draft_of(store, {"R0": 17, "R1": 17, "R2": 17})).id)
    stated = mixed(reference_closed_loop_target_db=pl.when(ROW == 1).then(25))
    store.set_cells(stated.with_columns(put(TARGET, R0=11), put("p0_dbm", R2=-99)))
    assert planned_for(store, f"reference_{TARGET}")[:5] == [(11,), (25,), (20,), (20,), (None,)]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["table", "counters"])
def test_a_measurement_keeps_the_target_of_its_time(db, source):
    store = store_of(db, mixed(prb_utilisation=0.2) if source == "table" else mixed())
    if source == "counters":
        rows = {"cell_id": ["R0", "R0", "R1"], "time": [datetime(2020, 1, 1, hour) for hour in (9, 10, 9)]}
        store.add_counters(pl.DataFrame(rows | {"prb_utilisation": [0.3, 0.1, 0.2]}))
    store.mark_applied(store.keep(draft_of(store, {"R0": 17})).id)
    assert planned_for(store, TARGET, f"prb_utilisation_at_{TARGET}")[:2] == [(17, 20), (20, 20)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (put(TARGET, R0=None), f"lost {TARGET} of 1 cell(s): 'R0'"),
        (put(TARGET, R2=None), f"lost {TARGET} of 1 cell(s): 'R2'"),
        (put(TARGET, R2=0), f"{TARGET} has jumped to 0"),
        (put(TARGET, R7=0), f"{TARGET} has jumped to 0"),
        (put("closed_loop_low_db", R5=None), "lost the closed loop's window of 1 cell(s): 'R5'"),
        (pl.lit(None, pl.Int64).alias("rx_antennas"), "lost the column(s) rx_antennas"),
        (pl.when(ROW > 3).then(pl.col("p0_dbm", "alpha")), None),
        (put(TARGET, R2=16, R7=15), None),
    ],
)
def test_the_gate_holds_a_table_that_has_lost_a_loop_or_the_equipment(tmp_path, change, reason):
    cells = mixed(rx_antennas=4, closed_loop_low_db=pl.when(ROW.is_in([5, 6])).then(8.0))
    site = RingSite(tmp_path, cells)
    site.store.ingest(heard(0), cells)
    with site.store.view() as view:
        found = damaged_table(view, leap_lte.read_cells(cells.with_columns(change)), site.options)
    assert found is None if reason is None else reason in found


@pytest.mark.slow
@pytest.mark.parametrize("cell_id", ["R0", "R2"])
def test_the_gate_limits_the_step_of_a_target(tmp_path, cell_id):
    site = RingSite(tmp_path, mixed())
    site.store.ingest(heard(0), mixed())
    allowed, too_far = (draft_of(site.store, {cell_id: target_db}) for target_db in (16, 15))
    check_plan(site.store, allowed, exported(allowed, site.options), site.options)
    with pytest.raises(HeldError, match=f"steps of up to 5.0 dB.* 1 cell.*'{cell_id}'"):
        check_plan(site.store, too_far, exported(too_far, site.options), site.options)


@pytest.mark.parametrize("knows_old", [True, False])
def test_verify_takes_a_new_target_as_a_change(tmp_path, knows_old):
    store = store_of(tmp_path / "leap.db", mixed())
    table = draft_of(store, {"R0": 17, "R2": 22}, {"R5": -101}).plan.table
    cells = store.cells() if not knows_old else leap_lte.read_cells(ring().drop("p0_dbm", "alpha"))
    groups = assign_groups(Plan(table if knows_old else table.drop("^old_.*$")), cells, None).table
    assert np.flatnonzero(groups["group"] == "changed").tolist() == [0, 2, 5]
    assert len(groups) == CELLS
