"""Receivers and closed loops in vendors' dumps."""

import pytest
from leap_lte import InputError, export, read_cells, read_settings
from leap_lte.cells.modes import unmodelled_loops

EQUIPMENT = ("rx_antennas", "max_modulation", "closed_loop_target_db", "closed_loop_low_db", "closed_loop_high_db")


def p(**values):
    return "".join(f'<p name="{name}">{value}</p>' for name, value in values.items())


def listed(name, **values):
    return f'<list name="{name}"><item>{p(**values)}</item></list>'


def window(low, high):
    return listed("ulpcPuschConfig", ulpcLowqualSch=low, ulpcUpqualSch=high)


def nokia(folder, body, kind="LNCEL"):
    body += p(p0NomPusch=-90, ulpcAlpha="alpha 1", cellName="A") + listed("ulPowerControlCommon", p0NominalPusch=-90)
    cell = f'<managedObject class="{kind}" distName="MRBTS-1/LNBTS-1/{kind}-1">{body}</managedObject>'
    (folder / "dump.xml").write_text(f"<raml><cmData>{cell}</cmData></raml>")
    return folder / "dump.xml"


def container(kind, name, inside="", **values):
    attributes = "".join(
        f"<es:{key}>{item}</es:{key}>"
        for key, value in values.items()
        for item in (value if isinstance(value, list) else [value])
    )
    return (
        f'<xn:VsDataContainer id="{name}"><xn:attributes><xn:vsDataType>vsData{kind}</xn:vsDataType>'
        f"<es:vsData{kind}>{attributes}</es:vsData{kind}></xn:attributes>{inside}</xn:VsDataContainer>"
    )


def lte(name="A", **values):
    return container("EUtranCellFDD", name, pZeroNominalPusch=-100, alpha=10, **values)


def ericsson(folder, *nodes):
    body = "".join(
        f'<xn:MeContext id="N{at}">{container("ENodeBFunction", 1, node)}</xn:MeContext>'
        for at, node in enumerate(nodes)
    )
    (folder / "dump.xml").write_text(f"<bulkCmConfigDataFile><configData>{body}</configData></bulkCmConfigDataFile>")
    return folder / "dump.xml"


def read(dump, **columns):
    table = {"cell_id": "A", "rs_power_dbm": 15} | columns
    return read_cells({name: [value] for name, value in table.items()}, today=dump)


def equipment(cells):
    row = cells.table.row(0, named=True)
    held = {"held": True} if unmodelled_loops(cells)[0] else {}
    return {name.removeprefix("closed_loop_"): row[name] for name in EQUIPMENT if row.get(name) is not None} | held


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (p(actUlpcMethod="PuschOLPucchCL") + window(8, 11), {}),
        (window(8, 11), {}),
        (p(actUlpcMethod="PuschCLPucchOL") + window(8, 11), {"low_db": 8, "high_db": 11}),
        (p(actUlpcMethod="PuschCLSrsPucchCL", ulpcLowqualSch=-47, ulpcUpqualSch=80), {"low_db": -20, "high_db": 50}),
        (p(actUlpcMethod="PuschCLPucchCL") + listed("other", ulpcLowqualSch=1), {"held": True}),
        (p(actUlpcMethod="PuschIAwPucchCL") + window(0, 20), {"held": True}),
        (p(actModulationSchemeUL="64QAMand16QAMHighMCS", actModulationSchemeDl="256QAM"), {"max_modulation": "64qam"}),
        (p(actModulationSchemeUL="16QAMHighMCS"), {"max_modulation": "16qam"}),
        (p(actModulationSchemeUL="3"), {}),
    ],
)
def test_nokia_lte(tmp_path, body, expected):
    assert equipment(read(nokia(tmp_path, body))) == expected


@pytest.mark.parametrize(("mode", "held"), [("disabled", False), ("pucch", False), ("pucchPuschSrs", True)])
def test_nokia_nr(tmp_path, mode, held):
    cells = read(nokia(tmp_path, p(actUlClosedLoopPwrCtrl=mode), "NRCELL"), technology="nr")
    assert unmodelled_loops(cells).tolist() == [held]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"enableSinrUplinkClpc": "false", "rxSinrTargetClpc": 25}, {}),
        ({"rxSinrTargetClpc": 25}, {}),
        ({"enableSinrUplinkClpc": "true"}, {}),
        ({"enableSinrUplinkClpc": "TRUE", "rxSinrTargetClpc": 0}, {"target_db": 0}),
        ({"ul64qamEnabled": "false", "ul256qamEnabled": "false"}, {"max_modulation": "16qam"}),
        ({"ul64qamEnabled": "true", "ul256qamEnabled": "false"}, {"max_modulation": "64qam"}),
        ({"ul64qamEnabled": "true", "ul256qamEnabled": "true"}, {"max_modulation": "256qam"}),
        ({"ul256qamEnabled": "false"}, {}),
        ({"noOfRxAntennas": 4}, {"rx_antennas": 4}),
        ({"noOfRxAntennas": 0}, {}),
    ],
)
def test_ericsson_lte(tmp_path, values, expected):
    assert equipment(read(ericsson(tmp_path, lte(**values)))) == expected


def test_antennas_come_from_the_sector_carriers_of_the_cells_own_node(tmp_path):
    def refer(*ids):
        return [f"ManagedElement=1,vsDataENodeBFunction=1,vsDataSectorCarrier={name}" for name in ids]

    first = (
        lte("A", sectorCarrierRef=refer(1))
        + lte("B", sectorCarrierRef=refer(1, 2))
        + lte("C", sectorCarrierRef=refer(9))
        + container("SectorCarrier", 1, noOfRxAntennas=4, noOfUsedRxAntennas=2)
        + container("SectorCarrier", 2, noOfRxAntennas=4, noOfUsedRxAntennas=-1)
    )
    second = container("SectorCarrier", 1, noOfRxAntennas=8) + lte("D", sectorCarrierRef=refer(1))
    third = container("NRSectorCarrier", 1, noOfRxAntennas=0, noOfUsedRxAntennas=64) + container(
        "NRCellDU", "E", pZeroNomPuschGrant=-100, ul256QamEnabled="false", nRSectorCarrierRef="NRSectorCarrier=1"
    )
    table = read_settings(ericsson(tmp_path, first, second, third))
    assert table["rx_antennas"].to_list() == [2, None, None, 8, 64]
    assert table["max_modulation"][-1] == "64qam"


def test_the_table_knows_the_receiver_best_and_the_dump_the_loop(tmp_path, caplog):
    dump = ericsson(tmp_path, lte(enableSinrUplinkClpc="false", ul256qamEnabled="true", noOfRxAntennas=4))
    cells = read(dump, max_modulation="64QAM", closed_loop_target_db=20)
    assert equipment(cells) == {"rx_antennas": 4, "max_modulation": "64qam"}
    assert (cells.columns["used"]["rx_antennas"], cells.columns["used"]["max_modulation"]) == (
        str(dump),
        "max_modulation",
    )
    assert "the dump counts" in caplog.text
    assert equipment(read(ericsson(tmp_path, lte()), closed_loop_target_db=20)) == {"target_db": 20}


def test_a_cell_that_the_dump_lacks_takes_nothing_from_it(tmp_path):
    dump = ericsson(tmp_path, lte(enableSinrUplinkClpc="true", rxSinrTargetClpc=25, noOfRxAntennas=4))
    cells = read_cells({"cell_id": ["Z", "A"], "rs_power_dbm": [15, 15], "closed_loop_low_db": [5, 5]}, today=dump)
    assert cells.table.select("rx_antennas", "closed_loop_target_db", "closed_loop_low_db").rows() == [
        (None, None, 5),
        (4, 25, None),
    ]


def test_a_dumps_target_is_what_the_rollback_sets(tmp_path):
    dump = ericsson(tmp_path, lte(enableSinrUplinkClpc="true", rxSinrTargetClpc=25))
    plan = {"cell_id": ["A"], "p0_dbm": [-100], "alpha": [1], "closed_loop_target_db": [22]}
    files = export(plan, {"cell_id": ["A"]}, "cmedit", today=dump)
    assert (files.change.split()[3], files.rollback.split()[3]) == ("rxSinrTargetClpc=22", "rxSinrTargetClpc=25")


def test_a_loop_that_makes_no_sense_is_refused(tmp_path):
    for ends, cause in (((12, 8), "'12' is above closed_loop_high_db"), (("x", 8), "'x' is not a number")):
        with pytest.raises(InputError, match=f"dump.xml, cell at line 1: closed_loop_low_db {cause}"):
            read_settings(nokia(tmp_path, p(actUlpcMethod="PuschCLPucchCL") + window(*ends)))
    with pytest.raises(InputError, match="'250' is outside -20 to 50"):
        read_settings(ericsson(tmp_path, lte(enableSinrUplinkClpc="true", rxSinrTargetClpc=250)))
