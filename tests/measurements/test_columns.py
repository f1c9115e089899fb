"""Which column is used for what, in which unit, and what a run says about it."""

import io
import json
import re
import struct
import sys
import zipfile

import leap_lte
import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st
from leap_lte import InputError, read_cells
from leap_lte.cli.display import emit
from leap_lte.tables.report_headers import find_report_columns

BASE = {"cell_id": ["a", "b"], "rs_power_dbm": [15, 18]}
TODAY = {"p0_dbm": [-90, -92], "alpha": [0.8, 0.8]}


def used(names, **mapped):
    header = find_report_columns(names, mapped)
    assert header.complaint() is None
    return {column: names[at] for column, at in header.positions.items()}


@pytest.mark.parametrize(
    ("p0", "alpha"),
    [
        ("Current P0 (dBm)", "Current Alpha"),
        ("p0_today", "alpha_today"),
        ("pusch_p0_Nominal", "pusch_alpha"),
        ("P0NOMINALPUSCH", "PASSLOSSCOEFF"),
        ("p0-NominalPUSCH", "UL alpha"),
        ("old_p0_dbm", "old_alpha"),
    ],
)
def test_todays_settings_under_their_usual_names(p0, alpha):
    cells = read_cells(BASE | {p0: [-90, -92], alpha: ["AL08", "0.7"]})
    assert cells.table.select("p0_dbm", "alpha").rows() == [(-90, 0.8), (-92, 0.7)]
    assert cells.columns["used"]["p0_dbm"] == p0


@pytest.mark.parametrize(
    ("name", "values", "column", "expected"),
    [
        ("PRB Usage UL", [0.2, 0.5], "prb_utilisation", [0.2, 0.5]),
        ("UL PRB Utilization (%)", [0.5, 40], "prb_utilisation", [0.005, 0.4]),
        ("ul_prb_util_pct", ["20", "50%"], "prb_utilisation", [0.2, 0.5]),
        ("上行PRB利用率", ["20%", "50%"], "prb_utilisation", [0.2, 0.5]),
        ("UL Traffic (Mbit/s)", ["1.5 Mbps", "2"], "uplink_mbps", [1.5, 2]),
        ("uplink_kbps", [1500, 200], "uplink_mbps", [1.5, 0.2]),
        ("Bandwidth", ["20 MHz", "15M"], "bandwidth_mhz", [20, 15]),
        ("UlBandWidth", ["CELL_BW_N100", "CELL_BW_N15"], "bandwidth_mhz", [20, 3]),
        ("ulChannelBandwidth", [20000, 1400], "bandwidth_mhz", [20, 1.4]),
        ("BW", [50, 15], "bandwidth_mhz", [10, 3]),
        ("BW", [15, 15], "bandwidth_mhz", [15, 15]),
        ("UL share (%)", [20, 40], "uplink_share", [0.2, 0.4]),
        ("IoT (dB)", [3, 4], "measured_iot_db", [3, 4]),
        ("Max P0", [-80, -82], "p0_max_dbm", [-80, -82]),
        ("is_locked", ["yes", "no"], "locked", [True, False]),
        ("RAT", ["LTE FDD", "5G NSA"], "technology", ["lte", "nr"]),
        ("Radio Access Technology", ["E-UTRAN", "n78"], "technology", ["lte", "nr"]),
        ("制式", ["L1800", "TDD"], "technology", ["lte", None]),
        ("tech", ["4G", "WCDMA"], "technology", ["lte", "umts"]),
    ],
)
def test_optional_columns_in_other_spellings_and_units(name, values, column, expected):
    assert read_cells(BASE | {name: values}).table[column].to_list() == expected


def test_the_reference_setting_is_not_taken_for_todays():
    cells = read_cells(BASE | {"Ref P0": [-95, -95], "baseline alpha": [1, 1]})
    assert cells.table["reference_p0_dbm"].to_list() == [-95, -95]
    assert not cells.has_setting.any()


def test_a_loose_spelling_yields_to_our_own_with_a_warning(caplog):
    assert read_cells(BASE | TODAY | {"current_p0": [-70, -70]}).table["p0_dbm"].to_list() == [-90, -92]
    assert "'current_p0', which may be meant as p0_dbm, for which 'p0_dbm' is used" in caplog.text


def test_a_plan_does_not_take_todays_settings_for_its_own():
    with pytest.raises(InputError, match="no column p0_dbm"):
        leap_lte.Plan.read({"cell_id": ["a"], "current_p0_dbm": [-90], "current_alpha": [0.8]})


@pytest.mark.parametrize(
    ("name", "column"),
    [("prb_utilisaton", "prb_utilisation"), ("lokced", "locked"), ("UL noise avg", "measured_iot_db")],
)
def test_a_near_miss_is_named(name, column, caplog):
    assert read_cells(BASE | TODAY | {name: [0, 1]}).columns["ignored"] == [name]
    assert f"ignored '{name}', which may be meant as {column}" in caplog.text


def test_unrelated_columns_are_listed_without_a_warning(caplog):
    others = {name: [1, 2] for name in ("Name", "site", "DL PRB Utilization", "tilt", "vendor")}
    assert read_cells(BASE | TODAY | {"prb_utilisation": [0.1, 0.2]} | others).columns["ignored"] == list(others)
    assert not caplog.text


def test_unknown_names_are_warned_of_where_the_guardrails_go_off(caplog):
    read_cells(BASE | {"Zielpegel": [-90, -90], "Faktor": [0.8, 0.8]})
    assert re.search("guardrails .* are off, and 'Zielpegel', 'Faktor' are ignored", caplog.text)


def test_two_candidates_are_refused_until_the_mapping_chooses():
    table = BASE | {"PRB usage UL": [0.1, 0.2], "utilization": [0.3, 0.4]}
    with pytest.raises(InputError, match=r"could each be prb_utilisation.*\[cells.columns\]"):
        read_cells(table)
    chosen = read_cells(table, mapping={"cells": {"columns": {"prb_utilisation": "utilization"}}})
    assert chosen.table["prb_utilisation"].to_list() == [0.3, 0.4]
    assert "prb_utilisation" not in read_cells(table, mapping={"cells": {"columns": {"prb_utilisation": ""}}}).table


def test_one_column_may_serve_twice():
    cells = read_cells(
        {"N": [7, 8], "rs_power": [15, 15]}, mapping={"cells": {"columns": {"cell_id": "N", "pci": "N"}}}
    )
    assert cells.table.select("cell_id", "pci").rows() == [("7", 7), ("8", 8)]


@given(st.permutations(["Id", "Lv", "cell_id", "rsrp", "NCell1", "NCellid1", "L1", "n1_rsrp", "n2_cell", "nbr_rsrp"]))
def test_the_mapping_wins_in_any_order_of_columns(names):
    mapped = {"serving_cell": "Id", "serving_rsrp_dbm": "Lv", "neighbour_pci": "NCell{n}", "neighbour_rsrp_dbm": "L{n}"}
    assert used(names, **mapped) == {
        "serving_cell": "Id",
        "serving_rsrp_dbm": "Lv",
        "neighbour_pci#1": "NCell1",
        "neighbour_rsrp_dbm#1": "L1",
    }


def test_a_mapped_long_form_is_not_read_as_wide():
    names = ["report_id", "eci", "rsrp", "other", "level", "n1_cell", "n1_rsrp"]
    assert used(names, neighbour_cell="other", neighbour_rsrp_dbm="level")["neighbour_cell"] == "other"
    assert "n1_cell" not in used(names, neighbour_cell="other", neighbour_rsrp_dbm="level").values()


@pytest.mark.parametrize(
    ("primary", "secondary"), [("PCell RSRP", "SCell RSRP"), ("RSRP", "scell_rsrp"), ("PCC RSRP", "SC RSRP (dBm)")]
)
def test_a_secondary_cell_is_not_the_serving_cell(primary, secondary):
    assert used(["ECI", secondary, primary])["serving_rsrp_dbm"] == primary


def test_scell_alone_counts_only_as_a_pair_or_when_mapped():
    assert "secondary cell" in find_report_columns(["ECI", "SCell RSRP"], {}).complaint()
    assert "secondary cell" in find_report_columns(["SCell ID", "RSRP"], {}).complaint()
    assert used(["SCell ID", "SCell RSRP"])["serving_cell"] == "SCell ID"
    assert used(["ECI", "SCell RSRP"], serving_rsrp_dbm="SCell RSRP")["serving_cell"] == "ECI"


@pytest.mark.parametrize(
    ("column", "values", "scale", "expected"),
    [
        ("prb_utilisation", ["35", "60 %"], 0.01, [0.35, 0.6]),
        ("uplink_share", ["20%", "40%"], 0.01, [0.2, 0.4]),
        ("alpha", ["8", "AL07"], 0.1, [0.8, 0.7]),
        ("alpha", ["80", "70%"], 0.01, [0.8, 0.7]),
        ("rs_power_dbm", ["152", "18.2 dBm"], 0.1, [15.2, 18.2]),
        ("rs_power_dbm", ["152 dBm", "182 dBm"], 0.1, [15.2, 18.2]),
    ],
)
def test_no_value_is_scaled_twice(column, values, scale, expected):
    cells = read_cells(BASE | TODAY | {column: values}, mapping={"cells": {"scale": {column: scale}}})
    assert cells.table[column].to_list() == expected


@pytest.mark.parametrize("corner", [(0, 0), (3, 2)])
def test_a_cell_that_excel_shows_as_a_percentage_is_not_scaled(tmp_path, corner):
    row, column = corner
    with xlsxwriter.Workbook(tmp_path / "cells.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(row, column, ["cell_id", "prb_utilisation", "rs_power_dbm"])
        for at, (value, shown) in enumerate([(35, "0"), (0.6, "0%"), (0.125, "0.0%"), (0.5, '0.0"%"')], 1):
            sheet.write_row(row + at, column, [f"c{at}", None, 15])
            sheet.write(row + at, column + 1, value, book.add_format({"num_format": shown}))
    cells = read_cells(tmp_path / "cells.xlsx", mapping={"cells": {"scale": {"prb_utilisation": 0.01}}})
    assert cells.table["prb_utilisation"].to_list() == [0.35, 0.6, 0.125, 0.005]


@pytest.mark.parametrize(
    ("column", "values", "tried", "expected"),
    [
        ("alpha", [70, 100], None, [0.7, 1]),
        ("alpha", [70, 100], 0.1, [0.7, 1]),
        ("alpha", [7, 10], 0.01, [0.7, 1]),
        ("alpha_max", [8, 10], None, [0.8, 1]),
        ("p0_dbm", [-900, -920], None, [-90, -92]),
        ("p0_dbm", [90, 92], None, [-90, -92]),
        ("rs_power_dbm", [1520, 1820], 0.1, [15.2, 18.2]),
        ("prb_utilisation", [35, 60], 0.1, [0.35, 0.6]),
    ],
)
def test_the_scale_that_a_refusal_advises_reads_the_column(column, values, tried, expected):
    table = BASE | TODAY | {column: values}
    with pytest.raises(InputError) as refusal:
        read_cells(table, mapping=tried and {"cells": {"scale": {column: tried}}})
    advised = float(re.search(rf"set scale.{column} = (\S+)", str(refusal.value))[1])
    assert read_cells(table, mapping={"cells": {"scale": {column: advised}}}).table[column].to_list() == expected


@pytest.mark.parametrize("wrong", [{"alpha": [0.8, 8.5]}, {"prb_utilisation": [-0.2, 0.5]}])
def test_no_scale_is_advised_where_none_would_help(wrong):
    with pytest.raises(InputError) as refusal:
        read_cells(BASE | TODAY | wrong)
    assert "scale" not in str(refusal.value)


@pytest.mark.parametrize(("column", "word"), [("azimuth_deg", "30/210"), ("height_m", "roof"), ("latitude", "tbd")])
def test_a_word_in_a_column_that_the_plan_does_not_need(column, word, caplog):
    np.testing.assert_array_equal(read_cells(BASE | {column: ["30", word]}).numbers(column), [30, np.nan])
    assert f"{column} '{word}' in row 2" in caplog.text


def test_a_word_in_a_needed_column_stops_the_run_with_a_remedy():
    table = BASE | {"UL PRB Util": ["0.3", "no data"]}
    with pytest.raises(InputError, match=r"row 2: .*'UL PRB Util'.*empty = \[\"no data\"\]"):
        read_cells(table)
    assert read_cells(table, mapping={"cells": {"empty": ["no data"]}}).table["prb_utilisation"][1] is None
    assert len(read_cells(table, needs_power=False)) == 2


def test_a_stray_value_far_from_the_table_costs_only_its_sheet(tmp_path, caplog):
    with xlsxwriter.Workbook(tmp_path / "cells.xlsx") as book:
        for name in ("stray", "good"):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, list(BASE))
            sheet.write_row(1, 0, ["a", 15])
            sheet.write("ZZ9000", "x" if name == "stray" else None, book.add_format({"bold": True}))
    assert len(read_cells(tmp_path / "cells.xlsx")) == 1
    assert "sheet 'stray' has 5 value(s) spread over 9,000 rows and 702 columns" in caplog.text
    with pytest.raises(InputError, match="delete the stray ones"):
        read_cells(tmp_path / "cells.xlsx", mapping={"cells": {"sheet": "stray"}})


def test_a_stray_value_in_a_binary_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "cells.xlsb", "w") as book:
        for part in ("[Content_Types].xml", "xl/workbook.bin"):
            book.writestr(part, "")
        rows = (struct.pack("<BBIBBIId", 0, 4, at, 5, 16, at, 0, 1.0) for at in (0, 9999))
        book.writestr("xl/worksheets/sheet1.bin", b"".join(rows))
    with pytest.raises(InputError, match="spread over 10,000 rows and 10,000 columns"):
        read_cells(tmp_path / "cells.xlsb")


def test_rows_of_units_and_totals_are_not_cells(tmp_path, caplog):
    rows = ["cell,rs power,UL PRB util,earfcn,p0,alpha", ",dBm,%,,dBm,", "a,15,40,1 650,90-,1", "b,15,0.5,1650,(92),1"]
    (tmp_path / "cells.csv").write_text("\n".join([*rows, "Total,30,40.5,3300,-182,2", ""]))
    table = read_cells(tmp_path / "cells.csv").table.select("cell_id", "prb_utilisation", "earfcn", "p0_dbm")
    assert table.rows() == [("a", 0.4, 1650, -90), ("b", 0.005, 1650, -92)]
    assert "row 5 holds totals" in caplog.text


@pytest.mark.parametrize(("in_cells", "in_reports"), [("\u00e9", "e\u0301"), ("e\u0301", "\u00e9")])
def test_accents_match_however_they_are_written_and_despite_a_stray_byte(tmp_path, in_cells, in_reports):
    text = "serving_cell,serving_rsrp_dbm,note\n" + f"Caf{in_reports},-90,\n" * 9
    (tmp_path / "reports.csv").write_bytes(text.encode() + b"b,-90,\xe9\n")
    statistics = leap_lte.ingest(tmp_path / "reports.csv", BASE | {"cell_id": [f"Caf{in_cells}", "b"]})
    assert statistics.reports.tolist() == [9, 1]


def test_a_power_in_watts_is_not_read_as_dbm():
    with pytest.raises(InputError, match="rs_power_dbm is in 'W'"):
        read_cells({"cell_id": ["", "a"], "rs_power": ["W", "20"]})


def test_an_empty_id_column_is_named():
    with pytest.raises(InputError, match="column 'ECI' is empty"):
        read_cells({"ECI": ["", ""], "rs_power_dbm": [15, 15]})


def test_names_are_printed_on_a_terminal_that_lacks_their_letters(monkeypatch):
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    emit(False, {"columns": {"cells": read_cells(BASE | {"H\u00f6he": [1, 2]}).columns}}, [])
    assert rb"Ignored: 'H\xf6he'" in terminal.buffer.getvalue()


@pytest.fixture
def files(town, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = town.cells.select("cell_id", "rs_power_dbm", site=pl.lit("<b>"))
    cells.with_columns(current_p0=-90, current_alpha=0.8).rename({"site": "<site>"}).write_csv("cells.csv")
    (tmp_path / "in").mkdir()
    for part in range(3):
        town.reports[part::3].rename({"serving_cell": "ECI"}).with_columns(imsi=1).write_csv(f"in/{part}.csv")
    return tmp_path


def test_a_run_says_each_layout_once(files, leap):
    brief = leap("optimize", "in", "--cells", "cells.csv").out
    assert "p0_dbm from 'current_p0', alpha from 'current_alpha'" in brief
    assert brief.count("serving_cell from 'ECI'") == brief.count("ignored: 'imsi'") == 1
    assert "Off: measured traffic" in brief
    out = leap("optimize", "in", "--cells", "cells.csv", "--verbose").out
    assert "p0_dbm from 'current_p0', alpha from 'current_alpha'. Ignored: '<site>'" in out
    assert out.count("serving_cell from 'ECI'") == out.count("Ignored: 'imsi'") == 1
    assert "Off: measured traffic (no prb_utilisation or uplink_mbps); calibration" in out
    leap("ingest", "in", "--cells", "cells.csv", "-o", "saved.stats")
    columns = leap("optimize", "saved.stats", "--json").json["columns"]
    assert (columns["cells"]["ignored"], [use["ignored"] for use in columns["reports"]]) == (["<site>"], [["imsi"]])


def test_the_library_and_the_html_report_say_it_too(files):
    plan = leap_lte.optimize("in", cells="cells.csv")
    assert plan.columns["cells"]["used"]["alpha"] == "current_alpha"
    leap_lte.evaluate(plan, "in", "cells.csv").write_report("report.html")
    assert "Ignored: &#39;&lt;site&gt;&#39;" in (files / "report.html").read_text()


def test_cells_that_lack_a_setting_are_counted(town):
    p0_dbm = pl.when(pl.int_range(pl.len()) > 2).then(-90)
    cells = town.cells.with_columns(p0_dbm=p0_dbm, alpha=p0_dbm * 0 + 0.8)
    assert leap_lte.ingest(town.reports, cells).columns["off"][0].startswith("guardrails for 3 of 20 cells")


@pytest.mark.slow
def test_the_loop_logs_each_layout_once(files, leap):
    run = leap("run", "--once", "--inbox", "in", "--outbox", "out", "--cells", "cells.csv", "--settle-s", 0, "--json")
    told = [entry["message"] for entry in map(json.loads, run.err.splitlines()) if entry["event"] == "columns"]
    assert len(told) == 2
    assert "Ignored: '<site>'. Off: measured traffic" in told[0]
    assert "Ignored: 'imsi'" in told[1]
    assert run.json["columns"]["cells"]["used"]["p0_dbm"] == "current_p0"
