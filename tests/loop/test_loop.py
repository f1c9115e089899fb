"""The periodic loop, on a clock of the test's own."""

import dataclasses
import json
import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import leap_lte
import polars as pl
import psycopg
import pytest
from leap_lte import Loop, RunOptions
from prometheus_client.parser import text_string_to_metric_families


class Site:
    """Folders, a cell table and a loop."""

    def __init__(self, folder, db, town, **options):
        self.now, self.inbox, self.outbox, self.table = 2e9, folder / "in", folder / "out", folder / "cells.csv"
        self.cells = town.cells.with_columns(p0_dbm=-70, alpha=0.8, load=2.0)
        self.inbox.mkdir()
        self.write_cells(self.cells)
        self.options = RunOptions(db=db, inbox=self.inbox, outbox=self.outbox, cells=self.table, settle_s=0, **options)
        self.loop = Loop(self.options, clock=lambda: self.now)

    def write_cells(self, cells):
        cells.write_csv(self.table)
        os.utime(self.table, (self.now, self.now))

    def deliver(self, source, name=None):
        path = self.inbox / (name or f"{self.now}.csv")
        source.write_csv(path) if isinstance(source, pl.DataFrame) else shutil.copy(source, path)
        os.utime(path, (self.now, self.now))
        return path

    def after(self, seconds, source=None):
        """The state and reason of a cycle of the running loop."""
        self.now += seconds
        if source is not None:
            self.deliver(source)
        self.loop._cycle(once=False)
        return "{state}: {reason}".format(**json.loads((self.outbox / "status.json").read_text()))

    def latest(self, name="plan.csv"):
        return pl.read_csv(self.outbox / "latest" / name)


@pytest.fixture
def site(tmp_path, db, town):
    site = Site(tmp_path, db, town)
    yield site
    site.loop._lock.release()


def test_once_from_one_toml_file(leap, town, drops, tmp_path):
    (inbox := tmp_path / "son/in/2030").mkdir(parents=True)
    town.cells.with_columns(p0_dbm=-90, alpha=0.8, dist_name="MRBTS-1/LNBTS-1/LNCEL-" + pl.col("cell_id")).write_csv(
        "son/cells.csv"
    )
    Path("son/leap.toml").write_text(
        'seed = 7\n[run]\ninbox = "in"\noutbox = "out"\ncells = "cells.csv"\nformat = "nokia-raml"\nsettle_s = 0.2\n'
    )
    for name, source in (("a.csv", drops[0]), ("copy.csv", drops[0]), ("b.csv.part", drops[1])):
        shutil.copy(source, inbox / name)
    (inbox / "bad.csv").write_text("a,b\n1,2\n")
    run = leap("run", "--config", "son/leap.toml", "--once", "--json")
    assert (run.json["state"], run.json["reports_used_total"], run.json["files_duplicate_total"]) == (
        "published",
        3000,
        1,
    )
    assert {"started", "rejected", "ingested", "published"} <= {
        json.loads(line)["event"] for line in run.err.splitlines()
    }
    assert [path.name for path in inbox.iterdir()] == ["b.csv.part"]
    assert "no column serving_cell" in Path("son/in/rejected/2030/bad.csv.reason.txt").read_text()
    assert Path("son/in/rejected/2030/bad.csv").read_text() == "a,b\n1,2\n"
    folder = Path("son/out", run.json["folder"])
    changed = pl.read_csv(folder / "plan.csv").filter("changed")
    assert leap_lte.read_settings(folder / "change.xml")["p0_dbm"].equals(changed["p0_dbm"])
    assert leap_lte.read_settings(folder / "rollback.xml")["p0_dbm"].to_list() == [-90] * len(changed) != []
    assert json.loads((folder / "manifest.json").read_text())["seed"] == 7
    metrics = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(Path("son/out/leap.prom").read_text())
        for sample in family.samples
    }
    assert (
        metrics["leap_state", "published"],
        metrics["leap_files_rejected_total",],
        metrics["leap_plan_pending_cells",],
    ) == (1, 1, len(changed))
    assert (
        leap("run", "--config", "son/leap.toml", "--once", "--json").json["reason"]
        == "no new reports have arrived; holding plan 1"
    )
    assert leap("plans", "recompute", 1, "--config", "son/leap.toml", "--json").json["identical"]


@pytest.mark.slow
def test_it_plans_each_period_and_holds_without_good_data(site, drops):
    assert site.after(0) == "held: no reports have arrived"
    assert site.after(5, drops[0]) == "published: it is the first"
    assert site.after(300, drops[1]) == "waiting: the plan is current"
    assert site.after(600) == "published: the period is due"
    assert site.after(900) == "held: no new reports have arrived; holding plan 2"
    site.write_cells(site.cells.with_columns(load=1))
    assert site.after(8000).startswith("held: the data is stale")
    assert site.after(5, drops[2]) == "published: the period is due"
    assert len(list(site.outbox.glob("plan-*"))) == 3


@pytest.mark.slow
def test_it_holds_when_most_cells_fall_silent(site, town, drops):
    site.loop.options = dataclasses.replace(site.options, window=1)
    site.after(0, drops[0])
    assert site.after(900, town.redrop(1).filter(pl.col("serving_cell").cast(pl.String) < "M1")).startswith(
        "held: reports are missing"
    )
    assert site.after(5, drops[2]) == "published: the period is due"


@pytest.mark.slow
def test_it_plans_early_when_load_jumps(site, town, drops):
    site.after(0, drops[0])
    assert site.after(60, town.redrop(1).filter(pl.col("serving_cell").cast(pl.String) < "M1")).startswith("waiting")
    crowd = town.redrop(2, ues=20_000).filter(pl.col("serving_cell") == "M2A")
    assert site.after(60, pl.concat([town.redrop(3), crowd])) == "published: load has jumped"
    site.write_cells(site.cells.with_columns(pl.col("load") * 1.1))
    assert site.after(60).startswith("waiting")
    site.write_cells(site.cells.with_columns(pl.col("load") * (1 + 4 * (pl.col("cell_id") == "M2A"))))
    assert site.after(60) == "published: load has jumped"


@pytest.mark.slow
def test_steps_are_measured_from_what_the_network_runs(site, drops):
    # On unknown equipment no change from this setting is safe, and a plan that changes nothing is never applied.
    site.loop.settings = leap_lte.Settings(rx_antennas=2, max_modulation="64qam", link_gain_db=0, allocation="headroom")
    for drop in drops[:3]:
        site.after(900, drop)
        assert site.latest().select("old_p0_dbm", "old_alpha").unique().rows() == [(-70, 0.8)]
    applied = site.latest()
    assert applied["changed"].any()
    site.write_cells(site.cells.with_columns(applied["p0_dbm"], applied["alpha"]))
    site.after(900, drops[3])
    assert site.latest().select("old_p0_dbm", "old_alpha").rows() == applied.select("p0_dbm", "alpha").rows()
    assert [plan["applied_at"] is not None for plan in site.loop.store.plans()] == [False, True, False, False]


@contextmanager
def outage(db):
    if db.startswith("sqlite"):
        path = Path(db.removeprefix("sqlite:///"))
        away = path.rename(path.with_name("away"))
        yield
        assert not path.exists()
        away.rename(path)
        return
    with psycopg.connect(os.environ["LEAP_TEST_POSTGRES"], autocommit=True) as admin:
        name = db.rpartition("/")[2]
        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        ending = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s"
        while admin.execute(ending, [name]).rowcount:
            pass
        yield
        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")


@pytest.mark.slow
def test_an_outage_loses_no_input(site, db, drops):
    site.after(0, drops[0])
    with outage(db):
        assert site.after(900, drops[1]).startswith("error: database")
        assert site.after(900, drops[2]).startswith("error: database")
        assert len(list(site.inbox.glob("*.csv"))) == 2
    assert site.after(5).startswith("published")
    assert site.loop.store.statistics() == leap_lte.ingest(drops[:3], site.cells)


@pytest.mark.slow
def test_a_bad_cell_table_keeps_the_plan_and_the_inbox(site, drops):
    site.after(0, drops[0])
    site.write_cells(site.cells.drop("rs_power_dbm"))
    assert "no column rs_power_dbm" in site.after(900, drops[1])
    site.write_cells(site.cells)
    assert site.after(5).startswith("published")
    assert site.loop.store.statistics() == leap_lte.ingest(drops[:2], site.cells)


def test_one_instance_per_store(site, db, leap):
    site.after(0)
    second = leap("run", "--once", "--db", db, "--inbox", "in2", "--outbox", "out2", "--cells", site.table)
    assert (second.code, "another leap run" in second.err, Path("out2").exists()) == (2, True, False)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells whether a file is open")
def test_a_file_is_left_until_it_is_finished(site, drops):
    site.loop.inbox.settle_s = 3
    path = site.deliver(drops[0])
    assert site.after(1).startswith("held")
    with path.open("a"):
        assert site.after(10).startswith("held")
    assert site.after(1).startswith("published")


@pytest.mark.slow
def test_old_periods_plans_and_files_are_pruned(site, drops):
    site.loop.options = dataclasses.replace(site.options, window=1, keep_periods=2, keep_plans=3, keep_done_days=1)
    for drop in drops:
        site.after(86_400, drop)
    assert site.loop.store.statistics(window=99) == leap_lte.ingest(drops[-2:], site.cells)
    assert [plan["id"] for plan in site.loop.store.plans()] == [6, 5, 4]
    assert (len(list(site.outbox.glob("plan-*"))), len(list(site.inbox.glob("done/*/*")))) == (2, 2)


@pytest.mark.slow
def test_the_loop_names_its_model_and_watches_traffic(site, drops):
    site.write_cells(site.cells.with_columns(uplink_mbps=0.5))
    assert site.after(1, drops[0]).startswith("published")
    status = json.loads((site.outbox / "status.json").read_text())
    assert status["model"] == "throughput"
    assert any("uplink_mbps" in line for line in status["assumptions"])
    assert site.after(20) == "waiting: the plan is current"
    site.now += 20
    site.write_cells(site.cells.with_columns(uplink_mbps=1.5))
    assert site.after(1) == "published: load has jumped"
