"""Change files, rollbacks, and today's settings from vendors' dumps."""

import csv
import io
import re
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

import leap_lte
import libconf
import polars as pl
import pytest
from leap_lte import InputError

from tests.oracles import ALPHAS

HOSTILE = "=1+1\";<b>&'x';\\ }#"
FDN = "SubNetwork=ROOT,SubNetwork=North,MeContext=E{},ManagedElement=1,ENodeBFunction=1,EUtranCellFDD={}"


def network(ids, every_alpha=False):
    """Cells that run (-90, 0.8), and a plan that changes each but the last: a little, or to each alpha in turn."""
    rows = range(len(ids))
    cells = pl.DataFrame(
        {
            "cell_id": ids,
            "p0_dbm": -90,
            "alpha": 0.8,
            "dist_name": [f"PLMN-PLMN/MRBTS-1/LNBTS-1/LNCEL-{name}" for name in ids],
            "fdn": [FDN.format(row // 3, name) for row, name in enumerate(ids)],
            "ne_name": [f"Site {row // 3}" for row in rows],
            "local_cell_id": [row % 3 for row in rows],
        }
    )
    settings = [(-126 + 20 * row, ALPHAS[row]) if every_alpha else (-88, 0.8) for row in rows[:-1]] + [(-90, 0.8)]
    return cells, pl.DataFrame(settings, schema=["p0_dbm", "alpha"], orient="row").with_columns(cells["cell_id"])


def from_token(token):
    return {"AL0": 0.0, "AL1": 1.0}.get(token, int(token[-1]) / 10)


def parsed(form, text):
    """The settings in a file, by parsers that share nothing with the product."""
    if form == "nokia-raml":
        values = [
            [p.text for p in cell] for cell in ElementTree.fromstring(text).iterfind(".//{raml20.xsd}managedObject")
        ]
        return [(int(p0), float(alpha.removeprefix("alpha "))) for p0, alpha in values]
    if form == "ericsson-bulkcm":
        cells = ElementTree.fromstring(text).iterfind(".//*[@modifier='update']/{*}attributes/{*}vsDataEUtranCellFDD")
        return [(int(cell.findtext("{*}pZeroNominalPusch")), int(cell.findtext("{*}alpha")) / 10) for cell in cells]
    if form == "ericsson-cmedit":
        lines = (
            re.fullmatch(r"cmedit set [\w=,\\]+ pZeroNominalPusch=(-?\d+),alpha=(\d+)", line)
            for line in text.splitlines()
        )
        return [(int(line[1]), int(line[2]) / 10) for line in lines]
    if form == "huawei-mml":
        command = r"MOD CELLULPCCOMM:LOCALCELLID=\d,P0NOMINALPUSCH=(-?\d+),PASSLOSSCOEFF=(\w+);\{Site \d\}"
        return [
            (int(line[1]), from_token(line[2])) for line in (re.fullmatch(command, line) for line in text.splitlines())
        ]
    if form == "srsran":
        return [(cell.ul_pwr_ctrl.p0_nominal_pusch, cell.ul_pwr_ctrl.alpha) for cell in libconf.loads(text).cells]
    if form == "oai":
        return [(cell.pusch_p0_Nominal, from_token(cell.pusch_alpha)) for cell in libconf.loads(text).cells]
    return [(int(row["p0_dbm"]), float(row["alpha"])) for row in csv.DictReader(io.StringIO(text))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", ["nokia-raml", "ericsson-bulkcm", "ericsson-cmedit", "huawei-mml", "srsran", "oai", "csv"]
)
def test_changed_cells_only_with_the_matching_rollback(leap, form):
    cells, plan = network([HOSTILE, *"BCDEFGHI"], every_alpha=True)
    cells.write_csv("cells.csv"), plan.write_csv("plan.csv")
    files = leap("export", "plan.csv", "--cells", "cells.csv", "--format", form, "--json", "--allow-large-steps").json[
        "files"
    ]
    assert parsed(form, Path(files["change"]).read_text()) == plan.select("p0_dbm", "alpha").rows()[:-1]
    assert parsed(form, Path(files["rollback"]).read_text()) == [(-90, 0.8)] * 8
    assert parsed(form, leap_lte.export(cells, cells, form).change) == []


@pytest.mark.parametrize(("form", "column"), [("nokia-raml", "dist_name"), ("ericsson-bulkcm", "fdn")])
def test_xml_reads_back_to_the_same_names_and_values(tmp_path, form, column):
    cells, plan = network([HOSTILE, "小区", *"CDEFGHI"], every_alpha=True)
    files = leap_lte.export(plan, cells, form, allow_large_steps=True).write(tmp_path / "change.xml")
    assert leap_lte.read_settings(files["change"])[column].equals(cells[column][:-1])
    applied = leap_lte.read_cells(cells.with_columns(rs_power_dbm=15), today=files["change"])
    assert applied.table.select(plan.columns).rows() == plan.rows()
    assert leap_lte.read_cells(applied, today=files["rollback"]).table.select(cells.columns).rows() == cells.rows()


def test_a_name_stays_text():
    cells, plan = network([HOSTILE, "B"])
    assert libconf.loads(leap_lte.export(plan, cells, "oai").change).cells[0].cell_id == HOSTILE
    assert next(csv.DictReader(io.StringIO(leap_lte.export(plan, cells, "csv").change)))["cell_id"] == "'" + HOSTILE
    escaped = leap_lte.export(plan, cells, "cmedit").change.split()[2]
    assert re.sub(r"\\(..)", lambda code: chr(int(code[1], 16)), escaped) == cells["fdn"][0]
    with pytest.raises(InputError, match=r"ne_name .* MML cannot carry"):
        leap_lte.export(plan, cells.with_columns(ne_name=pl.lit("a};RST BTSNODE:;{a")), "mml")


def test_an_unknown_setting_stops_the_export_unless_allowed():
    cells, plan = network([*"ABC"])
    cells[0, "p0_dbm"] = cells[0, "alpha"] = None
    with pytest.raises(InputError, match="'A', so no rollback"):
        leap_lte.export(plan, cells, "csv")
    files = leap_lte.export(plan, cells, "csv", allow_no_rollback=True)
    assert (files.changed, files.without_rollback, files.rollback) == (
        ["A", "B"],
        ["A"],
        "cell_id,p0_dbm,alpha\nB,-90,0.8\n",
    )


def test_a_locked_cell_is_never_exported():
    cells, plan = network([*"ABC"])
    assert leap_lte.export(plan, cells.with_columns(locked=pl.col("cell_id") == "A"), "csv").changed == ["B"]


@pytest.mark.parametrize(
    ("form", "change", "cause"),
    [
        ("raml", {"dist_name": None}, "needs the column dist_name"),
        ("raml", {"dist_name": pl.lit("same")}, "also names another cell"),
        ("raml", {"dist_name": pl.col("dist_name") + "\x01x"}, "control character"),
        ("cmedit", {"fdn": pl.col("cell_id")}, "is not like"),
        ("mml", {"local_cell_id": 1}, "also names another cell"),
        ("zte", {}, "unknown format"),
        ("csv", {"cell_id": pl.col("cell_id") + "x"}, "lacks the plan's cell"),
    ],
)
def test_a_cell_that_cannot_be_addressed_is_named(form, change, cause):
    cells, plan = network([*"ABC"])
    with pytest.raises(InputError, match=cause):
        leap_lte.export(plan, cells.with_columns(**change), form)


def test_a_real_raml_file_is_read_with_a_warning_about_its_mode(leap, shared):
    path = shared / "data/vendor/nokia-raml-lncel.xml"
    run = leap("read-settings", path, "--json")
    cells = ElementTree.parse(path).findall(".//*[@class='NOKLTE:LNCEL']")
    expected = [
        (
            cell.get("distName"),
            int(cell.findtext("*[@name='p0NomPusch']")),
            float(cell.findtext("*[@name='ulpcAlpha']")[6:]),
        )
        for cell in cells
    ]
    assert [(row["dist_name"], row["p0_dbm"], row["alpha"]) for row in run.json["cells"]] == expected
    assert (len(expected), run.json["cells"][0]["earfcn"]) == (9, 6400)
    assert re.search("PuschIAwPucchCL.*may override P0", run.err)
    assert {(row["max_modulation"], row.get("closed_loop_high_db")) for row in run.json["cells"]} == {("64qam", None)}
    eci = str(256 * 70944 + run.json["cells"][0]["local_cell_id"])
    assert (
        leap_lte.read_cells({"cell_id": [eci], "rs_power_dbm": [15]}, today=path).table["dist_name"][0]
        == expected[0][0]
    )


def test_optimize_measures_its_steps_from_a_dump(leap, town, town_files):
    cells = town.cells.with_columns(p0_dbm=-95, alpha=0.9, fdn="MeContext=A,EUtranCellFDD=" + pl.col("cell_id"))
    leap_lte.export(cells, cells.with_columns(p0_dbm=-94), "bulkcm").write("dump.xml")
    assert leap("optimize", town_files["reports"], "--cells", town_files["cells"], "--today", "dump.xml").code == 0
    assert pl.read_csv("plan.csv").select("old_p0_dbm", "old_alpha").unique().rows() == [(-95, 0.9)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE raml [<!ENTITY a "b">]><raml>&a;</raml>', "DOCTYPE"),
        ("<raml><cmData>", "line 1: the XML is damaged"),
        ("<raml>" + "<a>" * 99, "nested deeper"),
        ('<raml a="' + "x" * (5 << 20), "longer than the limit"),
        (
            '<raml><managedObject class="LNCEL" distName="A"><p name="ulpcAlpha">5</p></managedObject></raml>',
            "display values",
        ),
    ],
    ids=range(5),
)
def test_a_bad_dump_is_refused(tmp_path, text, cause):
    (tmp_path / "dump.xml").write_text(text)
    with pytest.raises(InputError, match=cause):
        leap_lte.read_settings(tmp_path / "dump.xml")


@pytest.mark.parametrize(("form", "tag"), [("nokia-raml", "log"), ("ericsson-bulkcm", "fileFooter")])
def test_xml_files_carry_a_valid_date_time(form, tag, tmp_path):
    cells, plan = network(["1", "2"])
    leap_lte.export(plan, cells, form).write(tmp_path / "changes.xml")
    assert datetime.fromisoformat(
        ElementTree.parse(tmp_path / "changes.xml").find(f".//{{*}}{tag}").get("dateTime")
    ).tzinfo
