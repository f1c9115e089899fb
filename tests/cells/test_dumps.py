"""Vendors' dumps in the shapes that real exports have."""

import pytest
from leap_lte import InputError, read_cells, read_settings

NOKIA = """<?xml version="1.0"?>
<!-- exported -->
{doctype}
<raml version="2.0"><cmData><managedObject class="{kind}" distName="PLMN-PLMN/MRBTS-7/LNBTS-7/LNCEL-{name}">
<p name="p0NomPusch">-96</p><p name="{alpha}">alpha 0.7</p></managedObject></cmData></raml>"""


def nokia(folder, doctype="", name="2", kind="LNCEL", alpha="ulpcAlpha", encoding="utf-8"):
    (folder / "dump.xml").write_text(NOKIA.format(doctype=doctype, name=name, kind=kind, alpha=alpha), encoding)
    return folder / "dump.xml"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "doctype",
    [
        "<!DOCTYPE raml>",
        "<!DOCTYPE raml SYSTEM 'raml21.dtd'>",
        '<!DOCTYPE raml PUBLIC "-//Nokia//RAML"\n "raml21.dtd" [ <!-- none --> ]>',
    ],
)
def test_a_doctype_that_declares_nothing_is_ignored(tmp_path, doctype, encoding):
    dump = nokia(tmp_path, doctype, encoding=encoding)
    assert read_settings(dump).select("p0_dbm", "alpha").rows() == [(-96, 0.7)]


@pytest.mark.parametrize("declaration", ['<!ENTITY n "2">', '<!ATTLIST p name CDATA "lcrId">'])
def test_a_doctype_that_declares_something_is_refused(tmp_path, declaration):
    with pytest.raises(InputError, match="line 3: a DOCTYPE that declares"):
        read_settings(nokia(tmp_path, f"<!DOCTYPE raml [{declaration}]>"))


def test_the_dtd_is_not_read_and_its_entities_do_not_vanish(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raml.dtd").write_text('<!ENTITY n "2">')
    with pytest.raises(InputError, match=r"line 5: .*undefined entity"):
        read_settings(nokia(tmp_path, "<!DOCTYPE raml\nSYSTEM 'raml.dtd'>", name="1&n;"))


@pytest.mark.parametrize(
    ("change", "cause"), [({"kind": "WCEL"}, "has no LTE cells"), ({"alpha": "other"}, "p0NomPusch and ulpcAlpha")]
)
def test_a_dump_without_settings_is_refused_with_its_cause(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        read_settings(nokia(tmp_path, **change))
    with pytest.raises(InputError, match=cause):
        read_cells({"cell_id": ["a"], "rs_power_dbm": [15]}, today=nokia(tmp_path, **change))


def test_a_standard_cell_object_with_the_vendors_container_inside(tmp_path):
    cell = """<en:EUtranCellTDD id="T{0}"><en:attributes><en:cellLocalId>{0}</en:cellLocalId></en:attributes>
    <xn:VsDataContainer id="1"><xn:attributes><xn:vsDataType>vsDataEUtranCellTDD</xn:vsDataType>
    <es:vsDataEUtranCellTDD><es:pZeroNominalPusch>-9{0}</es:pZeroNominalPusch><es:alpha>9</es:alpha>
    </es:vsDataEUtranCellTDD></xn:attributes></xn:VsDataContainer></en:EUtranCellTDD>"""
    (tmp_path / "dump.xml").write_text(
        '<bulkCmConfigDataFile><configData><xn:ManagedElement id="M"><en:ENBFunction id="1">'
        f"<en:attributes><en:enbId>5</en:enbId></en:attributes>{cell.format(3)}{cell.format(4)}"
        "</en:ENBFunction></xn:ManagedElement></configData></bulkCmConfigDataFile>"
    )
    cells = read_cells({"cell_id": ["T4", str(5 * 256 + 3)], "rs_power_dbm": [15, 15]}, today=tmp_path / "dump.xml")
    assert cells.table.select("fdn", "p0_dbm").rows() == [
        ("ManagedElement=M,ENBFunction=1,EUtranCellTDD=T4", -94),
        ("ManagedElement=M,ENBFunction=1,EUtranCellTDD=T3", -93),
    ]
