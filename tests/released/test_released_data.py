"""The statistics file, plans and store that a release wrote open whole, and can be carried on with."""

import csv
import json
import os
import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
import pytest
from alembic import command, config
from sqlalchemy import MetaData, delete, text

from .contents import contents
from .record import PERIOD_S, SETTINGS, START_S, THROUGHPUT_SETTINGS, report_files

RELEASED = Path(__file__).parent
RELEASES = sorted(path.parent.relative_to(RELEASED).as_posix() for path in RELEASED.rglob("contents.json"))
#: The per-block model is the paper's, and stays as it is. The throughput model may be corrected, within these.
IOT_TOLERANCE_DB = {"per-block": 0.03, "throughput": 1.5}
RATE_TOLERANCE = {"per-block": 5e-3, "throughput": 0.15}


@pytest.fixture(autouse=True, params=RELEASES)
def model(request, tmp_path, monkeypatch):
    """Works in a copy of the release's files, and gives their model."""
    shutil.copytree(RELEASED / request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return "throughput" if request.param.endswith("throughput") else "per-block"


@pytest.fixture
def settings(model):
    return THROUGHPUT_SETTINGS if model == "throughput" else SETTINGS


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


@pytest.fixture
def released_db(db):
    """The release's store. In PostgreSQL, that is its rows in the tables of its format version."""
    if db.startswith("sqlite"):
        return "leap.db"
    with closing(sqlite3.connect("leap.db")) as source, leap_lte.Store(db).database.engine.begin() as connection:
        options = config.Config(attributes={"connection": connection})
        options.set_main_option("script_location", "leap_lte.store:migrations")
        command.upgrade(options, source.execute("SELECT version_num FROM leap_version").fetchone()[0])
        (found := MetaData()).reflect(connection)
        connection.execute(delete(found.tables["leap_network"]))
        for name in (each.name for each in found.sorted_tables if each.name != "leap_version"):
            rows = source.execute(f"SELECT * FROM {name}")
            names = ", ".join(description[0] for description in rows.description)
            for row in rows:
                connection.exec_driver_sql(f"INSERT INTO {name} ({names}) VALUES ({', '.join(['%s'] * len(row))})", row)
        for name in ("leap_batches", "leap_plans"):
            connection.execute(text(f"SELECT setval('{name}_id_seq', max(id)) FROM {name}"))
    return db


@pytest.mark.slow
def test_everything_reads_as_it_did_in_the_release(released_db):
    then = json.loads(Path("contents.json").read_text(encoding="utf-8"))
    assert list(losses(then, contents(released_db))) == []
    assert list(losses(then, contents(released_db))) == [], "a store that was migrated on first opening"


def test_the_statistics_file_holds_the_reports_beside_it():
    power_dbm = dict(pl.read_csv("cells.csv").select("cell_id", "rs_power_dbm").rows())
    reports = csv.DictReader(Path("reports.csv").read_text().splitlines())
    counts = Counter(
        (row["serving_cell"], round(power_dbm[row["serving_cell"]] - float(row["serving_rsrp_dbm"])))
        for row in reports
        if row["serving_cell"] in power_dbm
    )
    stored = leap_lte.Statistics.read("reports.stats")
    from_mro = Counter()
    if Path("reports.xml").exists():
        mro = leap_lte.ingest("reports.xml", "cells.csv")
        from_mro.update({(cell, loss_db): count for cell, loss_db, count in mro.serving_histograms().rows()})
        # Codes 150, 164 and 178 in one cell, and 7 more in the other. Half of the headroom codes are under 23.
        assert sorted(stored.summary()["interference_dbm"].values()) == pytest.approx([-109.65, -108.95])
        assert stored.summary()["share_without_headroom"] == 0.5
    assert {(cell, loss_db): count for cell, loss_db, count in stored.serving_histograms().rows()} == counts + from_mro
    assert stored == leap_lte.ingest(report_files(), "cells.csv")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plan.csv", "plan.parquet"])
def test_a_plan_file_is_scored_as_it_was_predicted(name, model, settings):
    assessment = leap_lte.evaluate(name, "reports.stats", baselines=False, **settings)
    both = pl.read_csv("plan.csv").join(assessment.cells, "cell_id", suffix="_scored")
    assert len(both) == len(assessment.plan)
    assert both["iot_db_scored"].to_numpy() == pytest.approx(both["iot_db"].to_numpy(), abs=IOT_TOLERANCE_DB[model])
    scored, predicted = (
        ("geomean_bps_hz", "rate_bps_hz") if model == "per-block" else ("geomean_mbps", "throughput_mbps")
    )
    assert both[scored].to_numpy() == pytest.approx(both[predicted].to_numpy(), rel=RATE_TOLERANCE[model])


@pytest.mark.slow
@pytest.mark.parametrize("plan_id", [1, 2, 3])
def test_a_stored_plan_is_recomputed_in_its_own_model(plan_id, model):
    """Which changes are significant may differ between releases. The model, and so the optimum, may not."""
    store, is_exact = leap_lte.Store("leap.db"), model == "per-block"
    again, stored = store.recompute(plan_id), store.plan(plan_id)
    assert again.settings == stored.settings
    assert again.settings.model == model
    assert (stored.predicted_gain_range, stored.equipment, stored.settings.rx_antennas) == (None, {}, None)
    assert is_exact or stored.settings.max_range_loss == 1
    assert again.table.select("cell_id", "^old_(p0_dbm|alpha)$").equals(
        stored.table["cell_id", "old_p0_dbm", "old_alpha"]
    )
    then_db = pytest.approx(stored.table["old_iot_db"].to_numpy(), abs=1e-6 if is_exact else IOT_TOLERANCE_DB[model])
    assert again.table["old_iot_db"].to_numpy() == then_db
    rate = "rate_bps_hz" if is_exact else "throughput_mbps"
    log_rates = [np.average(plan.table[rate].log(), weights=plan.table["reports"]) for plan in (again, stored)]
    assert log_rates[0] > log_rates[1] - (0.01 if is_exact else RATE_TOLERANCE[model])


@pytest.mark.parametrize("model", [name for name in RELEASES if "throughput" not in name], indirect=True)
def test_a_stored_per_block_plan_is_recomputed_the_same(leap, model):
    assert leap("plans", "recompute", 1, "--db", "leap.db", "-o", "again.csv", "--json").json["identical"]
    again, stored = leap_lte.Plan.read("again.csv").table, leap_lte.Store("leap.db").plan(1).table
    assert again["rate_bps_hz"].to_numpy() == pytest.approx(stored["rate_bps_hz"].to_numpy(), rel=1e-3)


@pytest.mark.slow
def test_the_loop_carries_on_and_knows_a_counted_file(settings, released_db):
    now_s, store = START_S + 3 * PERIOD_S + 60, leap_lte.Store(released_db, create=False)
    counted, running = store.statistics(9).reports.sum(), store.cells().table
    Path("inbox").mkdir()
    shutil.copy("reports.csv", "inbox/again.csv")
    pl.read_csv("reports.csv").head(230).write_csv("inbox/new.csv")
    for path in (*Path("inbox").iterdir(), "cells.csv"):
        os.utime(path, (now_s - 30, now_s - 30))
    options = leap_lte.RunOptions(db=released_db, inbox="inbox", outbox="outbox", cells="cells.csv", settle_s=0)
    status = leap_lte.Loop(options, leap_lte.Settings(**settings), clock=lambda: now_s).run_once().summary()

    assert (status["state"], status["plan_id"]) == ("published", 4)
    assert (status["files_duplicate_total"], status["files_counted_total"]) == (1, 1)
    assert store.statistics(9).reports.sum() == counted + 230
    # Steps are still measured from the applied plan, which the cell table does not show.
    stepped_from = store.plan(4).table.select("cell_id", "old_p0_dbm", "old_alpha").rows()
    assert stepped_from == running.select("cell_id", "p0_dbm", "alpha").rows()
    assert running["p0_dbm"].to_list() != pl.read_csv("cells.csv")["p0_dbm"].to_list()
