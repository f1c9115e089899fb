"""KPI exports, their busy hour, and the commands and the loop that take them."""

import csv
import gzip
import json
import os
from collections import Counter
from datetime import UTC, datetime, timedelta

import fastexcel
import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte import InputError, read_counters
from leap_lte.cli.app import main
from leap_lte.counters.busy_hour import busy_hours

from tests.loop_site import CELLS, PERIOD_S, RingSite, heard, ring
from tests.old_stores import turn_back

START = datetime(2030, 1, 14)


def export(name, values, times=None, **more):
    times = times or [str(START + timedelta(hours=hour)) for hour in range(len(values))]
    return {"Cell Name": ["A"] * len(values), "Start Time": times, name: values} | more


def days(count, peak=0.5, start=START, cells=range(CELLS), busy=19):
    rows = [
        (f"R{cell}", start + timedelta(hours=hour), peak if (start.hour + hour) % 24 == busy else 0.05)
        for cell in cells
        for hour in range(24 * count)
    ]
    return pl.DataFrame(rows, ["cell_id", "time", "prb_utilisation"], orient="row")


def nokia_rows(path):
    with gzip.open(path, "rt") as file:
        for row in csv.DictReader(file):
            names = "Avg PRB usage per TTI UL", "PDCP SDU Volume, UL", "4G_UL_average_per_user_throughput_LTE"
            percent, megabytes, mbps = (float(row[name] or 0) for name in names)
            yield row["LNCEL name"], percent / 100, megabytes * 8 / 3600, mbps


def zte_rows(path):
    names = ["Cell Name", "[FDD]UL PRB Utilization Rate", "UL Data Total Volume (Gbyte)", "UL User throughput (Mbps)"]
    for cell, share, gigabytes, mbps in fastexcel.read_excel(path).load_sheet(0).to_polars()[names].fill_null(0).rows():
        yield cell, share, gigabytes * 8000 / 3600, mbps


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rows"), [("nokia-hourly.csv.gz", nokia_rows), ("zte-hourly.xlsx", zte_rows)])
def test_real_exports_agree_with_plain_sums_and_read_back(name, rows, tmp_path, shared):
    counters, sums, count = read_counters(shared / "data/kpi" / name), Counter(), 0
    for cell, *values in rows(shared / "data/kpi" / name):
        sums[cell] += np.array(values)
        count += 1
    found = counters.table.group_by("cell_id").agg(pl.exclude("time").sum())
    assert len(found) == len(sums)
    assert count == len(counters.table) + sum(counters.dropped.values())
    for cell, *values in found.rows():
        assert values == pytest.approx(sums[cell])
    for path in (tmp_path / "own.csv", tmp_path / "own.parquet"):
        counters.write(path)
        assert read_counters(path).table.equals(counters.table)


@pytest.mark.parametrize(
    ("name", "values", "column", "expected"),
    [
        ("UL PRB Utilization (%)", [0.5, 40], "prb_utilisation", [0.005, 0.4]),
        ("Uplink PRB usage", [0.5, 0.04], "prb_utilisation", [0.5, 0.04]),
        ("PRB_Util_UL", ["0.5%", "0.8%"], "prb_utilisation", [0.005, 0.008]),
        ("RRU.PrbTotUl", [0.5, 1], "prb_utilisation", [0.005, 0.01]),
        ("M8011C24", [125, 30], "prb_utilisation", [0.125, 0.03]),
        ("UL Traffic Volume (MB)", [450, 900], "uplink_mbps", [1, 2]),
        ("UL_Volume_GB", [0.45, 0.9], "uplink_mbps", [1, 2]),
        ("UL traffic (Mbit)", [3600, 0], "uplink_mbps", [1, 0]),
        ("UL traffic (kbit/s)", [3600, 0], "uplink_mbps", [3.6, 0]),
        ("UL User Throughput (kbps)", [1500, 250], "throughput_mbps", [1.5, 0.25]),
        ("DRB.UEThpUl", [1500, 250], "throughput_mbps", [1.5, 0.25]),
    ],
)
def test_units(name, values, column, expected):
    downlink = {name.replace("UL", "DL").replace("Ul", "Dl").replace("Up", "Down").replace("C24", "C37"): [9, 9]}
    assert read_counters(downlink | export(name, values)).table[column].to_list() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (export("UL PRB Utilization (%)", [0.5, 0.4]), "may hold fractions"),
        (export("UL PRB usage", [0.5] * 9 + [3]), "unit is unclear"),
        (export("UL Traffic", [5, 4]), "no clear unit"),
        (export("UL Volume (MB)", [5]), "unknown length"),
        (export("DL PRB Utilization", [0.5], **{"PRB Utilization": [0.5], "Volume DL + UL (GB)": [1]}), "of uplink"),
        (export("load", [1, 2], ["03/04/2030 10:00", "03/04/2030 11:00"]), "day or the month"),
        (export("load", [1, 2], ["soon", "later"]), "is not a time"),
        (export("load", [1, 2, 3, 4, 5], [str(START)] * 5), "tell cells apart"),
        (export("load", []), "no rows"),
    ],
)
def test_what_is_unclear_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        read_counters(table)


def test_a_mapping_settles_it():
    mapping = {"counters": {"columns": {"uplink_volume": "X"}, "scale": {"uplink_volume": 8}, "date_order": "mdy"}}
    table = read_counters(export("X", [450, 900], ["03/04/2030 10:00", "03/04/2030 10:15"]), mapping=mapping).table
    assert table.row(0) == ("A", datetime(2030, 3, 4, 10), 4)


def test_doubtful_names_are_told_of():
    table = export("DL PRB", [0.1, 0.2], **{"UL Throughput (Mbps)": 3, "End Time": None})
    counters = read_counters(table, mapping={"counters": {"columns": {"prb_utilisation": "DL PRB"}}})
    assert counters.summary()["quantities"] == ["prb_utilisation"]
    mapped, ignored = counters.warnings()
    assert "downlink" in mapped
    assert "columns.throughput_mbps" in ignored


def test_vendors_counters():
    ericsson = {"EUtranCellFDD": ["A", "A"], "DATE_ID": ["2030-01-14"] * 2, "HOUR_ID": [9, 10]}
    ericsson |= {"pmPrbUsedUlDtch": 190, "pmPrbUsedUlSrb": 10, "pmPrbAvailUl": 1000, "pmPdcpVolUlDrb": 7.2e6}
    ericsson |= {"pmUeThpVolUl": 9000, "pmUeThpTimeUl": 3000, "pmActiveUeUlSum": 1.8e6, "pmPrbAvailDl": 7}
    huawei = {"Time": ["01/14/2030 09:00"], "Period(min)": 60, "Cell Name": "A", "L.UL.Interference.Avg(dBm)": -110}
    huawei |= {"L.ChMeas.PRB.UL.Used.Avg": 10, "L.ChMeas.PRB.UL.Avail": 50, "L.Thrp.bits.UL(bit)": 7.2e9}
    huawei |= {"L.Thrp.bits.UE.UL.SmallPkt(bit)": 1.2e9, "L.Thrp.Time.UE.UL.RmvSmallPkt(ms)": 2e6}
    huawei |= {"L.Traffic.ActiveUser.UL.Avg": 0.5}
    for table in (ericsson, huawei):
        counters = read_counters(table)
        row = counters.table.row(0, named=True)
        assert row["time"] == datetime(2030, 1, 14, 9)
        assert "unverified" in str(counters.warnings())
        assert [row[name] for name in ("prb_utilisation", "uplink_mbps", "throughput_mbps", "load")] == pytest.approx(
            [0.2, 2, 3, 0.5]
        )
    assert row["measured_iot_db"] == pytest.approx(-110 + 174 - 10 * np.log10(180e3) - 5, abs=0.05)


def test_cells_are_matched_by_any_name():
    cells = {"cell_id": ["1", "2", "3"], "cell_name": ["North", "x", "x"], "enb_id": 7, "local_cell_id": [4, 5, 1]}
    names = ["NORTH", str(7 * 256 + 5), "MeContext=S,EUtranCellFDD=3", "x"]
    counters = read_counters({"cell": names, "time": str(START), "load": [1, 2, 3, 4]}, cells)
    assert counters.table["cell_id"].to_list() == ["1", "2", "3", "x"]
    assert counters.unmatched_cells == ["x"]
    local = {"eNodeB ID": [7, 8], "Cell ID": [1, 2], "time": str(START), "load": 1}
    assert read_counters(local, cells).table["cell_id"].to_list() == ["3", "8-2"]
    with pytest.raises(InputError, match="none of its cells"):
        read_counters(export("load", [1]), cells)


def test_faults_are_counted():
    times = [f"2030-01-14 {hour}:00" for hour in (1, 1, 2, 2, 3, 4, 7, 8, 9)] + ["Total"]
    table = export("load", [1, 1, 2, 3, 0, "NIL", 5, -2, 6, 9], times, **{"Cell Avail": [100] * 4 + [0] + [100] * 5})
    counters = read_counters(table)
    assert counters.table["load"].to_list() == [1, 3, 5, 6]
    assert counters.dropped == {"repeated": 1, "conflicting": 1, "outage": 1, "no_values": 2, "bad_time": 1}
    assert counters.noted == {"impossible_values": 1, "missing_intervals": 5}


def test_zones_and_clock_changes():
    autumn = export("load", [1, 2, 3, 4], [f"2030-10-{time}:00Z" for time in ("26T23", "27T00", "27T01", "27T02")])
    counters = read_counters(autumn, time_zone="Europe/Berlin")
    assert counters.table["time"].dt.hour().to_list() == [1, 2, 3]
    assert counters.dropped == {"clock_change": 1}
    assert read_counters(autumn).table["time"].dt.hour().to_list() == [23, 0, 1, 2]
    local = export("load", [1, 2, 3, 4], [f"27.10.2030 0{hour}:00" for hour in (1, 2, 2, 3)])
    assert read_counters(local).dropped == {"clock_change": 1}
    spring = export("load", [1, 2, 3, 4], [f"2030-03-31 0{hour}:00" for hour in (0, 1, 3, 4)])
    assert read_counters(spring, time_zone="Europe/Berlin").noted == {}


def test_each_carrier_has_its_busy_hour_of_the_last_week():
    cells = leap_lte.read_cells(ring(earfcn=[100] * 5 + [200] * 5, prb_utilisation=0.9))
    old = days(3, 1.0, START - timedelta(days=3), range(9), busy=3)
    busy = busy_hours(cells, [old, days(7, 0.4, cells=range(5)), days(7, 0.3, cells=range(5, 9), busy=8)])
    assert [(each["earfcn"], each["hour"], len(each["times"])) for each in busy.carriers] == [(100, 19, 7), (200, 8, 7)]
    assert busy.cells.numbers("prb_utilisation").tolist() == [0.4] * 5 + [0.3] * 4 + [0.9]
    assert busy.cells_without == ["R9"]


@pytest.mark.slow
def test_commands_take_several_files_as_if_the_table_had_their_load(tmp_path, monkeypatch, capsys):
    def leap(line, code=0):
        with pytest.raises(SystemExit) as end:
            main([*line.split(), "--json"])
        out, err = capsys.readouterr()
        assert end.value.code == code, err
        return err if code else json.loads(out)

    monkeypatch.chdir(tmp_path)
    tables = {"c": ring(), "full": ring(prb_utilisation=0.5), "r": heard(0, each=20)}
    for name, table in (tables | {"a": days(2, cells=range(5)), "b": days(2, cells=range(5, 10))}).items():
        table.write_csv(f"{name}.csv")
    assert leap("read-counters a.csv b.csv -o both.csv")["rows_used"] == 480
    summary = leap("optimize r.csv --cells c.csv --counters a.csv b.csv --threads 1")
    assert summary["counters"]["busy_hours"][0]["hour"] == 19
    statistics = leap_lte.ingest("r.csv", "c.csv")
    plan = leap_lte.optimize(statistics, counters="both.csv", threads=1)
    assert plan.table.equals(leap_lte.optimize("r.csv", cells="full.csv", threads=1).table)
    assert summary["predicted_gain"] == plan.predicted_gain
    scored = leap("evaluate plan.csv r.csv --cells c.csv --counters=a.csv b.csv --no-baselines")["geomean"]
    assert scored == leap_lte.evaluate("plan.csv", "r.csv", "full.csv", baselines=False).geomean
    assert scored == leap_lte.evaluate("plan.csv", "r.csv", "c.csv", counters="both.csv", baselines=False).geomean
    regions = leap("hotspots r.csv --cells c.csv --counters both.csv")["regions"]
    assert regions == leap("hotspots r.csv --cells full.csv")["regions"]
    assert regions == leap_lte.find_hotspots(statistics, counters="both.csv").summary(10)["regions"]
    for command in ("optimize", "hotspots"):
        assert "put the others before it" in leap(f"{command} --cells c.csv --counters a.csv r.csv", code=2)
    leap("ingest r.csv --cells c.csv --db s.db")
    assert leap("optimize --db s.db --counters both.csv --threads 1")["predicted_gain"] == plan.predicted_gain


@pytest.mark.slow
def test_the_loop_stores_counters_and_plans_on_past_bad_ones(tmp_path):
    (folder := tmp_path / "kpi").mkdir()
    site = RingSite(tmp_path, counters=folder)
    today = datetime.fromtimestamp(site.now // 86_400 * 86_400, UTC).replace(tzinfo=None)

    def put(name, content):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.write_csv().encode())
        os.utime(folder / name, (site.now - 1,) * 2)

    def planned():
        with site.store.view() as view:
            return view.cells_of(view.last_published())

    put("first.csv", days(1, 0.2, today - timedelta(days=2)))
    bad = {"noise.csv": bytes(range(256)), "reports.csv": heard(1), "future.csv": days(1, start=datetime(2090, 1, 1))}
    for name, content in bad.items():
        put(name, content)
    assert site.after(0, heard(0, each=20)).startswith("published")
    assert {path.name for path in (folder / "rejected").glob("*.csv")} == bad.keys()
    assert set(planned().numbers("prb_utilisation")) == {0.2}
    site.write_cells(ring(p0_dbm=-100))
    put("again.csv", days(1, 0.2, today - timedelta(days=2)))
    put("second.csv", days(1, 0.4, today - timedelta(days=1)))
    site.restart()
    assert site.after(PERIOD_S).startswith("published")
    assert set(planned().numbers("prb_utilisation")) == {0.3}
    # The second day's file came after the change, but was measured before it.
    assert set(planned().numbers("prb_utilisation_at_p0_dbm")) == {-104}
    assert "stored counters" in str(site.store.plan().assumptions)
    site.store.drop_counters()
    assert "prb_utilisation" not in site.store.statistics().cells.table
    assert all(site.store.recompute(plan_id).table.equals(site.store.plan(plan_id).table) for plan_id in (1, 2))


def test_a_store_from_before_counters_takes_them(tmp_path):
    leap_lte.Store(path := tmp_path / "leap.db").ingest(heard(0), ring())
    turn_back(leap_lte.Store(path), 4)
    (store := leap_lte.Store(path)).add_counters(days(1))
    assert store.statistics().reports.sum() == 600
    assert set(store.statistics().cells.numbers("prb_utilisation")) == {0.5}


def test_a_later_export_corrects_a_stored_row_and_old_days_go(db):
    store = leap_lte.Store(db)
    store.set_cells(ring())
    store.add_counters(days(1, 0.9, START - timedelta(days=40)))
    store.add_counters(days(2, 0.2))
    assert set(store.add_counters(days(1, 0.6)).cells.numbers("prb_utilisation")) == {0.4}
    with store.database.reading() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM leap_counters").scalar() == 2
