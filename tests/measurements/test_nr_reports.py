"""Reports and counters of NR cells, alone and beside LTE's."""

import csv
import random

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte import InputError, read_cells
from leap_lte.cells.identity import GlobalIndex
from leap_lte.cells.table import NO_CELL
from leap_lte.counters.busy_hour import busy_hours
from leap_lte.measurements.statistics import rows_between
from leap_lte.tables.report_headers import find_report_columns, names_nr

#: Both technologies use the same channel number, node id, local ids and one PCI.
CELLS = pl.DataFrame(
    {
        "cell_id": ["L1", "L2", "N1", "N2"],
        "technology": ["lte", "lte", "nr", "nr"],
        "rs_power_dbm": 15.5,
        "earfcn": 150_000,
        "pci": [5, 6, 5, 1007],
        "enb_id": 77,
        "local_cell_id": [1, 2, 1, 300],
        "gnb_id_bits": [None, None, 24, 24],
    }
)
NR_COLUMNS = "MR.NRScArfcn MR.NRScPci MR.NRScSSRSRP MR.NRNcArfcn MR.NRNcPci MR.NRNcSSRSRP"


def ingest(reports, cells=CELLS, **options):
    return leap_lte.ingest(reports, cells, bin_db=1, **options)


def losses_db(statistics):
    """The serving cell and path loss of each report, and the two cells and cross loss of each neighbour."""
    ids, held = statistics.cells.ids.to_list(), statistics.histograms
    serving = zip(held.serving_cell, held.serving_bin.tolist(), held.serving_count, strict=True)
    pair = np.repeat(np.arange(len(held.pair_source)), np.diff(held.joint_start).astype(int))
    heard = zip(held.pair_source[pair], held.pair_victim[pair], (held.joint_bin & 0xFFFF).tolist(), strict=True)
    return (
        sorted((ids[cell], loss) for cell, loss, count in serving for _ in range(count)),
        sorted((ids[source], ids[victim], loss) for source, victim, loss in heard),
    )


def node(tag, columns, *objects):
    rows = "".join(f'<object id="{name}">{"".join(f"<v>{row}</v>" for row in own)}</object>' for name, *own in objects)
    return f'<{tag} id="77"><measurement><smr>{columns}</smr>{rows}</measurement></{tag}>'


def mro(path, *nodes):
    path.write_text(f"<bulkPmMrDataFile><fileHeader/>{''.join(nodes)}</bulkPmMrDataFile>")
    return path


WIDE = {
    "serving_cell": ["L1", "N1", "N1"],
    "serving_rsrp": [60, 110, 127],
    "n1_pci": [6, 1007, 1007],
    "n1_rsrp": [50, 100, 90],
}
LONG = {name.replace("n1", "neighbour"): values for name, values in WIDE.items()} | {"report_id": [1, 2, 3]}
HEARD = {
    "report_id": [1, 1, 2, 2, 3],
    "is_serving": [1, 0, 1, 0, 1],
    "cell_id": ["L1", None, "N1", None, "N1"],
    "pci": [5, 6, 5, 1007, 5],
    "rsrp": [60, 50, 110, 100, 127],
}


@pytest.mark.parametrize("table", [WIDE, LONG, HEARD])
@pytest.mark.parametrize(("mapping", "shift_db"), [({}, 0), ({"rsrp": "index", "nr_rsrp_index_offset_dbm": -158.5}, 2)])
def test_an_index_is_read_in_the_technology_of_its_cell(table, mapping, shift_db):
    found = ingest(pl.DataFrame(table), mapping={"reports": mapping})
    assert losses_db(found) == (
        [("L1", 156 - 60), ("N1", 172 - 110 + shift_db)],
        [("L1", "L2", 156 - 50), ("N1", "N2", 172 - 100 + shift_db)],
    )
    assert found.account.dropped == {"serving_missing_rsrp": 1}


def test_a_mapping_that_moves_only_ltes_index_is_pointed_out():
    found = ingest(pl.DataFrame(WIDE), mapping={"reports": {"rsrp_index_offset_dbm": -141.5}})
    assert losses_db(found)[0] == [("L1", 97), ("N1", 62)]
    assert any("nr_rsrp_index_offset_dbm" in note for note in found.account.notes)


def test_a_neighbour_of_the_other_technology_is_dropped_and_counted():
    table = {"serving_cell": ["N1", "L2", "N2", "L2"], "serving_rsrp": -80.5, "n1_cell": ["L2", "N1", None, None]}
    table |= {"n1_pci": [None, None, 5, 5], "n1_earfcn": 150_000, "n1_rsrp": -90.5}
    found = ingest(pl.DataFrame(table))
    assert losses_db(found)[1] == [("L2", "L1", 106), ("N2", "N1", 106)]
    assert found.account.neighbours_dropped == {"other_carrier": 2}
    named = ingest(pl.DataFrame({"cell_id": ["L2"], "rsrp": -80, "NR_Nbr1_PCI": 5, "NR_Nbr1_SS_RSRP": -90}))
    assert named.account.neighbours_dropped == {"other_carrier": 1}


def test_a_serving_pci_of_both_technologies_needs_the_columns_to_say_which():
    for names, cell in ((("NR PCI", "NR-ARFCN", "SS-RSRP"), "N1"), (("LteScPci", "LteScEarfcn", "LteScRSRP"), "L1")):
        table = pl.DataFrame([(5, 150_000, -80.5)], names, orient="row")
        assert losses_db(ingest(table))[0] == [(cell, 96)]
    found = ingest(pl.DataFrame({"pci": [5, 6, 1007], "earfcn": 150_000, "rsrp": -80.5}))
    assert losses_db(found)[0] == [("L2", 96), ("N2", 96)]
    assert found.account.dropped == {"ambiguous_serving_cell": 1}


@pytest.mark.parametrize(
    "names",
    [
        "NCI,SS-RSRP,N1 PCI,N1 SS-RSRP,N1 NR-ARFCN",
        "serving_nci,serving_ss_rsrp_dbm,n1_nrpci,n1_ss_rsrp_dbm,n1_ssb_arfcn",
        "NR Cell ID,NR RSRP,NR Nbr1 PCI,NR Nbr1 RSRP,NR Nbr1 ARFCN",
        "NCGI,MR.NRScSSRSRP,MR.NRNcPci1,MR.NRNcSSRSRP1,MR.NRNcArfcn1",
    ],
)
def test_nrs_usual_column_names(names):
    header = find_report_columns(names.split(","), {})
    ours = ["serving_cell", "serving_rsrp_dbm", "neighbour_pci#1", "neighbour_rsrp_dbm#1", "neighbour_earfcn#1"]
    assert (header.complaint(), header.positions) == (None, {column: at for at, column in enumerate(ours)})
    assert names_nr(header, "serving")


def test_lte_logs_that_resemble_nrs_are_read_as_lte():
    header = find_report_columns(["PCI", "RSRP", "NR PCI", "NR-ARFCN"], {})
    assert header.positions == {"serving_pci": 0, "serving_rsrp_dbm": 1}
    mapped = {"neighbour_cell": "NCGI{n}", "neighbour_rsrp_dbm": "NRxLev{n}"}
    assert names_nr(find_report_columns(["ECI", "RSRP", "NCGI1", "NRxLev1"], mapped), "neighbour", "#1") is None


def test_every_form_of_a_36_bit_identity_joins_every_other():
    rng = random.Random(1)
    for bits in range(22, 33):
        gnb, local = rng.randrange(2 ** (bits - 1), 2**bits), rng.randrange(2 ** (36 - bits))
        nci = int(f"{gnb:b}{local:0{36 - bits}b}", 2)
        for row in (
            {"cell_id": "x", "gNB ID": gnb, "local_cell_id": local, "gNBIdLength": bits},
            {"cell_id": "x", "gNB ID": gnb, "NCI": nci},
            {"NCI": nci, "gnb_id_bits": bits},
            {"cell_id": f"286-01-{gnb}-{local}", "gnb_id_bits": bits},
        )[bits % 2 :: 2]:
            index = GlobalIndex(read_cells(pl.DataFrame([row | {"SSB Power": 18}])))
            assert {index.row_of(name) for name in (str(nci), hex(nci), f"{gnb}-{local}", f"28601-{nci}")} == {0}
            others = (nci ^ 1, nci ^ 2**35, nci % 2**32, f"{gnb}-{local ^ 1}", gnb * 256 + local)
            assert {index.row_of(str(name)) for name in others if name != nci} == {NO_CELL}


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_reports_join_by_nci_and_by_gnb_and_local_id(tmp_path, kind):
    top = 2**36 - 2
    cells = {"cell_id": ["a", "b"], "NCI": [top, top - 1], "gnb_id_bits": [22, 22], "SSB Power": [15.5, 15.5]}
    table = {"NCI": [top], "SS-RSRP": -80.5, "n1_gnb_id": 2**22 - 1, "n1_cell": 2**14 - 3, "n1_rsrp": -90.5}
    getattr(pl.DataFrame(table), f"write_{kind}")(tmp_path / "reports")
    assert losses_db(ingest(tmp_path / "reports", cells)) == ([("a", 96)], [("a", "b", 106)])


def test_the_length_of_a_gnb_id_is_not_guessed():
    with pytest.raises(InputError, match="only if the table has nci or gnb_id_bits"):
        ingest(pl.DataFrame({"NCI": [77 * 4096 + 1], "SS-RSRP": -80}), CELLS.drop("gnb_id_bits"))


@pytest.mark.parametrize("one_file", [False, True])
def test_one_run_takes_the_mro_of_both_technologies(tmp_path, one_file):
    lte = node(
        "eNB",
        "MR.LteScRSRP MR.LteNcRSRP MR.LteNcEarfcn MR.LteNcPci MR.NRNcArfcn MR.NRNcPci MR.NRNcSSRSRP",
        ("1", "60 50 150000 6 150000 1007 70"),
    )
    nr = node(
        "gNB",
        f"{NR_COLUMNS} MR.LteNcEarfcn MR.LteNcPci MR.LteNcRSRP",
        ("1", "150000 5 110 150000 1007 100 150000 6 50", "150000 5 110 630000 1007 90 NIL NIL NIL"),
        ("300", "150000 1007 -80 150000 5 127 NIL NIL NIL"),
        *[(77 * 4096 + 300, "150000 1007 70 150000 6 60 NIL NIL NIL")] * 3,
        ("NIL", "150000 5 71 NIL NIL NIL NIL NIL NIL"),
        ("1", "150000 5 127 NIL NIL NIL NIL NIL NIL"),
    )
    for name, nodes in {"both": (lte, nr)}.items() if one_file else {"lte": [lte], "nr": [nr]}.items():
        mro(tmp_path / f"{name}.xml", *nodes)
    found = ingest(tmp_path)
    assert losses_db(found) == (
        [("L1", 96), ("N1", 62), ("N1", 101), ("N2", 96), *[("N2", 102)] * 3],
        [("L1", "L2", 106), ("N1", "N2", 72)],
    )
    assert found.account.dropped == {"serving_missing_rsrp": 1}
    dropped = {"other_carrier": 3, "neighbour_missing_rsrp": 1, "unknown_neighbour_pci": 3}
    assert found.account.neighbours_dropped == dropped


def test_nr_reports_are_not_counted_for_lte_cells(tmp_path):
    path = mro(tmp_path / "a.xml", node("gNB", NR_COLUMNS, ("1", "150000 5 70 NIL NIL NIL")))
    for reports in (path, pl.DataFrame({"pci": [5], "SS-RSRP": -80})):
        with pytest.raises(InputError, match=r"holds reports of NR cells, and .* has none"):
            ingest(reports, CELLS.head(2))


def test_a_cell_that_changes_technology_is_another_cell():
    before = read_cells(CELLS.drop("earfcn", "pci"))
    after = read_cells(CELLS.drop("pci").with_columns(technology=pl.Series(["lte", "nr", "nr", "lte"])))
    assert rows_between(before, after).tolist() == [0, NO_CELL, 2, NO_CELL]


def test_counters_have_the_noise_and_busy_hour_of_each_carrier():
    def day(node, local, busy):
        times = [f"2030-01-01 {hour:02}:00" for hour in range(24)]
        use = [0.5 if hour == busy else 0.1 for hour in range(24)]
        return pl.DataFrame(
            {"time": times, node: 77, "Cell ID": local, "prb_utilisation": use, "interference_dbm": -110}
        )

    busy = busy_hours(read_cells(CELLS), [day("eNodeB ID", 1, 8), day("gNB ID", 1, 19), day("gNB ID", 300, 19)])
    assert [(each["technology"], each["earfcn"], each["hour"]) for each in busy.carriers] == [
        ("lte", 150_000, 8),
        ("nr", 150_000, 19),
    ]
    assert busy.lines()[1].startswith("busy hour of NR carrier 150000: 19:00")
    iot_db = [-110 - (-174 + 5 + 10 * np.log10(block_hz)) for block_hz in (180e3, np.nan, 360e3, 360e3)]
    assert busy.cells.numbers("measured_iot_db") == pytest.approx(iot_db, abs=0.05, nan_ok=True)


def test_a_real_drive_test_is_planned_as_published(shared, tmp_path):
    towers, drive = (
        shared / "data/nr-istanbul" / name for name in ("Tower_dataset.csv", "merged_location_only_DL.csv")
    )
    with towers.open(encoding="latin-1") as file:
        pcis = {float(row["PCI "]) for row in csv.DictReader(file, delimiter=";") if row["PCI "]}
    reports = neighbours = 0
    with drive.open() as file:
        for row in csv.DictReader(file):
            if row["NR_UE_RSRP_0"] and (serving := float(row["NR_UE_PCI_0"] or "nan")) in pcis:
                heard = {float(row[f"NR_UE_Nbr_PCI_{n}"] or "nan") for n in range(5) if row[f"NR_UE_Nbr_RSRP_{n}"]}
                reports, neighbours = reports + 1, neighbours + len(heard & pcis - {serving})
    account = leap_lte.ingest(drive, towers).account
    assert (account.reports_used, account.neighbours_used) == (reports, neighbours)
    assert min(reports, neighbours) > 500
    plan = leap_lte.optimize(drive, cells=towers)
    plan.write(tmp_path / "plan.csv")
    table = leap_lte.Plan.read(tmp_path / "plan.csv").table
    assert table["technology"].to_list() == ["nr"] * len(pcis)
    assert set(table["p0_dbm"]) <= set(range(-202, 25, 2))
