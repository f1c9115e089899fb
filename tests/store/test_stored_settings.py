"""Stored plans outlast changes of the settings and their defaults."""

import pytest
from leap_lte import InputError, Settings, Store
from leap_lte.settings import GUARDRAIL_DEFAULTS
from leap_lte.store.schema import plans
from sqlalchemy import select, update

from tests.old_stores import turn_back

#: As release 0.1 stored them.
VERSION_1 = {
    "method": "sl", "seed": 0, "threads": 0, "iot_cap_db": 20.0, "cushion_db": None, "pmax_dbm": 11.0,
    "noise_figure_db": 5.0, "min_sinr_db": -10.0, "edge_quantile": 0.95, "fairness": 1.0, "paper_iterations": 50000,
    "time_limit_s": None, "guardrails": True, "max_step_db": None, "max_loss": None, "min_gain": None,
    "min_reports": None, "max_changes": None, "calibrate": True,
}  # fmt: skip


def stored_plan(db, town, **today):
    store = Store(db)
    store.ingest(town.reports, town.cells.with_columns(**today))
    return store, store.optimize(model="per-block", pmax_dbm=11)


@pytest.mark.slow
@pytest.mark.parametrize("today", [{}, {"p0_dbm": -100, "alpha": 0.8}])
@pytest.mark.parametrize("version", [1, 2])
def test_a_plan_recomputes_the_same_under_other_defaults(db, town, monkeypatch, version, today):
    store, plan = stored_plan(db, town, **today)
    if version == 1:
        with store.database.writing() as connection:
            connection.execute(update(plans).values(settings=VERSION_1))
        turn_back(store, 1)
    store = Store(db)
    assert store.plan(1).settings == Settings(model="per-block", pmax_dbm=11)
    assert store.describe(1)["model"] == "per-block"
    for name, value in {"max_step_db": 1.0, "max_loss": 0.01, "min_gain": 0.3, "min_reports": 140}.items():
        monkeypatch.setitem(GUARDRAIL_DEFAULTS, name, value)
    assert store.recompute(1).table.equals(plan.table)
    assert len(store.optimize(model="per-block", pmax_dbm=11).differences(plan))


def test_a_field_that_has_gone_or_come_does_not_break_a_row(db, town):
    store, plan = stored_plan(db, town)
    with store.database.writing() as connection:
        stored = connection.scalar(select(plans.c.settings)) | {"retired": 3}
        del stored["paper_iterations"]
        connection.execute(update(plans).values(settings=stored))
    assert store.plan(1).settings == plan.settings


def test_newer_settings_are_refused(db, town):
    store, _ = stored_plan(db, town)
    with store.database.writing() as connection:
        connection.execute(update(plans).values(settings_version=99))
    with pytest.raises(InputError, match="version 99; upgrade"):
        store.recompute(1)
