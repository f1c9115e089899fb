"""NR cells in change files, rollbacks and dumps."""

import csv
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import leap_lte
import libconf
import polars as pl
import pytest
import yaml
from leap_lte import InputError

P0_ONLY = ("nokia-raml", "ericsson-bulkcm", "ericsson-cmedit", "oai")
WITH_NR = (*P0_ONLY, "srsran-project", "csv")
CELLS = pl.DataFrame(
    {
        "cell_id": ["L", "N1", "N2"],
        "technology": ["lte", "nr", "nr"],
        "p0_dbm": [-97, -90, -100],
        "alpha": [0.8, 0.8, 1.0],
        "dist_name": [
            f"PLMN-PLMN/MRBTS-1/{end}" for end in ("LNBTS-1/LNCEL-1", "NRBTS-1/NRCELL-1", "NRBTS-1/NRCELL-2")
        ],
        "fdn": [
            f"MeContext=A,ManagedElement=1,{end}"
            for end in (
                "ENodeBFunction=1,EUtranCellFDD=A1",
                "GNBDUFunction=1,NRCellDU=A1",
                "GNBDUFunction=1,NRCellDU=A2",
            )
        ],
        "ne_name": "A",
        "local_cell_id": [1, 2, 3],
    }
)
PLAN = CELLS.select("cell_id", "technology", p0_dbm=pl.Series([-87, -86, -104]), alpha=pl.Series([0.7, 0.8, 1.0]))
NR_PLAN = PLAN[1:]


def p0_by_technology(form, text):
    """The P0s under LTE's names and under NR's, by parsers that share nothing with the product."""
    if form == "nokia-raml":
        paths = (
            ".//*[@class='LNCEL']/*[@name='p0NomPusch']",
            ".//*[@class='NRCELL']/{*}list[@name='ulPowerControlCommon']/{*}item/*[@name='p0NominalPusch']",
        )
    elif form == "ericsson-bulkcm":
        paths = (".//{*}vsDataEUtranCellFDD/{*}pZeroNominalPusch", ".//{*}vsDataNRCellDU/{*}pZeroNomPuschGrant")
    elif form == "ericsson-cmedit":
        patterns = (
            r"EUtranCellFDD=\w+ pZeroNominalPusch=(-\d+),alpha=\d\n",
            r"NRCellDU=\w+ pZeroNomPuschGrant=(-\d+)\n",
        )
        return [list(map(int, re.findall(pattern, text))) for pattern in patterns]
    elif form == "oai":
        cells = libconf.loads(text).cells
        return [[cell[key] for cell in cells if key in cell] for key in ("pusch_p0_Nominal", "p0_NominalWithGrant")]
    elif form == "srsran-project":
        return [[], [cell["pusch"]["p0_nominal_with_grant"] for cell in yaml.safe_load(text)["cells"]]]
    else:
        rows = list(csv.DictReader(io.StringIO(text)))
        return [[int(row["p0_dbm"]) for row in rows if row["technology"] == name] for name in ("lte", "nr")]
    return [[int(found.text) for found in ElementTree.fromstring(text).iterfind(path)] for path in paths]


@pytest.mark.parametrize("form", [*P0_ONLY, "csv"])
def test_a_mixed_plan_sets_each_cell_under_its_own_names(form, caplog):
    files = leap_lte.export(PLAN, CELLS, form)
    assert p0_by_technology(form, files.change) == [[-87], [-86, -104]]
    assert p0_by_technology(form, files.rollback) == [[-97], [-90, -100]]
    assert "P0-PUSCH-AlphaSet" in caplog.text
    caplog.clear()
    assert leap_lte.export(PLAN, CELLS, form, technology="lte").changed == ["L"]
    assert len(caplog.records) == ("closed loop is always on" in caplog.text) == (form == "oai")


@pytest.mark.slow
@pytest.mark.parametrize("form", WITH_NR)
def test_either_table_can_say_that_a_cell_is_nr_but_they_may_not_disagree(form):
    for plan, cells in ((NR_PLAN.drop("technology"), CELLS), (NR_PLAN, CELLS.drop("technology"))):
        assert p0_by_technology(form, leap_lte.export(plan, cells, form).change) == [[], [-86, -104]]
    as_lte = {"technology": pl.lit("lte")}
    for plan, cells in ((NR_PLAN.with_columns(**as_lte), CELLS), (NR_PLAN, CELLS.with_columns(**as_lte))):
        with pytest.raises(InputError, match=r"N1.*N2.* another technology than the plan"):
            leap_lte.export(plan, cells, form)


@pytest.mark.parametrize("form", WITH_NR)
def test_an_odd_p0_is_refused_in_the_change_and_in_the_rollback(form):
    with pytest.raises(InputError, match=r"the plan's P0 .*N1.*-87 where an even number"):
        leap_lte.export({"cell_id": ["N1"], "p0_dbm": [-87], "alpha": [0.8]}, CELLS, form)
    with pytest.raises(InputError, match=r"today's P0 .*N1.*-91 where an even number"):
        leap_lte.export(NR_PLAN, CELLS.drop("technology").with_columns(p0_dbm=-91), form)


@pytest.mark.parametrize("form", P0_ONLY)
def test_without_a_name_for_alpha_it_must_be_held(form):
    with pytest.raises(InputError, match=r"in 1 cell\(s\): \W?N2\W?\. Plan with --hold-nr-alpha"):
        leap_lte.export(PLAN.with_columns(alpha=0.8), CELLS, form)
    bare = CELLS.drop("p0_dbm", "alpha")
    with pytest.raises(InputError, match=r"in 1 cell\(s\): \W?N1\W? \(an unknown alpha counts as 1\)"):
        leap_lte.export(PLAN, bare, form, allow_no_rollback=True)
    files = leap_lte.export(NR_PLAN.with_columns(alpha=1.0), bare, form, allow_no_rollback=True)
    assert p0_by_technology(form, files.change) == [[], [-86, -104]]
    assert "alpha" not in files.change.lower()


@pytest.mark.parametrize("form", P0_ONLY[:3])
def test_an_object_of_the_other_technology_is_refused(form):
    with pytest.raises(InputError, match="is an NR cell's, but the cell's technology is not nr"):
        leap_lte.export(NR_PLAN.drop("technology"), CELLS.drop("technology"), form)
    with pytest.raises(InputError, match="but the cell is NR"):
        leap_lte.export(NR_PLAN, CELLS.with_columns(pl.col("dist_name", "fdn").reverse()), form)


@pytest.mark.parametrize(
    ("form", "own", "other", "other_form"),
    [
        ("huawei-mml", "lte", "nr", "csv"),
        ("srsran", "lte", "nr", "srsran-project"),
        ("srsran-project", "nr", "lte", "srsran"),
    ],
)
def test_a_format_of_one_technology_gives_advice_that_works(leap, form, own, other, other_form):
    PLAN.write_csv("plan.csv"), CELLS.write_csv("cells.csv")
    command = ("export", "plan.csv", "--cells", "cells.csv", "-o", "change.txt", "--format")
    with pytest.raises(InputError, match=f"--format {other_form} --technology {other}, .* {form} --technology {own}"):
        leap_lte.export(PLAN, CELLS, form)
    assert leap(*command, form).code == 2
    assert not Path("change.txt").exists()
    for name, technology in ((form, own), (other_form, other)):
        assert leap(*command, name, "--technology", technology).code == 0
        text = Path("change.txt").read_text()
        assert ("-87" in text, "-86" in text) == (technology == "lte", technology == "nr")


def test_srsran_project_sets_alpha_and_keeps_names_as_text():
    ids = ["no", "007", "a: b # c", "\"\\n'", "*x &y !!z {[", "a\n- b\u2028\x85\x7fc", "小区📡"]
    alphas = [0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
    cells = pl.DataFrame({"cell_id": ids, "technology": "nr", "p0_dbm": -76, "alpha": 1.0})
    plan = cells.with_columns(p0_dbm=-202, alpha=pl.Series(alphas))
    assert yaml.safe_load(leap_lte.export(plan, cells, "srsran-project", allow_large_steps=True).change)["cells"] == [
        {"cell_id": name, "pusch": {"p0_nominal_with_grant": -202, "pl_compensation_factor": alpha}}
        for name, alpha in zip(ids, alphas, strict=True)
    ]
    assert yaml.safe_load(leap_lte.export(cells, cells, "srsran-project").change) == {"cells": []}
    for pair in ((cells.with_columns(alpha=0.0), cells), (cells, cells.with_columns(alpha=0.0))):
        with pytest.raises(InputError, match=r"no alpha 0.*alpha_min of 0\.4"):
            leap_lte.export(*pair, "srsran-project")


@pytest.mark.parametrize(("form", "namespace"), [("nokia-raml", None), ("nokia-raml", "raml21.xsd"), ("bulkcm", None)])
def test_an_export_read_back_gives_the_plan(tmp_path, form, namespace):
    plan = PLAN.with_columns(p0_dbm=pl.Series([-87, -86, -150]))
    files = leap_lte.export(plan, CELLS, form, vendor_namespace=namespace, allow_large_steps=True)
    paths = files.write(tmp_path / "change.xml")
    listed = leap_lte.read_settings(paths["change"]).select("technology", "p0_dbm", "alpha")
    assert listed.rows() == [("lte", -87, 0.7), ("nr", -86, None), ("nr", -150, None)]
    for dump, wanted in ((paths["change"], plan), (paths["rollback"], CELLS)):
        cells = leap_lte.read_cells(CELLS.drop("technology"), today=dump, needs_power=False)
        assert cells.table.select("p0_dbm", "alpha").rows() == wanted.select("p0_dbm", "alpha").rows()
        assert cells.is_nr.tolist() == [False, True, True]
    bare = leap_lte.read_cells(CELLS.drop("p0_dbm", "alpha"), today=paths["change"], needs_power=False)
    assert bare.numbers("alpha").tolist() == [0.7, 1, 1]
    with pytest.raises(InputError, match=r"N1.* another technology than .*change\.xml"):
        leap_lte.read_cells(CELLS.with_columns(technology=pl.lit("lte")), today=paths["change"], needs_power=False)
    paths["change"].write_text(paths["change"].read_text().replace("-86", "-85"))
    with pytest.raises(InputError, match=r"change\.xml, cell at line \d+: p0_dbm .-85. of an NR cell is not an even"):
        leap_lte.read_settings(paths["change"])


def test_a_cell_name_is_sought_within_its_technology(tmp_path):
    dump = leap_lte.export(PLAN, CELLS, "bulkcm").write(tmp_path / "change.xml")["change"]
    table = {"cell_id": ["x", "y", "z"], "cell_name": ["A1", "A1", "A2"], "technology": ["nr", None, None]}
    cells = leap_lte.read_cells(table, today=dump, needs_power=False)
    assert cells.table["p0_dbm"].to_list() == [-86, -87, None]
