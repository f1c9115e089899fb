"""Units and periods of a feed, counters checked against each other, and the choice of days."""

import json
import os
from datetime import UTC, date, datetime, timedelta

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte import InputError, read_counters
from leap_lte.cli.app import main
from leap_lte.counters.busy_hour import busy_hours
from leap_lte.store import counter_days

from tests.loop_site import CELLS, RingSite, heard, ring

START, VOLUME = datetime(2030, 1, 14), "UL Volume (Mbit)"


def rows(minutes, cell="A", start=START, **columns):
    times = [start + timedelta(minutes=each) for each in minutes]
    return pl.DataFrame({"Cell Name": cell, "Start Time": times} | columns, strict=False)


def hours(count):
    return range(0, 60 * count, 60)


@pytest.mark.parametrize(
    ("header", "period", "seconds"),
    [
        *[("Period", *each) for each in ((1440, 86_400), (900, 900), (24, 86_400), (15, 900), ("PT15M", 900))],
        *[("Period", *each) for each in (("00:30:00", 1800), ("Hourly", 3600), ("1 Day", 86_400), ("0.5 h", 1800))],
        ("Period (min)", 300, 18_000),
    ],
)
def test_a_stated_period_counts_whatever_the_gap(header, period, seconds):
    table = read_counters(rows([0, 1440], **{header: period, VOLUME: 1800})).table
    assert table["uplink_mbps"].to_list() == [1800 / seconds] * 2


def test_each_row_has_its_own_period():
    mixed = rows([0, 15, 60, 1440], Period=[15, 15, 60, 1440], **{VOLUME: 1800})
    assert read_counters(mixed).table["uplink_mbps"].to_list() == [2, 2, 0.5]
    ends = [START + timedelta(minutes=each) for each in (29, 37)]
    assert read_counters(rows([0, 30], **{"End Time": ends, VOLUME: [1800, 420]})).table["uplink_mbps"].sum() == 2


@pytest.mark.parametrize("minutes", [[0], [1140, 2580, 4020], [0, 120, 240], [0, 15, 30, 60, 120, 180, 240, 300]])
def test_a_gap_that_shows_no_period_is_refused_until_the_mapping_gives_one(minutes):
    with pytest.raises(InputError, match="interval_s"):
        read_counters(table := rows(minutes, **{VOLUME: 1800}))
    assert set(read_counters(table, mapping={"counters": {"interval_s": 900}}).table["uplink_mbps"]) == {2}


def test_a_period_that_makes_rows_overlap_is_refused_until_the_mapping_gives_one():
    with pytest.raises(InputError, match=r"only 0:01:00 apart.*interval_s"):
        read_counters(table := rows(range(8), Period=60, **{VOLUME: 120}))
    assert set(read_counters(table, mapping={"counters": {"interval_s": 60}}).table["uplink_mbps"]) == {2}


def test_files_of_one_layout_share_their_unit_and_a_guess_is_said():
    night, day = (rows([at], **{"UL PRB usage": use, VOLUME: 900}) for at, use in ((0, 0.7), (15, 31)))
    counters = read_counters([night, day])
    assert counters.table.drop("cell_id", "time").rows() == [pytest.approx((0.007, 1)), (0.31, 1)]
    assert "gap between rows, 15 min" in str(counters.warnings())
    assert "read as fractions" in str(read_counters(night.drop(VOLUME)).warnings())


def test_a_refusal_names_the_file_and_row_within_a_feed(tmp_path):
    for name, cells in (("a", ["A", "B"]), ("b", ["A", "A", "1.23E+11"])):
        rows(hours(len(cells)), cells, load=1).write_csv(tmp_path / f"{name}.csv")
    with pytest.raises(InputError, match=r"b\.csv, row 4"):
        read_counters(tmp_path)


def test_a_name_finds_only_a_cell_of_the_exports_technology():
    cells = {"cell_id": ["X", "Y4", "Y5"], "cell_name": ["x", "y", "y"], "technology": ["lte", "lte", "nr"]}
    counters = read_counters({"NRCellDU": ["X", "y"], "time": START, "load": 1}, cells)
    assert counters.table["cell_id"].to_list() == ["X (NR)", "Y5"]
    assert read_counters({"LNCEL name": ["y"], "time": START, "load": 1}, cells).table["cell_id"][0] == "Y4"


GOOD = {
    "prb_utilisation": np.linspace(0.1, 0.6, 24),
    "uplink_mbps": np.linspace(2, 9, 24),
    "throughput_mbps": np.linspace(20, 8, 24),
    "load": np.linspace(1, 3, 24),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "where", "value", "cause"),
    [
        ("prb_utilisation", slice(5, 6), 0, "while there is traffic"),
        ("prb_utilisation", slice(None), 0.5, "stuck"),
        ("uplink_mbps", slice(20, 22), 0, "while PRBs are in use"),
        ("uplink_mbps", slice(8, 16), 4.25, "stuck"),
        ("throughput_mbps", slice(3, 4), 80, "over what the band can carry"),
        ("throughput_mbps", slice(None), np.linspace(40, 900, 24), "wrong unit"),
        ("load", slice(2, 4), 65535, "taken for no value"),
    ],
)
def test_what_cannot_be_true_is_named_and_left_out(column, where, value, cause):
    cells, broken = {"cell_id": ["A"], "bandwidth_mhz": [5]}, GOOD[column].copy()
    assert not read_counters(rows(hours(24), **GOOD), cells).warnings()
    broken[where] = value
    counters = read_counters(rows(hours(24), **GOOD | {column: broken}), cells)
    assert any(cause in line and column in line for line in counters.warnings())
    broken[where] = np.nan
    for name, expected in (GOOD | {column: broken}).items():
        np.testing.assert_allclose(counters.table[name].to_numpy(), expected)


def test_a_dead_prb_counter_leaves_the_busy_hour_to_traffic():
    table = rows(hours(24), "R0", prb_utilisation=0, uplink_mbps=np.linspace(0.1, 4, 24))
    (carrier,) = busy_hours(leap_lte.read_cells(ring()), table).carriers
    assert (carrier["hour"], carrier["by"]) == (23, "uplink_mbps")


def test_sinr_headroom_and_settings_are_written_and_stored(tmp_path):
    stated = {"sinr_db": [3.5, -2], "power_limited": [0.1, 0.2], "p0_dbm": [-90, None], "alpha": [0.7, 1]}
    stated |= {"closed_loop_target_db": [None, 12]}
    read_counters(rows(hours(2), "R0", load=1, **stated)).write(tmp_path / "c.csv")
    assert read_counters(tmp_path / "c.csv").table[list(stated)].to_dict(as_series=False) == stated
    (store := leap_lte.Store(tmp_path / "s.db")).set_cells(ring(p0_dbm=-100))
    store.add_counters(rows(hours(2), "R0", load=1))
    store.add_counters(tmp_path / "c.csv")
    with store.database.reading() as connection:
        kept = counter_days.rows(connection, store.cells(), 1)
    assert kept[list(stated)].to_dict(as_series=False) == stated | {"p0_dbm": [-90, -100]}


def test_days_are_chosen_by_flag_keyword_or_mapping(tmp_path, capsys):
    (table := rows(hours(24 * 6), load=1)).write_csv(path := tmp_path / "k.csv")
    choice = {"since": "2030-01-15T12:00", "until": date(2030, 1, 18), "exclude_day": ["2030-01-17"]}
    for counters in (
        read_counters(table, **choice),
        read_counters(table, mapping={"counters": choice}),
        read_counters(read_counters(table), **choice),
    ):
        assert counters.table["time"].dt.day().to_list() == [15] * 12 + [16] * 24 + [18] * 24
        assert (counters.dropped, counters.noted) == ({"not_selected": 84}, {})
    with pytest.raises(SystemExit):
        main(["read-counters", str(path), "--since=2030-01-16", "--exclude-day=2030-01-17", "--json"])
    assert json.loads(capsys.readouterr().out)["rows_used"] == 72
    for wrong, cause in (({"since": "soon"}, "takes a day"), ({"since": "2031-01-01"}, "leave none")):
        with pytest.raises(InputError, match=cause):
            read_counters(table, **wrong)


def test_a_plan_takes_the_load_of_the_chosen_days():
    both = pl.concat(rows(hours(48), f"R{cell}", prb_utilisation=[0.2] * 24 + [0.6] * 24) for cell in range(CELLS))
    statistics = leap_lte.ingest(heard(0, each=20), ring())
    plan = leap_lte.optimize(statistics, counters=both, exclude_day="2030-01-15", threads=1)
    assert plan.table.equals(leap_lte.optimize(statistics, counters=both.filter(prb_utilisation=0.2), threads=1).table)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("choice", "use"),
    [({}, 0.4), ({"exclude_day": "2030-01-14"}, 0.5), ({"since": "2030-01-15"}, 0.5), ({"until": "2030-01-15"}, 0.3)],
)
def test_the_choice_of_days_holds_for_counters_stored_earlier(tmp_path, choice, use):
    days = rows(hours(72), "R0", prb_utilisation=np.repeat([0.2, 0.4, 0.6], 24))
    (store := leap_lte.Store(tmp_path / "s.db")).set_cells(ring())
    store.add_counters(days)
    assert store.add_counters(read_counters(days, **choice)).means["prb_utilisation"][0] == pytest.approx(use)


@pytest.mark.slow
def test_the_loop_passes_over_a_file_of_an_excluded_day(tmp_path):
    (folder := tmp_path / "kpi").mkdir()
    site = RingSite(tmp_path, counters=folder)
    site.loop = leap_lte.Loop(
        site.options, mapping={"counters": {"exclude_day": ["2020-01-14"]}}, clock=lambda: site.now
    )
    rows(hours(24), "R0", datetime(2020, 1, 14), prb_utilisation=0.3).write_csv(path := folder / "holiday.csv")
    os.utime(path, (site.now - 1,) * 2)
    site.after(0, heard(0, each=20))
    assert [each.relative_to(folder).parts[0] for each in folder.rglob("holiday*")] == ["done"]
    assert np.isnan(site.store.statistics().cells.numbers("prb_utilisation")).all()


@pytest.mark.slow
def test_the_loop_learns_a_feed_of_single_hours_and_remembers_it(tmp_path):
    (folder := tmp_path / "kpi").mkdir()
    site = RingSite(tmp_path, counters=folder)
    day = datetime.fromtimestamp(site.now // 86_400 * 86_400, UTC).replace(tzinfo=None) - timedelta(days=2)

    def deliver(percents):
        for hour, percent in percents.items():
            table = rows([60 * hour], "R0", day, **{"UL PRB usage": percent, VOLUME: 360 * percent})
            table.write_csv(path := folder / f"{hour:02}.csv")
            os.utime(path, (site.now - 1,) * 2)
        site.after(0, heard(0, each=20))
        cells = site.store.statistics().cells
        return len(list(folder.glob("*.csv"))), cells.numbers("prb_utilisation")[0], cells.numbers("uplink_mbps")[0]

    assert deliver({0: 0.5, 1: 0.9}) == pytest.approx((2, np.nan, np.nan), nan_ok=True)
    site.restart()
    assert deliver({hour: hour for hour in range(2, 23)}) == pytest.approx((0, np.nan, np.nan), nan_ok=True)
    site.restart()
    assert deliver({23: 0.8}) == pytest.approx((0, 0.22, 2.2))
    assert not list(folder.glob("rejected/*"))
