"""The store, on SQLite and PostgreSQL."""

import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from leap_lte import InputError, Store
from leap_lte.store import blobs, ingestion, schema
from sqlalchemy import func, select, text


def filled(db, town, files):
    """One period per file, and cells that run (-90, 0.8)."""
    store = Store(db)
    for period, file in enumerate(files):
        store.ingest(file, town.cells.with_columns(p0_dbm=-90, alpha=0.8), measured_at=900 * period)
    return store


def test_the_migrations_build_the_schema(db):
    with Store(db).database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": schema.VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []
    assert ScriptDirectory(Path(schema.__file__).with_name("migrations")).get_heads() == [schema.REVISION]


def test_a_newer_store_is_refused(db):
    with Store(db).database.writing() as connection:
        connection.execute(text("UPDATE leap_version SET version_num = '99'"))
    with pytest.raises(InputError, match="version 99; upgrade"):
        Store(db).plans()


@pytest.mark.slow
@pytest.mark.parametrize("bin_db", [0.05, 1])
def test_statistics_come_back_exactly(db, town, drops, monkeypatch, bin_db):
    monkeypatch.setattr(blobs, "VALUES_PER_PIECE", 5000)
    store, saved = Store(db), leap_lte.ingest(drops[2], town.cells, bin_db=bin_db)
    for source in (drops[0], pl.read_csv(drops[1]), saved) * 2:
        store.ingest(source, town.cells, bin_db=bin_db)
    assert store.statistics() == leap_lte.ingest(drops[:3], town.cells, bin_db=bin_db)


def test_histograms_are_compact(db, city):
    store = Store(db)
    bins = len(store.ingest(city.reports, city.cells).statistics.histograms.joint_bin)
    with store.database.reading() as connection:
        rows, size_bytes = connection.execute(select(func.count(), func.sum(func.length(schema.arrays.c.data)))).one()
    assert rows < 20
    assert size_bytes < 1.5 * bins


def test_the_same_file_twice_counts_once(leap, db, town, town_files, drops):
    options = "--cells", town_files["cells"], "--db", db, "--json"
    shutil.copy(drops[0], "renamed.csv")
    assert leap("ingest", drops[0], "renamed.csv", *options).json["reports_used"] == 3000
    again = leap("ingest", "renamed.csv", drops[1], *options).json
    assert (again["reports_used"], again["duplicate_files"]) == (3000, ["renamed.csv"])
    assert leap("ingest", *drops[:2], *options).json["reports_used"] == 0
    assert leap("optimize", "--db", db, "--json").json["reports"] == 6000
    assert leap("optimize", *drops[:2], "--cells", town_files["cells"], "-o", "direct.csv").code == 0
    assert Path("plan.csv").read_text() == Path("direct.csv").read_text()


@pytest.mark.slow
def test_writers_that_race_count_each_file_once(db, town, drops):
    Store(db).plans()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda start: Store(db).ingest(drops[start : start + 3], town.cells), range(4)))
    assert Store(db).statistics() == leap_lte.ingest(drops, town.cells)


def test_a_failure_stores_nothing(db, town, drops, tmp_path, monkeypatch):
    store = filled(db, town, drops[:1])
    (tmp_path / "bad.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=r"bad\.csv"):
        store.ingest([drops[1], tmp_path / "bad.csv"], strict=True)
    with monkeypatch.context() as patch:
        patch.setattr(blobs, "pack_histograms", lambda _: [("joint_bin", 0, b"")] * 2)
        with pytest.raises(InputError, match=r"(?i)unique"):
            store.ingest(drops[1])
    assert store.statistics() == leap_lte.ingest(drops[0], town.cells)
    assert store.ingest(drops[1]).duplicates == []


def test_a_file_that_matches_no_cell_can_be_given_again(leap, db, town, town_files, drops):
    town.cells.with_columns(pl.col("cell_id") + "x").write_csv("wrong.csv")
    wrong = leap("ingest", drops[0], "--cells", "wrong.csv", "--db", db)
    assert (wrong.code, "0% of the cell ids" in wrong.err) == (2, True)
    assert leap("ingest", drops[0], "--cells", town_files["cells"], "--db", db, "--json").json["reports_used"] == 3000


@pytest.mark.slow
def test_window_decay_and_pruning(db, town, drops):
    store, each = filled(db, town, drops[:4]), [leap_lte.ingest(file, town.cells) for file in drops[:4]]
    assert store.statistics(window=2) == each[2] + each[3]
    decayed = store.statistics(window=3, decay=0.5)
    assert decayed.reports == pytest.approx(each[3].reports + each[2].reports / 2 + each[1].reports / 4)
    repeated = leap_lte.merge([each[3]] * 4 + [each[2]] * 2 + [each[1]])
    assert np.array_equal(decayed.histograms.joint_count, 64 * repeated.histograms.joint_count)
    plan = store.optimize()
    assert store.prune(keep_periods=1) == 3
    assert store.statistics(window=9) == each[3]
    assert store.ingest(drops[0]).duplicates == [str(drops[0])]
    assert store.plan(plan.id).table.equals(plan.table)
    with pytest.raises(InputError, match="pruned"):
        store.recompute(plan.id)


@pytest.mark.slow
def test_cells_come_and_go_between_periods(db, town, drops):
    store, fewer = Store(db), town.cells.reverse().head(17)
    store.ingest(drops[0], town.cells, measured_at=0)
    store.ingest(drops[1], fewer)
    assert store.statistics() == leap_lte.ingest(drops[:2], fewer)


@pytest.mark.slow
def test_any_plan_is_listed_compared_recomputed_and_exported(leap, db, town, drops):
    store = filled(db, town, drops[:2])
    made = [store.optimize(seed=5), store.optimize(window=1, fairness=2), store.optimize(decay=0.7, method="ce")]
    store.ingest(drops[2], town.cells.with_columns(p0_dbm=-70, alpha=0.6), measured_at=900)
    listed = leap("plans", "list", "--db", db, "--json").json["plans"]
    assert [(row["id"], row["seed"], row["reports"]) for row in listed] == [(3, 0, 6000), (2, 0, 3000), (1, 5, 6000)]
    for plan in made:
        assert store.recompute(plan.id).table.equals(plan.table)
    assert leap("plans", "recompute", 2, "--db", db, "--json").json["identical"]
    pairs = zip(*(plan.table.select("p0_dbm", "alpha").rows() for plan in made[:2]), strict=True)
    assert leap("plans", "compare", 1, 2, "--db", db, "--json").json["different"] == sum(a != b for a, b in pairs) > 0
    assert leap("plans", "export", 1, "--db", db, "--format", "csv").code == 0
    assert pl.read_csv("change.csv").equals(made[0].table.filter("changed").select("cell_id", "p0_dbm", "alpha"))
    assert set(pl.read_csv("change.rollback.csv")["p0_dbm"]) == {-90}
    assert leap("plans", "show", 3, "--db", db, "-o", "third.csv").code == 0
    assert leap_lte.Plan.read("third.csv").differences(made[2]).is_empty()
    assert leap("plans", "show", 10**12, "--db", db).code == 2


@pytest.mark.slow
def test_a_marked_plan_runs_until_the_table_says_otherwise(leap, db, town, drops):
    def running():
        return store.cells().table.select("p0_dbm", "alpha").rows()

    store = filled(db, town, drops[:1])
    before, plan = store.cells().table, store.optimize()
    assert leap("plans", "applied", 1, "--db", db).code == 0
    assert running() == plan.table.select("p0_dbm", "alpha").rows() != [(-90, 0.8)] * 20
    assert leap("plans", "rolled-back", 1, "--db", db).code == 0
    assert running() == [(-90, 0.8)] * 20
    store.mark_applied(1)
    store.set_cells(before.with_columns(load=3))
    assert running() == plan.table.select("p0_dbm", "alpha").rows()
    store.set_cells(before.with_columns(p0_dbm=-80))
    store.set_cells(before)
    assert running() == [(-90, 0.8)] * 20


def test_no_ue_identifier_is_stored(town, tmp_path):
    imsi = "460011234567890"
    reports = town.reports.cast({"serving_cell": pl.String}).with_columns(imsi=pl.lit(imsi))
    reports[0, "serving_cell"] = imsi
    reports.write_csv(tmp_path / f"{imsi}.csv")
    store = Store(tmp_path / "leap.db")
    assert imsi in str(store.ingest(tmp_path / f"{imsi}.csv", town.cells).statistics.account)
    store.optimize()
    assert imsi.encode() not in (tmp_path / "leap.db").read_bytes()


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://u:{}@{}/db",
        "postgresql://u@{1}/db?password={0}",
        "postgresql://u:x@{}@{}/db",
        "u:{}@{}/db",
        "oracle://u:{}@{}/db",
        "postgresql://u:{}/db",
    ],
)
def test_no_password_is_shown(leap, town_files, form):
    # A port that is ours, and on which nothing listens.
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        url = form.format("hunter2", f"127.0.0.1:{port.getsockname()[1]}")
        for command in (
            ("plans", "list"),
            ("run", "--once", "--inbox", "in", "--outbox", "out", "--cells", town_files["cells"]),
        ):
            run = leap(*command, "--db", url)
            assert run.code in (1, 2)
            assert "database" in run.err
            assert "hunter2" not in run.out + run.err + "".join(path.read_text() for path in Path().glob("out/*"))


def test_a_wrong_file_is_left_alone(leap, town_files):
    shutil.copy(town_files["cells"], "cells.csv")
    for db, cause in (("cells.csv", "not a database"), ("none.db", "no such database")):
        run = leap("optimize", "--db", db)
        assert (run.code, cause in run.err) == (2, True)
    assert [path.read_bytes() for path in Path().iterdir()] == [town_files["cells"].read_bytes()]


def test_damaged_joint_bins_are_refused(db, town, drops):
    store, code = filled(db, town, drops[:1]), schema.arrays.c.name == "joint_bin"
    with store.database.writing() as connection:
        data = bytearray(connection.scalar(select(schema.arrays.c.data).where(code)))
        data[len(data) // 2] ^= 1
        connection.execute(schema.arrays.update().where(code).values(data=bytes(data)))
    with pytest.raises(InputError, match="damaged"):
        store.optimize()


@pytest.mark.slow
@pytest.mark.parametrize("strict", [False, True])
def test_a_file_that_is_hashed_while_it_is_counted_counts_once(tmp_path, town, drops, monkeypatch, strict):
    monkeypatch.setattr(ingestion, "_HASHED_MEANWHILE_BYTES", 10)
    store, other_cells = Store(tmp_path / "leap.db"), town.cells.with_columns(pl.col("cell_id") + "x")
    pl.read_csv(drops[0]).write_parquet(path := tmp_path / "reports.parquet")
    with pytest.raises(InputError, match="0% of the cell ids"):
        store.ingest(path, other_cells, strict=True)
    found = [store.ingest(path, cells, strict=strict) for cells in (town.cells, other_cells, town.cells)]
    assert [result.duplicates for result in found] == [[], [str(path)], [str(path)]]
    assert store.statistics() == leap_lte.ingest(drops[0], town.cells)
