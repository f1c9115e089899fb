"""The statistics file, plans and store that a release wrote open whole, and can be carried on with."""

import csv
import json
import os
import shutil
from collections import Counter
from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
import pytest

from .released.contents import contents
from .released.record import PERIOD_S, SETTINGS, START_S

RELEASES = sorted((Path(__file__).parent / "released").glob("[0-9]*"))


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda folder: folder.name)
def _in_a_copy_of_the_release(request, tmp_path, monkeypatch):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def losses(then, now, path=""):
    """Where `now` lacks or alters something of `then`. New keys are no loss."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from losses(value, now[key], f"{path}/{key}") if key in now else [f"{path}/{key} is missing"]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for position, pair in enumerate(zip(then, now, strict=True)):
            yield from losses(*pair, f"{path}/{position}")
    elif now != (pytest.approx(then, rel=1e-12) if isinstance(then, float) else then):
        yield f"{path} was {then!r}, and is {now!r}"


def test_everything_reads_as_it_did_in_the_release():
    then = json.loads(Path("contents.json").read_text(encoding="utf-8"))
    assert list(losses(then, contents())) == []
    assert list(losses(then, contents())) == [], "a store that was migrated on first opening"


def test_the_statistics_file_holds_the_reports_beside_it():
    power_dbm = dict(pl.read_csv("cells.csv").select("cell_id", "rs_power_dbm").rows())
    reports = csv.DictReader(Path("reports.csv").read_text().splitlines())
    counts = Counter(
        (row["serving_cell"], round(power_dbm[row["serving_cell"]] - float(row["serving_rsrp_dbm"])))
        for row in reports
        if row["serving_cell"] in power_dbm
    )
    stored = leap_lte.Statistics.read("reports.stats")
    assert {(cell, loss_db): count for cell, loss_db, count in stored.serving_histograms().rows()} == counts
    assert stored == leap_lte.ingest("reports.csv", "cells.csv")


@pytest.mark.parametrize("name", ["plan.csv", "plan.parquet"])
def test_a_plan_file_is_scored_as_it_was_predicted(name):
    assessment = leap_lte.evaluate(name, "reports.stats", baselines=False, **SETTINGS)
    both = pl.read_csv("plan.csv").join(assessment.cells, "cell_id", suffix="_scored")
    assert len(both) == len(assessment.plan)
    assert both["iot_db_scored"].to_numpy() == pytest.approx(both["iot_db"].to_numpy(), abs=0.03)
    assert both["geomean_bps_hz"].to_numpy() == pytest.approx(both["rate_bps_hz"].to_numpy(), rel=5e-3)


@pytest.mark.parametrize("plan_id", [1, 2, 3])
def test_a_stored_plan_is_recomputed_in_its_own_model(plan_id):
    """Which changes are significant may differ between releases. The model, and so the optimum, may not."""
    store = leap_lte.Store("leap.db")
    again, stored = store.recompute(plan_id), store.plan(plan_id)
    assert again.settings == stored.settings
    assert again.settings.model == "per-block"
    assert again.table["old_iot_db"].to_numpy() == pytest.approx(stored.table["old_iot_db"].to_numpy(), abs=1e-6)
    log_rates = [np.average(plan.table["rate_bps_hz"].log(), weights=plan.table["reports"]) for plan in (again, stored)]
    assert log_rates[0] > log_rates[1] - 0.01


@pytest.mark.parametrize("plan_id", [1])
def test_a_stored_plan_is_recomputed_the_same(leap, plan_id):
    assert leap("plans", "recompute", plan_id, "--db", "leap.db", "-o", "again.csv", "--json").json["identical"]
    again, stored = leap_lte.Plan.read("again.csv").table, leap_lte.Store("leap.db").plan(plan_id).table
    assert again["rate_bps_hz"].to_numpy() == pytest.approx(stored["rate_bps_hz"].to_numpy(), rel=1e-3)


def test_the_loop_carries_on_and_knows_a_counted_file():
    now_s, store = START_S + 3 * PERIOD_S + 60, leap_lte.Store("leap.db", create=False)
    counted, running = store.statistics(9).reports.sum(), store.cells().table
    Path("inbox").mkdir()
    shutil.copy("reports.csv", "inbox/again.csv")
    pl.read_csv("reports.csv").head(250).write_csv("inbox/new.csv")
    for path in (*Path("inbox").iterdir(), "cells.csv"):
        os.utime(path, (now_s - 30, now_s - 30))
    options = leap_lte.RunOptions(inbox="inbox", outbox="outbox", cells="cells.csv", settle_s=0)
    status = leap_lte.Loop(options, leap_lte.Settings(**SETTINGS), clock=lambda: now_s).run_once().summary()

    assert (status["state"], status["plan_id"]) == ("published", 4)
    assert (status["files_duplicate_total"], status["files_counted_total"]) == (1, 1)
    assert store.statistics(9).reports.sum() == counted + 250
    # Steps are still measured from the applied plan, which the cell table does not show.
    stepped_from = store.plan(4).table.select("cell_id", "old_p0_dbm", "old_alpha").rows()
    assert stepped_from == running.select("cell_id", "p0_dbm", "alpha").rows()
    assert running["p0_dbm"].to_list() != pl.read_csv("cells.csv")["p0_dbm"].to_list()
