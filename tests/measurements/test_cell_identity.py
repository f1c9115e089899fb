"""However a report names its cells, the same reports give the same statistics."""

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte import InputError
from leap_lte.measurements.readers import grouping

COUNT, SLOTS, EARFCN = 9, 3, 1300
ENB, LOCAL = 70_100 + np.arange(COUNT) // 3, np.arange(COUNT) % 3 + 10
PCI = 7 * np.arange(COUNT)
FORMS = {
    "eci": lambda enb, local: str(enb * 256 + local),
    "hex": lambda enb, local: hex(enb * 256 + local),
    "dash": "{}-{}".format,
    "underscore": "{}_0{}".format,
    "ecgi": "262-02-{}-{}".format,
    "plmn and eci": lambda enb, local: f"26202-{enb * 256 + local}",
}


def cells(form="eci"):
    ids = [FORMS[form](int(enb), int(local)) for enb, local in zip(ENB, LOCAL, strict=True)]
    return pl.DataFrame({"cell_id": ids, "pci": PCI, "earfcn": EARFCN, "rs_power_dbm": 12 + np.arange(COUNT) % 4})


def draw(seed=3):
    """Each report as (row of the cell, RSRP), the serving cell first."""
    rng = np.random.default_rng(seed)
    heard = (rng.permutation(COUNT)[: rng.integers(1, SLOTS + 2)].tolist() for _ in range(120))
    return [[(row, int(rng.integers(-100, -70)) - 5 * at) for at, row in enumerate(rows)] for rows in heard]


REPORTS = draw()
NEIGHBOURS = sum(len(report) - 1 for report in REPORTS)


def by_id(form="eci"):
    return lambda row: {"cell": FORMS[form](int(ENB[row]), int(LOCAL[row]))}


def by_pci(row):
    return {"pci": PCI[row], "earfcn": EARFCN}


def wide(serving=None, neighbour=None, reports=REPORTS):
    rows = []
    for report in reports:
        rows.append({})
        for at, (row, rsrp_dbm) in enumerate(report):
            parts = ((neighbour if at else serving) or by_id())(row) | {"rsrp_dbm": rsrp_dbm}
            rows[-1] |= {f"{f'n{at}' if at else 'serving'}_{key}": str(value) for key, value in parts.items()}
    return pl.DataFrame(rows, infer_schema_length=None)


def long(serving=None, neighbour=None):
    table = wide(serving, neighbour).with_row_index("report_id")
    slots = (pl.col(f"^n{at}_.*$").name.map(lambda name: "neighbour" + name[2:]) for at in range(1, SLOTS + 1))
    return pl.concat(table.select("report_id", "^serving.*$", slot) for slot in slots)


def heard_rows(reports=REPORTS, neighbour_id="0", flags=("true", "false")):
    rows = [
        (number, neighbour_id if at and neighbour_id else by_id()(row)["cell"], PCI[row], rsrp_dbm, flags[at > 0])
        for number, report in enumerate(reports)
        for at, (row, rsrp_dbm) in enumerate(report)
    ]
    return pl.DataFrame(rows, schema=["report_id", "eci", "pci", "rsrp", "is_serving"], orient="row")


def assert_read_whole(reports, table=None, **options):
    found = leap_lte.ingest(reports, cells() if table is None else table, **options)
    account = found.account
    assert (account.dropped, account.neighbours_dropped) == ({}, {})
    assert (account.reports_read, account.neighbours_read) == (len(REPORTS), NEIGHBOURS)
    assert found.histograms == leap_lte.ingest(wide(), cells()).histograms
    return account


@pytest.mark.slow
@pytest.mark.parametrize("theirs", FORMS)
@pytest.mark.parametrize("ours", FORMS)
def test_any_form_of_id_joins_any_other(ours, theirs):
    account = assert_read_whole(wide(by_id(theirs), by_id(theirs)), cells(ours))
    assert any("joined by ECI" in line for line in account.warnings()) == (ours != theirs)


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("name", ["cell_id", "local_cell_id"])
def test_the_enb_and_the_local_id_may_have_a_column_each(layout, name):
    def in_parts(row):
        return {"enb_id": ENB[row], name: LOCAL[row]}

    named = cells().with_columns(cell_id=pl.format("site {}", "pci"), enb_id=ENB, local_cell_id=LOCAL)
    for table in (cells(), named):
        assert_read_whole(layout(in_parts, in_parts), table)


def test_an_id_is_never_joined_to_a_cell_that_it_only_resembles():
    table = pl.DataFrame(
        [("262-01-9-1", None, None), ("262-02-9-1", None, None), ("8-44", None, None), ("258", 40, 1), ("5-2", 5, 1)],
        schema=["cell_id", "enb_id", "local_cell_id"],
        orient="row",
    ).with_columns(rs_power_dbm=15)
    ids = ["26202-9-1", "9-1", "262-03-9-1", "7-300", "1-2", "5-1", "40_1"]
    reports = {"serving_cell": ids, "rsrp": [-90] * len(ids)}
    found = leap_lte.ingest(reports, table, mapping={"reports": {"min_matched_share": 0}})
    assert found.reports.tolist() == [0, 1, 0, 1, 0]
    assert found.account.dropped == {"ambiguous_serving_cell": 1, "unknown_serving_cell": 4}


@pytest.mark.slow
@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("naming", [by_id(), by_pci])
@pytest.mark.parametrize(
    ("no_id", "no_rsrp"), [(-1, -1), (0, 0), (0, -999), ("-1.0", ""), (65535, 255), (2**63 - 1, -32768)]
)
def test_padding_is_an_empty_slot(layout, naming, no_id, no_rsrp):
    assert_read_whole(
        layout(neighbour=naming).with_columns(
            pl.col("^n.*_(cell|pci|earfcn)$").fill_null(str(no_id)), pl.col("^n.*_rsrp_dbm$").fill_null(str(no_rsrp))
        )
    )


def test_padding_among_indexes_and_a_cell_called_zero():
    indexes = wide().with_columns(pl.col("^.*rsrp_dbm$").cast(pl.Int64) + 140).fill_null(-1).fill_null("-1")
    assert_read_whole(indexes, mapping={"reports": {"rsrp_index_offset_dbm": -140}})
    reports = {"serving_cell": [1, 1], "rsrp": [-80, -80], "n1_cell": [0, -1], "n1_rsrp_dbm": [-90, -90]}
    found = leap_lte.ingest(reports, {"cell_id": [0, 1], "rs_power_dbm": [15, 15]})
    assert found.occupancy().rows() == [("1", "0", 0.5)]
    assert found.account.neighbours_dropped == {"missing_neighbour": 1}


@pytest.mark.slow
@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("no_id", ["", "2147483647", "-1", "0", "268435455"])
def test_the_pci_stands_in_for_an_empty_id(layout, no_id):
    def partly(row):
        return by_pci(row) | (by_id()(row) if row % 2 else {"cell": no_id})

    assert_read_whole(layout(partly, partly))


def test_a_table_without_pcis_is_named_as_the_cause():
    reports = wide(neighbour=lambda row: by_pci(row) | {"cell": ""})
    account = leap_lte.ingest(reports, cells().drop("pci")).account
    assert account.neighbours_dropped == {"missing_neighbour": NEIGHBOURS}
    assert any("has no column pci" in line for line in account.warnings())


@pytest.mark.parametrize("layout", [wide, long])
def test_a_serving_cell_may_be_known_only_by_pci(layout):
    assert_read_whole(layout(by_pci, by_pci))
    assert_read_whole(layout(by_pci, by_pci).drop("^.*earfcn$"))


def test_a_serving_pci_that_is_reused_is_not_guessed():
    table = {"cell_id": list("abcd"), "pci": [1, 1, 2, 2], "earfcn": [100, 100, 100, 200], "rs_power_dbm": [15] * 4}
    found = leap_lte.ingest({"pci": [1, 2, 2, 3], "earfcn": [100, 200, None, 100], "rsrp": [-90] * 4}, table)
    assert found.reports.tolist() == [0, 0, 0, 1]
    assert found.account.dropped == {"ambiguous_serving_cell": 2, "unknown_serving_pci": 1}


@pytest.mark.parametrize("naming", [by_id(), by_pci])
def test_the_serving_cell_may_be_listed_in_a_slot(naming):
    listed = wide(neighbour=naming, reports=[[report[0], *report] for report in REPORTS])
    assert_read_whole(listed.drop("serving_rsrp_dbm"))
    columns = {f"serving_{part}": f"n1_{part}" for part in [next(iter(naming(0))), "rsrp_dbm"]}
    assert_read_whole(listed.drop("^serving.*$"), mapping={"reports": {"columns": columns}})
    twice = leap_lte.ingest(listed, cells())
    assert twice == leap_lte.ingest(wide(), cells())
    assert twice.account.neighbours_dropped == {"repeated_neighbour": len(REPORTS)}
    with pytest.raises(InputError, match="no column serving_rsrp_dbm"):
        leap_lte.ingest(wide(neighbour=naming).rename({"serving_rsrp_dbm": "signal"}), cells())


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [
        heard_rows(),
        heard_rows(neighbour_id=None, flags=(1, 0)).drop("pci"),
        heard_rows(flags=("Serving", "Neighbor")).drop("eci"),
        heard_rows().sample(fraction=1, shuffle=True, seed=1),
        heard_rows().with_columns(pl.col("report_id") % 7),
        heard_rows().with_columns(pl.col("report_id") + 1_700_000_000).rename({"report_id": "time"}),
    ],
)
def test_one_row_per_heard_cell(table, monkeypatch):
    assert_read_whole(table)
    monkeypatch.setattr(grouping, "ROWS_IN_MEMORY", 50)
    assert_read_whole(table)


def test_a_report_needs_exactly_one_serving_row(tmp_path):
    rows = ["1,0,-80,1", "1,7,-90,0", "2,7,-90,0", "2,14,-95,0", "3,0,-80,1", "3,7,-82,1", ",7,-80,0", "1,-1,-1,0"]
    (path := tmp_path / "log.csv").write_text(
        "\n".join(["report_id,pci,rsrp,is_serving", *rows, ",,,", "4,0,-80,1", "4,0,-99,1"])
    )
    account = leap_lte.ingest(path, cells()).account
    assert (account.reports_used, account.neighbours_read, account.neighbours_used) == (1, 1, 1)
    assert account.dropped == {"missing_serving_cell": 1, "several_serving_cells": 2, "serving_malformed_row": 1}
    assert account.examples["several_serving_cells"] == f"{path}, row 6"


@pytest.mark.parametrize("object_id", [*FORMS, "local", "empty"])
def test_mro_is_resolved_in_the_same_way(tmp_path, object_id):
    forms, text = FORMS | {"local": "{1}".format, "empty": "".format}, ""
    for (row, rsrp_dbm), *heard in REPORTS:
        own = f"{rsrp_dbm} {EARFCN} {PCI[row]}"
        lines = "".join(f"<v>{own} {level} {EARFCN} {PCI[other]}</v>" for other, level in heard)
        names = " ".join(f"MR.Lte{role}{part}" for role in ("Sc", "Nc") for part in ("RSRP", "Earfcn", "Pci"))
        report = (
            f'<object id="{forms[object_id](int(ENB[row]), int(LOCAL[row]))}">{lines}<v>{own} -1 -1 -1</v></object>'
        )
        text += f'<eNB id="{ENB[row]}"><measurement><smr>{names}</smr>{report}</measurement></eNB>'
    (path := tmp_path / "a.xml").write_text(f"<bulkPmMrDataFile>{text}</bulkPmMrDataFile>")
    assert not assert_read_whole(path, cells("ecgi")).warnings()
