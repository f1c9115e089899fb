"""What kind of report a file holds, and when it was measured."""

from datetime import UTC, datetime

import leap_lte
import polars as pl
import pytest
from leap_lte import InputError

CELLS = pl.DataFrame({"cell_id": ["77-1", "77-2"], "rs_power_dbm": 15, "earfcn": 300, "pci": [5, 6]})
COLUMNS = "MR.LteScRSRP MR.LteNcRSRP MR.LteNcEarfcn MR.LteNcPci"
NOON_S = datetime(2024, 3, 17, 12, tzinfo=UTC).timestamp()


def mro(path, *attributes, header="", columns=COLUMNS, values="50 44 300 6", prolog=""):
    objects = "".join(f'<object id="1" {more}><v>{values}</v></object>' for more in attributes or [""])
    block = f"<measurement><smr>{columns}</smr>{objects}</measurement>"
    path.parent.mkdir(exist_ok=True)
    path.write_text(f'{prolog}<bulkPmMrDataFile><fileHeader {header}/><eNB id="77">{block}</eNB></bulkPmMrDataFile>')
    return path


def times(source):
    account = leap_lte.ingest(source, CELLS).account
    if account.earliest_time_s is None:
        return None
    return account.earliest_time_s - NOON_S, account.latest_time_s - NOON_S, account.time_lacks_zone


@pytest.mark.parametrize(
    ("name", "attributes", "used"),
    [
        ("a.xml", ['EventType="A2"', 'MR.EventType="B1"', ""], 1),
        ("FDD-LTE_MRO_77.xml", ['eventtype="A3"'], 0),
        ("FDD-LTE_MRE_77.xml", ["", 'EventType="PERIODICAL"'], 1),
        ("x_MRE_y/FDD-LTE_MRO_77.xml", ["", 'EventType=""', 'EventType="NIL"'], 3),
        ("EMRE.xml", [""], 1),
    ],
)
def test_event_reports_are_counted_apart(tmp_path, name, attributes, used):
    account = leap_lte.ingest([mro(tmp_path / name, *attributes), mro(tmp_path / "good.xml")], CELLS).account
    assert account.reports_used == account.neighbours_read == used + 1
    assert account.dropped.get("event_triggered", 0) == len(attributes) - used
    assert any(name in line for line in account.warnings()) == (used < len(attributes))


def test_the_trigger_may_be_a_column(tmp_path):
    path = mro(tmp_path / "a.xml", columns=f"{COLUMNS} MR.EventType", values="50 44 300 6 A5")
    with pytest.raises(InputError, match=r"no usable reports.*MRE"):
        leap_lte.ingest(path, CELLS)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [("MR.Tadv.00 MR.Tadv.01", "looks like MRS"), ("MR.LteScRIP", "MR.LteScRIP")],
)
def test_a_file_without_serving_rsrp_is_named_for_what_it_is(tmp_path, columns, cause):
    with pytest.raises(InputError, match=f"a.xml: has no block with MR.LteScRSRP.*{cause}"):
        leap_lte.ingest(mro(tmp_path / "a.xml", columns=columns), CELLS)


@pytest.mark.parametrize("rest", ["", " SYSTEM 'mr[1].dtd'", ' PUBLIC "a" "mr.dtd" [ ]', " [<!-- none -->]"])
def test_a_doctype_that_declares_nothing_is_ignored(tmp_path, rest):
    (tmp_path / "mr.dtd").write_text('<!ATTLIST object EventType CDATA "A3">')
    path = mro(tmp_path / "a.xml", prolog=f'<?xml version="1.0"?><!DOCTYPE bulkPmMrDataFile{rest}>')
    assert leap_lte.ingest(path, CELLS).account.reports_used == 1


@pytest.mark.parametrize(
    ("header", "stamps", "expected"),
    [
        ("", [], None),
        ('startTime="2024-03-17T12:00:00.000" endTime="2024-03-17T12:15:00.000"', [], (0, 900, True)),
        ('startTime="2024-03-17T20:00:00+08:00" endTime="2024-03-17T12:15:00Z"', [], (0, 900, False)),
        ('startTime="2024-03-17T12:00:00"', ["2024-03-17T12:01:00", "2031-01-01T00:00:00"], (0, 0, True)),
        ('startTime="2025-01-01T00:00:00"', ["2024-03-17T12:01:00"], (60, 60, True)),
        (
            'startTime="?"',
            ["2024-03-17T12:02:00", "NIL", "1970-01-01T08:00:00", "2024-03-17T12:01:00"],
            (60, 120, True),
        ),
    ],
)
def test_the_time_inside_mro(tmp_path, header, stamps, expected):
    assert times(mro(tmp_path / "a.xml", *(f'MR.TimeStamp="{stamp}"' for stamp in stamps), header=header)) == expected


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["2024-03-17 12:01:00", None, "2024-03-17 12:00:00"], (0, 60, True)),
        (["2024-03-17 12:00:00", "2024-03-17 9:00:00", "n/a"], (-10800, 0, True)),
        (["2024-03-17T07:00:00.5-05:00"], (0.5, 0.5, False)),
        (["17.03.2024 12:00", "16.03.2024 12:00"], (-86400, 0, True)),
        (["3/17/2024 1:00:00 PM"], (3600, 3600, True)),
        (["03/04/2024 12:00"], None),
        ([20240317120000, 20240317120100], (0, 60, True)),
        ([int(NOON_S) * 1000, 0], (0, 0, False)),
        ([NOON_S, NOON_S + 1], (0, 1, False)),
        ([datetime(2024, 3, 17, 12, tzinfo=UTC)], (0, 0, False)),
        (["12:00:00"], None),
        ([1, 2, 3], None),
    ],
)
def test_the_time_inside_a_table(column, expected):
    assert times(pl.DataFrame({"time": column}).with_columns(serving_cell=pl.lit("77-1"), rsrp=-90)) == expected


def test_times_add_up_and_are_saved(tmp_path):
    mro(tmp_path / "in/a.xml", 'TimeStamp="2024-03-17T12:00:00Z"')
    mro(tmp_path / "in/b.xml", 'TimeStamp="2024-03-17T12:05:00"')
    mro(tmp_path / "in/events.xml", 'TimeStamp="2024-03-18T12:00:00" EventType="A1"')
    mro(tmp_path / "in/undated.xml")
    leap_lte.ingest(tmp_path / "in", CELLS).save(tmp_path / "all.stats")
    assert times(tmp_path / "all.stats") == (0, 300, True)


@pytest.mark.parametrize(("rest", "sound"), [("1 2", True), ("\t1  NIL\r\n", True), ("1", False), ("1 2 3 ", False)])
def test_a_row_needs_a_value_for_every_column(tmp_path, rest, sound):
    path = mro(tmp_path / "a.xml", columns=f"{COLUMNS} MR.CQI MR.LteScPHR", values=f" 50 44 300 6 {rest}")
    dropped = leap_lte.ingest([path, mro(tmp_path / "good.xml")], CELLS).account.dropped
    assert dropped == ({} if sound else {"serving_malformed_row": 1})
