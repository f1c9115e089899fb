"""The store on servers as users have them: old, set up otherwise, or set up wrongly."""

import os
import sqlite3
import sys
from pathlib import Path

import leap_lte
import polars as pl
import psycopg
import pytest
from leap_lte import InputError, Store, UnavailableError
from leap_lte.store import database, periods, schema
from sqlalchemy import insert, select, text

from tests.loop_site import RingSite, heard, ring
from tests.old_sqlite import too_new

on_sqlite = pytest.mark.parametrize("db", ["sqlite"], indirect=True)
on_postgresql = pytest.mark.parametrize("db", ["postgresql"], indirect=True)
NEWER_SQL = [
    "WITH t AS (SELECT 1) SELECT * FROM t",
    "INSERT INTO a (x) VALUES (1) RETURNING x",
    "INSERT INTO a (x) VALUES (1) ON CONFLICT (x) DO NOTHING",
    "SELECT row_number() OVER (ORDER BY x) FROM a",
    "SELECT count(*) FILTER (WHERE x) FROM a",
    "SELECT x FROM a WHERE (x, y) IN (SELECT x, y FROM a)",
    "SELECT x FROM a ORDER BY x NULLS LAST",
    "SELECT iif(x, 1, 2) FROM a",
    "SELECT json_extract(x, '$.y') FROM a",
    "SELECT x FROM a WHERE y IS true",
    "UPDATE a SET x = b.x FROM a AS b",
    "ALTER TABLE a DROP COLUMN y",
    "ALTER TABLE a RENAME COLUMN y TO z",
    "CREATE INDEX i ON a (x) WHERE y",
]


@pytest.mark.parametrize("statement", NEWER_SQL)
def test_the_guard_knows_newer_sql(statement):
    assert too_new(statement)


@on_sqlite
def test_the_guard_sees_what_the_store_runs(db, sql_too_new):
    with Store(db).database.writing() as connection:
        assert sql_too_new == []
        database.inserted_id(
            connection, insert(schema.files).values(digest="1", batch=text("likely(1)"), ingested_at=0)
        )
    assert "the function likely" in sql_too_new.pop()


def test_a_thousand_periods_from_the_future_are_pruned(db):
    """More than an old SQLite takes as parameters."""
    store = Store(db, clock=lambda: 0)
    store.ingest(heard(0), ring(), measured_at=0)
    with store.database.writing() as connection:
        row = connection.execute(select(schema.batches)).one()._asdict()
        later = [row | {"id": n, "period_start": 900 * n, "measured_at": 900.0 * n} for n in range(2, 1102)]
        connection.execute(insert(schema.batches), later)
    assert store.prune(keep_periods=2) == 1098
    with store.database.reading() as connection:
        assert [batch.id for batch in periods.with_reports(connection)] == [1, 1100, 1101]


def test_an_older_sqlite_is_refused(leap, monkeypatch, town_files):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 6, 20))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.6.20")
    run = leap("ingest", town_files["reports"], "--cells", town_files["cells"], "--db", "leap.db")
    assert (run.code, "SQLite 3.6.20, and the store needs 3.7.17" in run.err) == (2, True)
    assert not Path("leap.db").exists()


def test_a_python_without_sqlite_is_told_so(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sqlite3", None)
    with pytest.raises(InputError, match="built without SQLite"):
        Store(tmp_path / "leap.db")


@on_postgresql
def test_an_older_postgresql_is_refused(db, monkeypatch):
    monkeypatch.setattr(psycopg.ConnectionInfo, "server_version", 90224)
    with pytest.raises(InputError, match="needs 10 or later"):
        Store(db).plans()


def test_the_manual_states_the_oldest_versions():
    manual = (Path(__file__).parents[2] / "docs/install.md").read_text(encoding="utf-8")
    assert f"| SQLite | {'.'.join(map(str, database.OLDEST_SQLITE))}," in manual
    assert f"| PostgreSQL | {database.OLDEST_POSTGRESQL}," in manual


@on_postgresql
@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1", "EUC_CN"])
def test_any_encoding_and_defaults_of_the_server_serve(db, monkeypatch, encoding):
    name = db.rpartition("/")[2]
    with psycopg.connect(os.environ["LEAP_TEST_POSTGRES"], autocommit=True) as admin:
        admin.execute(f"DROP DATABASE {name}")
        admin.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' LC_COLLATE 'C' LC_CTYPE 'C' TEMPLATE template0")
        for default in ("extra_float_digits = -5", "bytea_output = escape"):
            admin.execute(f"ALTER DATABASE {name} SET {default}")
    monkeypatch.setenv("PGCLIENTENCODING", "SQL_ASCII")
    named = pl.col("^.*cell(_id)?$") + "é小区😀"
    reports, cells = heard(0).with_columns(named, **{"备注": 1}), ring().with_columns(named)
    store = Store(db)
    store.ingest(reports, cells, measured_at=1_700_000_000.123456)
    assert store.statistics() == leap_lte.ingest(reports, cells)
    assert store.statistics().columns["reports"] == leap_lte.ingest(reports, cells).columns["reports"]
    with store.database.reading() as connection:
        assert periods.with_reports(connection)[0].measured_at == 1_700_000_000.123456


@on_postgresql
@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("_absent", "does not exist"),
        ("?user=nobody_here", "nobody_here"),
        ("?sslmode=perhaps", "sslmode"),
        ("?colour=red", "colour"),
        ("?options=-csearch_path%3Dradio", r"search_path (radio)"),
        ("?options=-crole%3Dpg_monitor%20-csearch_path%3Dinformation_schema", "permission denied"),
        ("?options=-cdefault_transaction_read_only%3Don", "read-only"),
    ],
)
def test_a_mistake_in_the_set_up_is_named_and_is_no_outage(leap, db, town_files, ending, cause):
    run = leap("run", "--once", "--db", db + ending, "--inbox", "in", "--outbox", "out", "--cells", town_files["cells"])
    assert (run.code, cause in run.err, "another leap run" in run.err) == (2, True, False)


@on_postgresql
def test_a_timeout_is_an_outage(db):
    Store(db).plans()
    with Store(db).database.writing(), pytest.raises(UnavailableError, match="timeout"):
        Store(f"{db}?options=-clock_timeout%3D20").set_cells(ring())


@on_sqlite
def test_a_full_disk_is_an_outage_and_a_file_that_may_not_be_written_is_not(db):
    store = Store(db)
    for pragma, kind in (("max_page_count = 1", UnavailableError), ("query_only = 1", InputError)):
        if kind is InputError and sqlite3.sqlite_version_info < (3, 8):
            continue
        with pytest.raises(kind, match=r"full|readonly"), store.database.writing() as connection:  # noqa: PT012
            connection.exec_driver_sql(f"PRAGMA {pragma}")
            connection.execute(insert(schema.cell_tables).values(digest="", data=bytes(10**6)))


def test_a_lock_file_that_cannot_be_written_is_no_outage(leap, town_files):
    Path("leap.db.lock").mkdir()
    run = leap("run", "--once", "--inbox", "in", "--outbox", "out", "--cells", town_files["cells"])
    assert (run.code, "may not write" in run.err) == (2, True)


def test_a_view_stays_as_it_was_and_only_in_sqlite_holds_writers_up(db, monkeypatch):
    store = Store(db)
    store.set_cells(ring())
    monkeypatch.setattr(database, "WAIT_SECONDS", 0.05)
    with store.view() as view:
        view.cells()
        if store.database.path:
            with pytest.raises(UnavailableError, match="in SQLite a writer waits"):
                store.set_cells(ring().head(4))
        else:
            store.set_cells(ring().head(4))
        assert len(view.cells()) == 10
    assert len(store.cells()) == (10 if store.database.path else 4)


@pytest.mark.slow
def test_a_broken_store_needs_a_person_and_no_file_is_blamed(db, tmp_path):
    site = RingSite(tmp_path, db=db, counters=tmp_path / "counters")
    assert site.after(0, heard(0)).startswith("published")
    with site.store.database.writing() as connection:
        connection.execute(text("ALTER TABLE leap_counters RENAME TO leap_lost"))
    hours = [f"2030-01-01 {hour:02}:00" for hour in range(24)]
    rows = ring().select("cell_id").join(pl.DataFrame({"time": hours}), how="cross")
    rows.with_columns(prb_utilisation=0.1 + pl.int_range(pl.len()) / 1000).write_csv(
        path := tmp_path / "counters/a.csv"
    )
    os.utime(path, (site.now - 1,) * 2)
    assert "leap_counters" in site.after(1)
    assert isinstance(site.loop.status.error, InputError)
    assert path.exists()
    with site.store.database.writing() as connection:
        connection.execute(text("ALTER TABLE leap_lost RENAME TO leap_counters"))
    assert not site.after(1).startswith("error")
    assert not path.exists()
