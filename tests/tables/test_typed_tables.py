"""Every type of column, in every container and reader, gives what its text gives, or a refusal that names it."""

import csv
import struct
import zipfile
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from leap_lte import InputError, Plan, ingest, read_cells, read_counters

CELLS = {"cell_id": ["7", "8"], "rs_power_dbm": ["15.2", "18.5"]}
COUNTERS = {"cell_id": ["7", "8"], "time": ["2030-03-14 18:00"] * 2, "uplink_mbps": ["15.2", "18.5"]}


def counted(source):
    return [each.tolist() for each in ingest(source, CELLS).histograms.arrays().values()]


#: How to read, a table as text, its column of ids, and a column of numbers.
READERS = {
    "cells": (lambda source: read_cells(source).table.rows(), CELLS, "cell_id", "rs_power_dbm"),
    "counters": (lambda source: read_counters(source).table.rows(), COUNTERS, "cell_id", "uplink_mbps"),
    "plan": (
        lambda source: Plan.read(source).table.rows(),
        {"cell_id": ["7", "8"], "p0_dbm": ["-90", "-80"], "alpha": ["0.8", "0.7"], "iot_db": ["3.3", "4.1"]},
        "cell_id",
        "iot_db",
    ),
    "reports": (
        counted,
        {"serving_cell": ["7", "8"], "serving_rsrp_dbm": ["-90.3", "-80.5"]},
        "serving_cell",
        "serving_rsrp_dbm",
    ),
}
TYPES = {
    "float16": lambda texts: pa.array(np.array(texts, float).astype("f2")),
    "float32": lambda texts: pa.array(np.array(texts, "f4")),
    "float64": lambda texts: pa.array(np.array(texts, "f8")),
    "decimal": lambda texts: pa.array(map(Decimal, texts), pa.decimal128(12, 3)),
    "categorical": lambda texts: pa.array(texts).dictionary_encode(),
    "binary": lambda texts: pa.array(texts).cast(pa.binary()),
}
UNUSED = {
    "list": pa.array([[1], [2, 3]]),
    "struct": pa.array([{"a": 1}, {"a": 2}]),
    "map": pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int8())),
    "bytes": pa.array([b"\xff", b"\xfe"]),
    "nothing": pa.nulls(2),
    "wait": pa.array([timedelta(1)] * 2),
    "loaded": pa.array([0, 1], pa.timestamp("ms", "+05:45")),
}


def containers(columns, tmp_path):
    table = pa.table(columns)
    pq.write_table(table, tmp_path / "table.parquet")
    frame = table.to_pandas()
    yield from (table, tmp_path / "table.parquet", frame, dict(frame.items()))
    yield {
        name: list(values.to_numpy()) if values.dtype.kind == "f" else list(values) for name, values in frame.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("reader", READERS)
def test_a_type_reads_as_its_text(reader, kind, tmp_path):
    read, text, *typed = READERS[reader]
    expected = read(text)
    for source in containers(text | {name: TYPES[kind](text[name]) for name in typed} | UNUSED, tmp_path):
        assert read(source) == expected, type(source)


@pytest.mark.slow
@pytest.mark.parametrize(
    "ids",
    [UNUSED["list"], UNUSED["struct"], UNUSED["bytes"], TYPES["float32"]([7, 2**24]), TYPES["float16"]([7, 2049])],
    ids=lambda ids: str(ids.type),
)
@pytest.mark.parametrize("reader", READERS)
def test_a_type_that_holds_no_ids_is_refused_by_name(reader, ids, tmp_path):
    read, text, name, _ = READERS[reader]
    for source in containers(text | {name: ids}, tmp_path):
        with pytest.raises(InputError, match=f"column '{name}' holds"):
            read(source)


SIX_PM = datetime(2030, 3, 14, 18)
ZONES = [None, UTC, ZoneInfo("Asia/Tehran"), *(timezone(timedelta(hours=hours)) for hours in (5.5, -3.5, -12))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "times",
    [
        *({"time": SIX_PM.replace(tzinfo=zone)} for zone in ZONES),
        {"date": date(2030, 3, 14), "time": time(18)},
        {"date": date(2030, 3, 14), "hour": timedelta(hours=18)},
    ],
    ids=str,
)
def test_typed_times_and_durations(times, tmp_path):
    row = times | {"cell_id": "A", "interval": timedelta(minutes=5), "UL Volume (MB)": 75}
    for source in containers({name: [value] for name, value in row.items()}, tmp_path):
        assert read_counters(source).table.rows() == [("A", SIX_PM, 2)], type(source)


def test_an_offset_is_converted_to_the_networks_zone(tmp_path):
    for source in containers(COUNTERS | {"time": [SIX_PM.replace(tzinfo=ZONES[4])] * 2}, tmp_path):
        assert read_counters(source, time_zone="UTC").table["time"][0] == datetime(2030, 3, 14, 21, 30)


@pytest.mark.parametrize(("metadata", "hour"), [({"org.apache.spark.version": "4.0.0"}, 19), ({"by": "other"}, 18)])
def test_int96_is_utc_from_spark_and_in_doubt_from_others(metadata, hour, tmp_path, caplog):
    table, path = pa.table(COUNTERS | {"time": [SIX_PM] * 2}), tmp_path / "kpi.parquet"
    with pq.ParquetWriter(path, table.schema, use_deprecated_int96_timestamps=True, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(metadata)
    assert read_counters(path, time_zone="Europe/Berlin").table["time"][0].hour == hour
    assert ("INT96" in caplog.text) == (hour == 18)


@pytest.mark.parametrize("reader", READERS)
def test_a_data_set_has_columns_in_its_folders(reader, tmp_path):
    read, text, name, _ = READERS[reader]
    pq.write_to_dataset(pa.table(text), tmp_path, [name])
    for marker in ("_SUCCESS", "_common_metadata", "_committed_12"):
        (tmp_path / marker).touch()
    assert read(tmp_path) == read(text)


def test_folders_of_year_month_and_day_are_a_date(tmp_path):
    row = {"year": [2030], "month": [3], "day": [14], "hour": [18], "cell_id": ["A"], "uplink_mbps": [2]}
    pq.write_to_dataset(pa.table(row), tmp_path, ["year", "month", "day"])
    assert read_counters(tmp_path).table.rows() == [("A", SIX_PM, 2)]


def test_unused_objects_and_repeated_names_break_nothing():
    frame = pd.DataFrame([["7", 15.2, object(), 1], ["8", 18.5, {1}, 2]], columns=[*CELLS, "note", "note"])
    for source in (frame, CELLS | {"note": [object(), 10**40]}, pl.DataFrame(CELLS | {"note": [object()] * 2})):
        assert read_cells(source).table.equals(read_cells(CELLS).table)


@pytest.mark.parametrize(
    "ids", [pd.Categorical([7, 8]), pd.array([7, 8], "Int8"), [10**40, 1], [2**53 + 1, 0.5]], ids=str
)
def test_a_dictionary_keeps_every_id(ids):
    assert read_cells(CELLS | {"cell_id": ids}).ids.to_list() == [str(each) for each in ids]


def test_a_column_without_an_order_is_refused_by_name():
    with pytest.raises(InputError, match=r"^the cells table: column 'cell_id' .* as a list"):
        read_cells(CELLS | {"cell_id": {"7", "8"}})


def test_an_arrow_stream_reads_as_its_table():
    table = pa.table(CELLS | UNUSED | {"cost": pa.array([1, 2], pa.decimal256(50, 2))})
    assert read_cells(table.to_reader()).table.equals(read_cells(CELLS).table)


@pytest.mark.parametrize("flags", [[Decimal("1.00"), Decimal("0.00")], ["1,0", "0,0"], [1.0, np.nan]], ids=str)
def test_a_flag_may_have_decimals(flags):
    assert read_cells(CELLS | {"locked": flags}).table["locked"].to_list() == [True, False]


def workbook(path, sheets, **options):
    """A pair is a value with its number format, or a formula with its result."""
    with xlsxwriter.Workbook(path, options) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for row, values in enumerate(rows):
                for column, value in enumerate(values):
                    if not isinstance(value, tuple):
                        sheet.write(row, column, value)
                    elif isinstance(value[0], str):
                        sheet.write_formula(row, column, value[0], None, value[1])
                    else:
                        sheet.write(row, column, value[0], book.add_format({"num_format": value[1]}))
    return path


@pytest.mark.parametrize("date_1904", [False, True])
def test_either_epoch_of_excel(date_1904, tmp_path):
    rows = [["cell_id", "date", "time", "uplink_mbps"], ["A", (date(2030, 3, 14), "d-mmm-yy"), (0.75, "hh:mm"), 2]]
    path = workbook(tmp_path / "kpi.xlsx", {"KPI": rows}, date_1904=date_1904)
    assert read_counters(path).table.rows() == [("A", SIX_PM, 2)]


@pytest.mark.parametrize(("result", "cause"), [("#NAME?", "error"), ("", "stored result"), (0, "stored result")])
@pytest.mark.parametrize("column", ["cell_id", "locked", "iot_cap_db", "power_control_mode"])
def test_a_failed_formula_is_not_empty(column, result, cause, tmp_path):
    row = {"cell_id": "A", "rs_power_dbm": 15} | {column: ("=X1", result)}
    with pytest.raises(InputError, match=f"row 2: {column} .*{cause}"):
        read_cells(workbook(tmp_path / "cells.xlsx", {"Cells": [row, row.values()]}))


def test_a_failed_lookup_is_empty_and_named(tmp_path, caplog):
    rows = [[*CELLS, "locked"], ["A", 15, True], ["B", 15, ("=NA()", "#N/A")]]
    assert read_cells(workbook(tmp_path / "cells.xlsx", {"Cells": rows})).table["locked"].to_list() == [True, False]
    assert "locked is #N/A in row 3" in caplog.text


def test_xls_keeps_errors_and_per_cent_signs(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book, path = xlwt.Workbook(), tmp_path / "cells.xls"
    sheet = book.add_sheet("Cells")
    for column, (name, value) in enumerate(
        {"cell_id": "A", "rs_power_dbm": 15, "UL PRB Utilization (%)": 0.005}.items(), 2
    ):
        sheet.write(1, column, name)
        sheet.write(2, column, value, xlwt.easyxf(num_format_str="0.0%" if "%" in name else "General"))
    book.save(path)
    assert read_cells(path).table.rows() == [("A", 15, 0.005)]
    sheet.write(1, 5, "locked")
    sheet.row(2).set_cell_error(5, "#REF!")
    book.save(path)
    with pytest.raises(InputError, match="row 3: locked '#REF!' is a spreadsheet's error"):
        read_cells(path)


def test_xlsb_keeps_errors(tmp_path):
    def record(kind, body=b""):
        return bytes([kind & 127 | 128, kind >> 7, len(body)] if kind > 127 else [kind, len(body)]) + body

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, 1, 0, 2)) + record(145)
    for row, values in enumerate([[*CELLS, "locked"], ["A", "15", None]]):
        sheet += record(0, struct.pack("<I", row) + bytes(13))
        for column, value in enumerate(values):
            place = struct.pack("<2I", column, 0)
            sheet += record(6, place + text(value)) if value else record(3, place + b"\x17")
    with zipfile.ZipFile(path := tmp_path / "cells.xlsb", "w") as book:
        link = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
        book.writestr("[Content_Types].xml", "<Types/>")
        book.writestr("xl/_rels/workbook.bin.rels", link)
        titles = record(156, bytes(8) + text("rId1") + text("Cells"))
        book.writestr("xl/workbook.bin", titles + record(144) + record(132))
        book.writestr("xl/worksheets/sheet1.bin", sheet + record(146))
    with pytest.raises(InputError, match="row 2: locked '#REF!' is a spreadsheet's error"):
        read_cells(path)


def test_unused_formulas_move_nothing(tmp_path):
    rows = [
        [None, *CELLS, "prb_utilisation"],
        [("=X1", ""), "A", 15, (0.005, "0.0%"), ("=X1", ""), ("=1/0", "#DIV/0!")],
    ]
    assert read_cells(workbook(tmp_path / "cells.xlsx", {"Cells": rows})).table.rows() == [("A", 15, 0.005)]


@pytest.mark.parametrize("reader", READERS)
def test_a_table_goes_on_over_sheets(reader, tmp_path):
    read, text, *_ = READERS[reader]
    names, first, second = [list(text), *zip(*text.values(), strict=True)]
    sheets = {"One": [names, first], "Notes": [["hello"]], "Two": [["Title"], names[::-1], second[::-1]]}
    assert read(workbook(tmp_path / "book.xlsx", sheets)) == read(text)


def test_a_fault_is_placed_on_its_sheet(tmp_path):
    sheets = {"One": [CELLS, ["A", 15]], "Two": [["Title"], CELLS, ["B", 15], ["A", 16]]}
    with pytest.raises(InputError, match=r"row 4 of sheet 'Two'.* also in row 2 of sheet 'One'"):
        read_cells(workbook(tmp_path / "cells.xlsx", sheets))


def saved(path, rows, separator=","):
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    return path


@pytest.mark.parametrize("reader", ["cells", "counters", "plan"])
def test_totals_are_no_cell(reader, tmp_path, caplog):
    read, text, *_ = READERS[reader]
    rows = [text, *zip(*text.values(), strict=True)]
    assert read(saved(tmp_path / "table.csv", [*rows, ["Average", *rows[1][1:]], ["Total:", *rows[1][1:]]])) == read(
        text
    )
    assert "row 4 holds totals, like 1 more" in caplog.text


@pytest.mark.parametrize("cell", ["cell_id", "Cell Name"])
def test_counters_take_their_units_from_the_row_under_the_header(cell, tmp_path):
    head = [[cell, "time", "interval", "prb_utilisation", "UL Volume"], ["", "hh:mm", "min", "%", "MB"]]
    path = saved(tmp_path / "kpi.csv", [*head, ["A", SIX_PM, 5, 0.5, 75], ["B", SIX_PM, 5, 40, 150]])
    counters = read_counters(path)
    assert counters.table.select("prb_utilisation", "uplink_mbps").rows() == [(0.005, 2), (0.4, 4)]
    assert not counters.dropped
    with pytest.raises(InputError, match="says per cent, but no value is over 1"):
        read_counters(saved(path, [*head, ["A", SIX_PM, 5, 0.5, 75]]))


def test_a_plans_keywords_are_read_as_typed_and_an_error_is_none_of_them():
    plan = READERS["plan"][1] | {"binding_limit": ["None", "max_step"]}
    table = Plan.read(plan | {"status": ["Locked.", "\uff4f\uff4b"]}).table
    assert table.select("status", "binding_limit").rows() == [("locked", "none"), ("ok", "max_step")]
    with pytest.raises(InputError, match="row 2: status '#REF!' is a spreadsheet's error"):
        Plan.read(plan | {"status": ["ok", "#REF!"]})


def test_a_stray_line_under_a_plan_is_quoted(tmp_path):
    with pytest.raises(InputError, match=r"row 3: p0_dbm is empty .* for 'Approved'"):
        Plan.read(saved(tmp_path / "plan.csv", [["cell_id", "p0_dbm", "alpha"], ["A", -90, 0.8], ["Approved"]]))


def test_a_feather_file_is_refused_as_one(tmp_path):
    pl.DataFrame(CELLS).write_ipc(tmp_path / "cells")
    with pytest.raises(InputError, match=r"Feather file.* save it as Parquet"):
        read_cells(tmp_path / "cells")


@pytest.mark.parametrize(
    ("reader", "name", "meant"),
    [("cells", "Lockd", "locked"), ("plan", "New P0", "p0_dbm"), ("counters", "UL PRB busy", "prb_utilisation")],
)
def test_a_likely_column_that_is_ignored_is_named(reader, name, meant, caplog):
    read, text, *_ = READERS[reader]
    read(text | {name: [1, 1]})
    assert f"ignored '{name}', which may be meant as {meant}" in caplog.text


@pytest.mark.slow
def test_numbers_in_any_locale_are_read_right(tmp_path):
    random = np.random.default_rng(4)
    for _ in range(60):
        group, mark, separator = random.choice([",.,", ",.\t", ",.;", ".,;", ".,\t", " ,;", "'.;"]).item()
        decimals = int(random.choice([0, 0, 1, 3]))
        loads = (10 ** random.uniform(0, random.choice([3, 5, 8]), 3)).round(decimals)
        rows = [
            [name, f"15{mark}5", f"{load:,.{decimals}f}".translate({ord(","): group, ord("."): mark})]
            for name, load in zip("ABC", loads, strict=True)
        ]
        path = saved(tmp_path / "cells.csv", [[*CELLS, "load"], *rows], separator)
        assert read_cells(path).table["load"].to_list() == loads.tolist(), rows


@pytest.mark.parametrize(("load", "separator"), [("1.350", ";"), ("1,350", ",")])
def test_a_mark_that_nothing_explains_is_refused_until_it_is_stated(load, separator, tmp_path):
    path = saved(tmp_path / "cells.csv", [[*CELLS, "load"], ["A", 15, 900], ["B", 15, load]], separator)
    with pytest.raises(InputError, match=r"row 3: .*decimals or thousands"):
        read_cells(path)
    for mark in ".,":
        assert read_cells(path, mapping={"cells": {"decimal": mark}}).table["load"][1] == (
            1.35 if mark in load else 1350
        )
