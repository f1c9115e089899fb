"""Dates, hours and ranges as people and programs write them."""

import random
from datetime import datetime, timedelta

import pytest
from leap_lte import InputError, read_counters
from leap_lte.tables.times import TimeColumn

MOMENT = datetime(2031, 5, 20, 15)


def read(columns, **mapping):
    count = len(next(iter(columns.values())))
    table = {"Cell": ["K1"] * count, "load": [1.5 + row for row in range(count)]} | columns
    return read_counters(table, mapping={"counters": mapping})


def times(columns, **mapping):
    return read(columns, **mapping).table.sort("load")["time"].to_list()


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        *("2031-05-20T15:00:00.000Z", "2031/5/20 15:00", "20.05.2031 15.00", "5/20/2031 3:00 PM", "203105201500"),
        *("2031052015", "20310520_1500", "20-May-2031 15:00", "Tue, 20 May 2031 15:00:00 GMT", "20MAY2031:15:00:00"),
        *("May 20th, 2031 at 3 p.m.", "20. Mai 2031 15 Uhr", "20 mai 2031 15h00", "2031年5月20日 下午3:00"),
        *("2031-05-20 15:00:00 DST", "2031-05-20 15:00:00-05:00", '="2031-05-20 15:00"', "47988.625", "47988,625"),
        *("1937055600", "1937055600000", "2031-05-20 14:59:59.999", "2031.05.20 15:00"),
    ],
)
def test_spellings(text):
    assert times({"Time": [text]}) == [MOMENT]


@pytest.mark.slow
@pytest.mark.parametrize("day", ["2031-05-20", "20310520", "5/20/2031 12:00:00 AM", "47988"])
@pytest.mark.parametrize(
    "hours",
    [
        *(("3", "15"), ("3.0", "15.0"), ("03:00-04:00", "15:00-16:00"), ("3 AM", "3 PM"), ("300", "1500")),
        *(("0.125", "0.625"), ("3-4 AM", "3-4 PM"), ("1899-12-31 03:00:00", "1899-12-31 15:00:00"), ("3时", "15时")),
    ],
)
def test_a_date_beside_an_hour(day, hours):
    assert times({"Date": [day] * 2, "Hour": hours}) == [MOMENT.replace(hour=3), MOMENT]


@pytest.mark.parametrize("end", ["-15:15", " ~ 15:15", " - 2031-05-20 15:15", " to 15:14:59"])
def test_a_range_gives_the_period(end):
    counters = read({"Time": ["2031-05-20 15:00" + end]})
    assert (counters.table["time"][0], counters.interval_s) == (MOMENT, 900)


def test_order_is_decided_for_the_column_and_said():
    assert times({"Time": ["05/12/2031", "05/13/2031"]}) == [datetime(2031, 5, 12), datetime(2031, 5, 13)]
    counters = read({"Time": ["31-05-19", "31-05-20", "31-05-21"]})
    assert counters.table["time"][0] == datetime(2031, 5, 19)
    assert "year first" in str(counters.warnings())


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["05/06/2031 10:00"], "day or the month first"),
        (["31-05-20 10:00"], "year first or last"),
        (["13/05/2031", "05/14/2031"], "different orders"),
        (["10:00", "11:00"], "has no date"),
        (["soon"], "row 1: 'soon'"),
    ],
)
def test_what_the_column_leaves_open_is_refused(texts, cause):
    with pytest.raises(InputError, match=cause):
        read({"Time": texts})


def test_a_mapping_settles_order_and_format():
    assert times({"Time": ["05/06/2031"]}, date_order="mdy") == [datetime(2031, 5, 6)]
    assert times({"Time": ["15h of 140/2031"]}, time_format="%Hh of %j/%Y") == [MOMENT]


def test_a_half_converted_column_is_repaired():
    counters = read({"Time": ["2031-11-05 00:00:00", "2031-12-05 00:00:00", "13/05/2031 00:00"]})
    assert counters.table["time"].to_list() == [datetime(2031, 5, day) for day in (11, 12, 13)]
    assert "swapped day and month" in str(counters.warnings())


def test_days_in_a_row_are_read_back_or_refused():
    rng, read_back = random.Random(3), 0
    days = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%y/%m/%d", "%d-%b-%y", "%B %d, %Y", "%Y%m%d"]
    for _ in range(200):
        first = datetime(2020, 1, 1) + timedelta(hours=rng.randrange(100_000))
        moments = [first + timedelta(hours=7 * step) for step in range(rng.randint(5, 40))]
        spelling = f"{rng.choice(days)} {rng.choice(['%H:%M', '%I:%M:%S %p', '%H%M'])}"
        column = TimeColumn(texts := [moment.strftime(spelling) for moment in moments])
        try:
            stamps = column.stamps(column.reading())
        except InputError:
            continue
        assert [stamps[text].start for text in texts] == moments, spelling
        read_back += 1
    assert read_back > 180
